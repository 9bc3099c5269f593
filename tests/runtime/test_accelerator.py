"""What an accelerator would be given, checked in the lowered kernels and by running its forms."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jcoint as jc
from jcoint import core
from jcoint import structural as st
from jcoint.core.autoregression.state_space import incomplete_loglik
from jcoint.core.numerics import loops
from jcoint.core.pci.model import exact_loglik
from jcoint.data.panels.block import Block
from jcoint.data.table import as_table
from jcoint.data.terms import Terms
from jcoint.runtime import calls, chunks, kernels
from jcoint.runtime.execution import Execution
from tests.models.state_space.examples import LEVEL, noisy_walk
from tests.support import cointegrated, pci_pair, python, rough_products, walks

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::jcoint.ConvergenceWarning", "ignore::jcoint.DataWarning"),
]

ROWS = 90  # padded to 96; no other loop has about so many steps
PAIRS = np.stack([pci_pair(ROWS, seed) for seed in range(192)])
GAPPY = np.where(np.arange(ROWS)[:, None] % 20 == 9, [np.nan, 0], 0) + PAIRS[0]
NOISY = np.stack([noisy_walk(ROWS, seed) for seed in range(3)])
SOME_DRAWS = dict.fromkeys(["shock", "noise"], np.linspace(0.5, 1.5, 8))
FEW = {"draws": 20, "chains": 2}
GAPS = Block.of(as_table(GAPPY, gaps={}))
WALK = core.VARParams(coefs=np.eye(2)[None], sigma=np.eye(2), term_coefs=np.zeros((2, 0)))
SIGNS = st.Signs({"s": {"y1": 1}, "t": {"y2": 1}}, 1, narrative=st.Narrative("s", 9, series="y1"))
SPREAD = core.PCIParams(beta=np.ones(1), rho=0.5, sigma_m=1.0, sigma_r=1.0)


def with_slopes(loglik, params, *data):
    """What a fit with gaps climbs. The whole fit would take a minute to compile."""
    return ravel_pytree(kernels.run(jax.value_and_grad(loglik), params, *kernels.take(data, 0)))[0]


# Each title starts with a kernel that its work must reach.
WORK = {
    "from_gram": lambda: jc.VECM(2, 1).fit_batch(PAIRS).pi,
    "from_gram for johansen": lambda: jc.johansen(PAIRS, 2).trace,
    "from_window_grams": lambda: jc.rolling(jc.VAR(2), np.vstack(PAIRS[:4]), ROWS).coefs,
    "estimate_autoregression": lambda: jc.VECM(1, 1, errors="student_t").fit_batch(PAIRS[:4]).pi,
    "incomplete_loglik": lambda: with_slopes(
        incomplete_loglik, WALK, GAPS.sample(Terms()), GAPS.observations(1)
    ),
    "estimate_pci": lambda: jc.PCI().fit_batch(PAIRS[:4]).stderr.rho,
    "estimate_pci, robust": lambda: (
        jc.PCI(method="two_step", errors="student_t").fit(PAIRS[0]).stderr.beta
    ),
    "exact_loglik": lambda: with_slopes(exact_loglik, SPREAD, GAPS.observed, GAPS.mask),
    "_searches": lambda: (
        LEVEL.fit_batch([NOISY[0], NOISY[1], GAPPY[:, :1] + NOISY[2]]).stderr.shock
    ),
    "smoothed_states": lambda: LEVEL.fit(NOISY[0]).states(kind="smoothed").std,
    "path": lambda: (
        LEVEL.posterior_from(NOISY[0], SOME_DRAWS).forecast(2, given={"y1": [1.0]}).mean
    ),
    "state_path": lambda: LEVEL.posterior_from(NOISY[0], SOME_DRAWS).states(kind="smoothed").mean,
    # Rounding parts two chains in their warm-up, so only the lowered kernel is judged here.
    "_advance": lambda: LEVEL.sample_batch(NOISY[:2], **FEW).draws.shock.shape,
    "wild_odds": lambda: jc.johansen(cointegrated(ROWS, 0), 2, bootstrap=99).trace_pvalue,
    "bias_corrected": lambda: jc.VECM(2, 1).fit(PAIRS[0]).irf(2, bootstrap=16).draws,
    "optimum": lambda: (
        jc.VAR(1).fit(PAIRS[0]).identify(st.AB(np.diag([np.nan] * 2))).historical().values
    ),
    "signed_rotations": lambda: jc.VAR(1).fit(PAIRS[0]).identify(SIGNS, draws=16).irf(2).draws,
    "run_sweeps": lambda: jc.VECM(2, 1).sample_batch(PAIRS[:4], **FEW).forecast(2).mean,
    "run_sweeps, hidden": lambda: (
        jc.VECM(1, 1, volatility="stochastic").sample(GAPPY, **FEW).draws.sigma
    ),
    "draw_conditional_scales": lambda: (
        jc.VAR(1, errors="student_t", volatility="stochastic")
        .sample(PAIRS[0], **FEW)
        .forecast(2, given={"y1": PAIRS[0, -1, 0]})
        .mean
    ),
    "propose": lambda: jc.PCI().sample_batch([PAIRS[0], GAPPY], draws=150).draws.rho,
    "tile_score_statistics": lambda: jc.screen(np.hstack(PAIRS[:2]))["pvalue"],
    "smooth_log_volatility": lambda: (
        jc.Auto(log=False).sample(GAPPY[:, :1], **FEW).forecast(2).mean
    ),
}


def long_loops(text):
    """The bounds of the loops that go through about as many steps as there are rows, or more."""
    constants = dict(re.findall(r"(%\w+) = stablehlo.constant dense<(\d+)> : tensor<i\d+>", text))
    bounds = re.findall(
        r"cond \{\s+(?:%\w+ = stablehlo.constant dense<(\d+)>.*\s+)?.*compare\s+LT, \S+ (%\w+)",
        text,
    )
    return [
        n
        for n in (int(own or constants.get(name, 0)) for own, name in bounds)
        if ROWS - 9 < n <= 96
    ]


def lowered_for_cuda(function, *arguments):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *own: jax.tree.leaves(function(*tree.unflatten(own))))
    with jax.enable_x64(True):
        return jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()


@pytest.fixture
def accelerator(monkeypatch):
    """Once called, the CPU runs an accelerator's forms, in the sizes for one of 16 GB."""

    def pretend():
        device = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16 * 10**9})
        monkeypatch.setattr(chunks, "_default_device", lambda: device)
        monkeypatch.setattr(loops, "has_accelerator", lambda: True)
        monkeypatch.setattr(
            loops, "lax", SimpleNamespace(**vars(jax.lax) | {"platform_dependent": other})
        )
        jax.clear_caches()

    def other(*operands, cpu, default):
        return default(*operands)

    yield pretend
    jax.clear_caches()


