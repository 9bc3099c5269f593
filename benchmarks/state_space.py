"""The Kalman likelihood and a user's own state-space model, beside statsmodels.

jcoint and its peer take turns in one run, after a check that their answers agree.
"""

import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

ROWS = 400
GAPS = 0.05
# The series, the states, and the least speed-up and its aim.
FILTERS = [(1, 12, 0.7, 2), (8, 3, 1.5, 4), (30, 6, 1.5, 4), (120, 8, 2.5, 10)]
MOST_GROWTH = 12
MONTHS = np.array([1, 6, 12, 60, 120])
WINDOWS = 200
WINDOW_ROWS = 240
PEER_WINDOWS = 20
EFFECTIVE_DRAWS = 400

# A new process imports only what its own side needs, so the imports are in the functions.


def random_system(n, m, rows=ROWS):
    """A dense stable transition, its shocks' covariance, loadings and noise, and data with gaps."""
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(m, m))
    transition *= 0.9 / np.abs(np.linalg.eigvals(transition)).max()
    root = np.tril(rng.normal(size=(m, m))) / np.sqrt(m) + np.eye(m)
    loadings = rng.normal(size=(n, m))
    noise = rng.uniform(0.5, 1.5, n)
    states = rng.normal(size=(rows, m)) @ root.T
    for row in range(1, rows):
        states[row] += transition @ states[row - 1]
    y = states @ loadings.T + np.sqrt(noise) * rng.normal(size=(rows, n))
    y[rng.random(y.shape) < GAPS] = np.nan
    return transition, root @ root.T, loadings, noise, y


def compiled_gradient(arrays):
    """The likelihood and its gradient in all four matrices, under a plain `jax.jit`."""
    import jax

    from jcoint import core

    def loglik(transition, shock_cov, loadings, noise, y):
        system = core.StateSpace(
            transition=transition,
            transition_cov=shock_cov,
            observation=loadings,
            observation_var=noise,
            initial_cov=np.eye(len(transition)),
        )
        return core.kalman_loglik(system, y)

    arrays = jax.device_put(arrays)
    compiled = jax.jit(jax.value_and_grad(loglik, (0, 1, 2, 3))).lower(*arrays).compile()
    needs = compiled.memory_analysis()
    return lambda: jax.block_until_ready(compiled(*arrays)), needs.temp_size_in_bytes


def peer_filter(transition, shock_cov, loadings, noise, y, *, univariate):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    n, m = loadings.shape
    matrices = {"design": loadings, "obs_cov": np.diag(noise), "transition": transition}
    peer = KalmanFilter(n, m, **matrices, selection=np.eye(m), state_cov=shock_cov)
    peer.bind(y.copy())
    peer.initialize_known(np.zeros(m), np.eye(m))
    peer.filter_univariate = univariate
    return peer.loglike


def in_turns(calls, turns, repeats=1):
    """The median time of each call."""
    from benchmarks.measure import seconds

    return np.median([[seconds(call, repeats) for call in calls] for _ in range(turns)], axis=0)


def reported(work, ours, theirs, floor, aim):
    ratio = theirs / ours
    unit, factor = ("ms", 1e3) if theirs < 1 else ("s", 1)
    print(
        f"{work}: {ours * factor:.3g} {unit}; statsmodels {theirs * factor:.3g} {unit}; "
        f"{ratio:.3g}× (at least {floor}×, aim {aim}×)",
        flush=True,
    )
    return ratio >= floor


def filters():
    for n, m, floor, aim in FILTERS:
        *matrices, y = arrays = random_system(n, m)
        ours, _ = compiled_gradient(arrays)
        peers = [peer_filter(*arrays, univariate=univariate) for univariate in (False, True)]
        loglik, gradients = ours()
        np.testing.assert_allclose([peer() for peer in peers], loglik, rtol=1e-9)
        up, down = (
            peer_filter(*(matrix * scale for matrix in matrices), y, univariate=True)()
            for scale in (1 + 1e-6, 1 - 1e-6)
        )
        slope = sum(np.sum(gradient * a) for gradient, a in zip(gradients, matrices, strict=True))
        np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-4)
        own, *theirs = in_turns([ours, *peers], turns=41, repeats=11)
        yield reported(f"Likelihood and gradient, {n} × {m}", own, min(theirs), floor, aim)


def scaling():
    for what, small, large in (
        ("rows", (30, 6, ROWS), (30, 6, 10 * ROWS)),
        ("series", (30, 6, ROWS), (300, 6, ROWS)),
    ):
        calls, sizes = zip(
            *(compiled_gradient(random_system(*s)) for s in (small, large)), strict=True
        )
        times = in_turns(calls, turns=41, repeats=5)
        time, memory = times[1] / times[0], sizes[1] / sizes[0]
        print(f"Ten times the {what}: {time:.1f} times the time, {memory:.1f} times the memory")
        yield max(time, memory) <= MOST_GROWTH


def curve_loadings(decay, np=np):
    x = decay * MONTHS
    slope = (1 - np.exp(-x)) / x
    return np.column_stack([np.ones(len(MONTHS)), slope, slope - np.exp(-x)])


