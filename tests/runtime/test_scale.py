"""Batches under a memory budget, on devices, in float32 and on a cluster."""

import os
import signal
import threading
import tracemalloc
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jcoint as jc
from jcoint import core
from jcoint.runtime import kernels
from jcoint.runtime.tasks import in_order
from tests.support import cointegrated, pci_pair, python, rough_products, walks

MODEL = jc.VAR(1)


@pytest.mark.slow
def test_a_mapped_file_is_fitted_within_the_budget(tmp_path):
    y = walks(3000, 250, 2)
    y[7, 5, 0], y[2000, :, 1] = np.inf, 3
    np.save(tmp_path / "panel.npy", y)
    mapped, budget = np.load(tmp_path / "panel.npy", mmap_mode="r+"), y.nbytes // 4
    expected = MODEL.fit_batch(y)
    MODEL.fit_batch(mapped, memory=budget)  # so that compilation is not counted
    tracemalloc.start()
    fits = MODEL.fit_batch(mapped, memory=budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < budget
    assert np.flatnonzero(~fits.ok).tolist() == [7, 2000]
    assert_allclose(fits.coefs, expected.coefs, rtol=1e-10)
    assert_allclose(fits.forecast(2).mean, expected.forecast(2).mean, rtol=1e-10)
    mapped[3, 9] += 1
    with pytest.raises(jc.InputError, match="has changed"):
        fits[3]


def test_a_result_does_not_follow_later_changes_to_a_small_panel():
    y = walks(4, 50, 2)
    fits, expected = MODEL.fit_batch(y), MODEL.fit(y[1]).forecast(1).mean
    y[:] = 0
    assert_allclose(fits.forecast(1).mean[1], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "gpu:99"}, "no device 'gpu:99'"),
        ({"device": "cpu:99"}, "no device"),
        ({"device": 0}, "device must be"),
        ({"dtype": "float16"}, "dtype"),
        ({"memory": "lots"}, "memory"),
        ({"executor": 2}, "executor"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(jc.InputError, match=message):
        MODEL.fit_batch(walks(2, 50, 2), **options)


SHARED = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
import jcoint as jc
from jcoint.runtime import kernels
used, convert = set(), kernels._as_numpy
kernels._as_numpy = lambda array: used.update(d.id for d in array.devices()) or convert(array)
y, model = np.random.default_rng(0).normal(size=(50, 60, 2)).cumsum(axis=1), jc.VECM(1, 1)
one = model.fit_batch(y, device="cpu:2")
assert used == {2}, used
three = model.fit_batch(y, device="cpu")
assert used == {0, 1, 2}, used
np.testing.assert_allclose(three.pi, one.pi, rtol=1e-9)
"""


@pytest.mark.slow
def test_devices_are_chosen_and_share_a_batch():
    result = python("-c", SHARED)
    assert result.returncode == 0, result.stderr


@pytest.mark.filterwarnings("ignore::jcoint.ConvergenceWarning", "ignore::jcoint.DataWarning")
@pytest.mark.slow
def test_every_hot_kernel_lowers_for_cuda_at_full_precision_with_no_call_to_the_host(monkeypatch):
    class Lowered(Exception):
        pass

    def check(function, *arguments):
        with jax.enable_x64(True):
            text = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
        assert "callback" not in text
        assert "lapack" not in text
        assert rough_products(text) == []

    def lower(kernel, axes, static, arguments):
        function = kernels._compiled(kernel, axes, tuple(static.items()), ())  # noqa: SLF001, a spy
        leaves, tree = jax.tree.flatten(arguments)
        check(
            jax.jit(lambda *flat: jax.tree.leaves(function.__wrapped__(*tree.unflatten(flat)))),
            *leaves,
        )

    def lower_at(name, work):
        """Run the work as far as the named kernel."""

        def call(kernel, axes, static, arguments):
            if static.get("kernel", kernel).__name__ != name:
                return real(kernel, axes, static, arguments)
            lower(kernel, axes, static, arguments)
            raise Lowered

        monkeypatch.setattr(kernels, "_call", call)
        with pytest.raises(Lowered):
            work()

    real, y, gappy = kernels._call, walks(4, 60, 2), walks(60, 2)  # noqa: SLF001, a spy
    gappy[9, 0] = np.nan
    for model in (MODEL, jc.VECM(2, 1), jc.VECM(1, 1, errors="student_t")):
        lower_at("estimate_autoregression", lambda model=model: model.fit_batch(y))
    for model in (jc.PCI(), jc.PCI(method="exact"), jc.PCI(method="two_step", errors="student_t")):
        lower_at("estimate_pci", lambda model=model: model.fit_batch(y))
    lower_at("estimate_autoregression", lambda: MODEL.fit(gappy))
    lower_at("rank_odds", lambda: jc.johansen(y, 2))
    lower_at("forecast", lambda: MODEL.fit_batch(y).forecast(2))
    lower_at("_stretch", lambda: jc.VECM(1, volatility="stochastic").sample(gappy))
    lower_at("scaled_path", lambda: MODEL.sample(y[0]).forecast(2))
    robust = jc.VAR(1, errors="student_t", volatility="stochastic")
    lower_at("_posterior_member", lambda: robust.sample(y[0]).forecast(2, given={"y1": 0}))
    lower_at("wild_odds", lambda: jc.johansen(y[0], 2, bootstrap=4))
    lower_at("corrected", lambda: jc.VECM(2, 1).fit(y[0]).irf(2, bootstrap=4))
    for name in ("_propose", "_chains"):
        lower_at(name, lambda: jc.PCI().sample(y[0]))
    for name in ("filter_series", "_tile", "pair_gains"):
        lower_at(name, lambda: jc.screen(y[0], seed=99))

    def loglik(rho, series):
        params = core.PCIParams(beta=np.zeros(0), rho=rho, sigma_m=1.0, sigma_r=1.0)
        return core.kalman_filter(core.pci_state_space(params), series, method="parallel").loglik

    check(jax.jit(loglik), 0.5, y[0, :8, 0])


@pytest.mark.slow
def test_float32_is_close_and_falls_back_where_it_cannot_be():
    y = np.stack([cointegrated(250, seed) for seed in range(16)])
    y[3] = 1e25 * y[3]
    rough, fine = (jc.VECM(2, 1).fit_batch(y, dtype=dtype) for dtype in ("float32", "float64"))
    errors = np.abs(rough.alpha - fine.alpha) / fine.stderr.alpha
    assert rough.ok.all()
    assert 1e-9 < errors.max() < 0.01
    pairs = np.stack([pci_pair(250, seed) for seed in range(16)])
    rough, fine = (jc.PCI().fit_batch(pairs, dtype=dtype) for dtype in ("float32", "float64"))
    assert_allclose(rough.loglik, fine.loglik, atol=0.05)


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed():
    from distributed import Client, LocalCluster

    y = walks(2400, 60, 2)
    y[5] = 0
    expected = MODEL.fit_batch(y)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        executor, victim = client.get_executor(), min(client.run(os.getpid).values())
        submit, submitted, killed = executor.submit, [], threading.Event()

        def submit_and_kill(task):
            submitted.append(submit(task))
            if len(submitted) == 100:  # by now some tasks are done, and others are waiting
                os.kill(victim, signal.SIGKILL)
                killed.set()
            return submitted[-1]

        executor.submit = submit_and_kill
        fits = MODEL.fit_batch(y, executor=executor, memory="1MiB")
        assert killed.is_set()
        assert_allclose(fits.coefs, expected.coefs, rtol=1e-10)
        assert_array_equal(fits.status, expected.status)
        assert_allclose(jc.johansen(y[:4], 1, executor=executor).trace, jc.johansen(y[:4], 1).trace)
        posteriors = MODEL.sample_batch(y[:1], executor=executor)
    assert_allclose(posteriors.draws["coefs"][0], MODEL.sample(y[0]).draws["coefs"], rtol=1e-6)


def test_a_result_that_dask_takes_for_an_error_is_asked_for_again():
    class Racing(ThreadPoolExecutor):
        failures = iter([ValueError("too many values to unpack (expected 3)")])

        def submit(self, task):
            if failure := next(self.failures, None):
                future = Future()
                future.set_exception(failure)
                return future
            return super().submit(task)

    with Racing(1) as executor:
        assert list(in_order([lambda: "first", lambda: "next"], executor)) == ["first", "next"]