@pytest.fixture
def called(monkeypatch):
    """Each kernel's name, what is compiled of it, and its arguments, in the order of the calls."""
    found, real = [], kernels.call

    def call(kernel, batching, static, arguments, execution):
        form = kernel, batching, tuple(static.items())
        found.append((static.get("kernel", kernel).__name__, form, arguments))
        return real(kernel, batching, static, arguments, execution)

    monkeypatch.setattr(kernels, "call", call)
    return found


@pytest.mark.parametrize("title", WORK)
def test_its_kernels_have_no_loop_over_the_rows_and_give_the_cpus_numbers(
    title, accelerator, called, monkeypatch
):
    monkeypatch.setattr("jcoint.bayes.autoregression.flexible.volatility.MAX_ROWS", 96)
    expected = WORK[title]()
    called.clear()
    accelerator()
    assert_allclose(WORK[title](), expected, rtol=1e-4, atol=1e-7)
    assert re.match(r"\w+", title)[0] in [name for name, *_ in called]
    for form, (name, arguments) in {f: (name, a) for name, f, a in called}.items():
        text = lowered_for_cuda(calls.as_function(*form), *arguments)
        assert not re.search("callback|lapack|xla_cpu", text), name
        assert rough_products(text) == [], name
        assert long_loops(text) == [], name


def test_the_device_and_not_the_process_decides_which_form_is_lowered(monkeypatch):
    arguments = SPREAD, PAIRS[0, :, 0], PAIRS[0, :, 1:]
    assert long_loops(lowered_for_cuda(core.pci_loglik, *arguments)) == [ROWS]
    monkeypatch.setattr(loops, "has_accelerator", lambda: True)
    jax.clear_caches()
    assert long_loops(lowered_for_cuda(core.pci_loglik, *arguments)) == []
    assert long_loops(jax.jit(core.pci_loglik).lower(*arguments).as_text()) == [ROWS]
    jax.clear_caches()


def test_its_chunk_follows_its_own_memory_and_not_the_hosts_cores(accelerator, monkeypatch):
    accelerator()
    pair, sizes = 1024 * 2 * 8, []
    for cores, memory in ((2, 16), (64, 16), (2, 1)):
        monkeypatch.setattr(chunks, "threads", lambda cores=cores: cores)
        monkeypatch.setattr(chunks, "accelerator_bytes", lambda *_, memory=memory: memory * 10**9)
        sizes.append(chunks.chunk_size(100_000, pair))
    assert sizes == [4096, 4096, 256]