def nelson_siegel():
    """Three independent AR(1) factors, and a noise for each maturity: 15 parameters."""
    import jax.numpy as jnp
    from numpyro import distributions as dist
    from numpyro import sample

    from jcoint.core import StateSpace

    loadings = curve_loadings(sample("decay", dist.LogNormal(-2.3, 1)), jnp)
    return StateSpace(
        transition=jnp.diag(sample("rho", dist.Uniform(-1, 1).expand([3]))),
        observation_offset=loadings @ sample("mean", dist.Normal(0, 5).expand([3])),
        transition_cov=jnp.diag(sample("shock", dist.HalfNormal(1).expand([3])) ** 2),
        observation=loadings,
        observation_var=sample("noise", dist.HalfNormal(0.5).expand([len(MONTHS)])) ** 2,
    ).stationary()


def our_fit(yields):
    import jcoint as jc

    fit = jc.StateSpaceModel(nelson_siegel).fit(yields)
    return fit.loglik, fit.stderr.decay


def peer_fit(yields):
    """From one good start, with its default optimiser and standard errors."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class NelsonSiegel(MLEModel):
        start_params = np.r_[0.1, [0.9] * 3, 5, -1, 0, [0.5] * 3, [0.1] * len(MONTHS)]

        def transform_params(self, free):
            return np.r_[np.exp(free[0]), np.tanh(free[1:4]), free[4:7], np.exp(free[7:])]

        def untransform_params(self, params):
            return np.r_[
                np.log(params[0]), np.arctanh(params[1:4]), params[4:7], np.log(params[7:])
            ]

        def update(self, params, **options):
            params = super().update(params, **options)
            self["design"] = loadings = curve_loadings(params[0])
            self["obs_intercept"] = loadings @ params[4:7]
            self["transition"] = np.diag(params[1:4])
            self["state_cov"] = np.diag(params[7:10] ** 2)
            self["obs_cov"] = np.diag(params[10:] ** 2)

    model = NelsonSiegel(yields.to_numpy(), 3, initialization="stationary", selection=np.eye(3))
    result = model.fit(disp=False, maxiter=1000)
    return result.llf, result.bse[0]


def in_new_process(side: str, path) -> Callable[[], object]:
    command = [sys.executable, "-m", "benchmarks.state_space", side, str(path)]
    return partial(subprocess.run, command, check=True)


def read_yields(path):
    yields = pd.read_csv(path, index_col=0)
    return yields.set_axis(pd.PeriodIndex(yields.index, freq="M"))


def models():
    import jcoint as jc
    from benchmarks.measure import market_path, seconds

    path = market_path("arena/yields.csv")
    yields = read_yields(path)
    (loglik, _), (peer_loglik, _) = our_fit(yields), peer_fit(yields)
    assert 0 <= loglik - peer_loglik + 1e-6 < 0.01
    ours, one_fit = in_turns([partial(fit, yields) for fit in (our_fit, peer_fit)], turns=5)
    yield reported("Nelson–Siegel fit", ours, one_fit, 5, 30)
    ours, theirs = in_turns([in_new_process(side, path) for side in ("ours", "peer")], turns=3)
    yield reported("The same in a new process", ours, theirs, 0.4, 1)

    model = jc.StateSpaceModel(nelson_siegel)
    firsts = np.linspace(0, len(yields) - WINDOW_ROWS, WINDOWS).astype(int)
    windows = [yields[first : first + WINDOW_ROWS] for first in firsts]
    fits = model.fit_batch(windows)
    assert fits.ok.all()
    every = WINDOWS // PEER_WINDOWS
    peers = []
    theirs = every * seconds(lambda: peers.extend(peer_fit(w)[0] for w in windows[::every]))
    gains = fits.loglik[::every] - peers
    print(
        f"Of {PEER_WINDOWS} windows, jcoint's maximum is higher by over 0.1 in {sum(gains > 0.1)}"
    )
    assert gains.min() > -1e-4
    ours = seconds(lambda: model.fit_batch(windows).stderr, 3)
    yield reported(f"{WINDOWS} windows of {WINDOW_ROWS} rows", ours, theirs, 20, 100)

    posteriors = [model.sample(yields, 50)]
    ours = seconds(lambda: posteriors.append(model.sample(yields)))
    checks = posteriors[-1].diagnostics
    fits_taken = ours * max(EFFECTIVE_DRAWS / checks.min_ess, 1) / one_fit
    print(
        f"Posterior: {ours:.1f} s for an effective size of {checks.min_ess:.0f}; at least "
        f"{EFFECTIVE_DRAWS} take the time of {fits_taken:.1f} statsmodels fits (at most 30, aim 5)"
    )
    yield fits_taken <= 30 and checks.max_rhat < 1.05


def main():
    import jax

    from benchmarks.measure import conclude

    with jax.enable_x64(True):
        met = [*filters(), *scaling()]
    conclude(*met, *models())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        warnings.showwarning = lambda *_, **__: None  # statsmodels turns its own back on.
        {"ours": our_fit, "peer": peer_fit}[sys.argv[1]](read_yields(sys.argv[2]))
    else:
        main()