def bytes_needed(form, arguments):
    """By XLA's own account, of a compilation that is not jcoint's."""
    with jax.enable_x64(True):
        needs = jax.jit(calls.as_function(*form)).lower(*arguments).compile().memory_analysis()
    return needs.argument_size_in_bytes + needs.temp_size_in_bytes + needs.output_size_in_bytes


@pytest.mark.parametrize("device", ["accelerator", "cpu"])
def test_a_chunk_is_cut_until_a_kernel_with_many_lags_has_room(
    device, accelerator, called, monkeypatch
):
    y, model = walks(20, 500, 2), jc.VAR(52, errors="student_t")
    room = 64 * y[0].nbytes * 100  # for 64 members by their inputs, but not by their regressors
    monkeypatch.setattr(chunks, "threads", lambda: 2)
    if device == "accelerator":
        accelerator()
        monkeypatch.setattr(chunks, "accelerator_bytes", lambda *_: 4 * room)
    fits = model.fit_batch(y, memory="1GiB" if device == "accelerator" else 2 * room)
    _, form, arguments = called[-1]
    assert len(arguments[0]) < 64
    assert room / 8 < bytes_needed(form, arguments) <= room
    assert_allclose(fits.coefs[19], model.fit(y[19]).coefs, atol=1e-6)


def test_a_chunk_that_a_device_cannot_even_compile_is_cut():
    def needed(chunk):
        if chunk > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return 100 * chunk

    assert chunks.chunk_that_fits(1024, needed, 2000, Execution()) == 16


def test_a_screen_sends_its_prices_once_for_each_group(called):
    jc.screen(np.hstack(PAIRS[:10]))
    tiles = [arguments for name, _, arguments in called if name.startswith("tile_")]
    assert len(tiles) > 20
    assert not any(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(tiles))


DEVICES = """
import jax, numpy as np, warnings
from concurrent.futures import ThreadPoolExecutor
jax.config.update("jax_num_cpu_devices", 3)
jax.config.update("jax_disable_most_optimizations", True)
import jcoint as jc
from jcoint.runtime import calls, kernels
warnings.simplefilter("ignore")
used, sent, real = set(), [], kernels.call

def call(kernel, batching, static, arguments, execution):
    result = real(kernel, batching, static, arguments, execution)
    used.update(d.id for leaf in jax.tree.leaves(result) for d in leaf.devices())
    sent.extend(a.size for a in jax.tree.leaves(arguments) if isinstance(a, np.ndarray))
    return result

def on(devices, work):
    used.clear(), sent.clear()
    result = work()
    assert used == devices, used
    return result

kernels.call = call
y, model = np.random.default_rng(0).normal(size=(300, 60, 2)).cumsum(axis=1), jc.VECM(1, 1)
y[7, :, 1] = y[7, :, 0] + 1e-4 * y[7, :, 1]
one = on({2}, lambda: model.fit_batch(y, device="cpu:2"))
three = on({0, 1, 2}, lambda: model.fit_batch(y, device="cpu"))
np.testing.assert_allclose(three.pi, one.pi, rtol=1e-9)
on({2}, lambda: one.forecast(2))
on({1}, lambda: jc.screen(np.hstack(y[:2]), device="cpu:1"))
on({1}, lambda: jc.johansen(y[0], 1, bootstrap=9, device="cpu:1"))
on({1}, lambda: jc.VAR(1).sample_batch(y[:2], draws=50, device="cpu:1").forecast(2))
with jax.default_device(jax.devices()[2]), ThreadPoolExecutor(2) as pool:
    on({2}, lambda: model.fit_batch(y, memory="1MiB"))
    on({2}, lambda: model.fit_batch(y, executor=pool))

with jax.enable_x64(True):
    there = jax.device_put(y, jax.devices()[1])
for options, devices in (({}, {1}), ({"device": "cpu:2"}, {2}), ({"device": "cpu"}, {0, 1, 2})):
    fits = on(devices, lambda: model.fit_batch(there, **options))
    assert max(sent) < y.size / 10, max(sent)
    np.testing.assert_allclose(fits.pi, one.pi, rtol=1e-9)
    np.testing.assert_allclose(fits.forecast(2).mean, one.forecast(2).mean, rtol=1e-9)
rough = model.fit_batch(there, dtype="float32")
np.testing.assert_allclose(fits[3].loglik, rough.loglik[3], rtol=1e-4)
"""


def test_all_work_runs_on_the_chosen_device_and_an_array_stays_on_its_own():
    result = python("-c", DEVICES)
    assert result.returncode == 0, result.stderr
