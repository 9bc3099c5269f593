"""Batches, backtests and saved files of a user's state-space model."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers

import jcoint as jc
from jcoint.core import StateSpace
from jcoint.runtime import calls
from tests.models.state_space.examples import LEVEL, local_level, noisy_walk, regression

PANEL = {
    "whole": noisy_walk(60, 0),
    "short": noisy_walk(45, 0),
    "gaps": noisy_walk(60, 3, gaps=[4, 20]),
    "constant": noisy_walk(60, 0) * 0,
}
KEPT_FILES = Path(__file__).parents[2] / "storage/v2/state_space"


def test_each_member_gets_its_own_fit():
    fits = LEVEL.fit_batch(PANEL)
    assert fits.ok.tolist() == [True, True, True, False]
    assert "constant" in fits.status[3]
    for member, name in enumerate(list(PANEL)[:3]):
        alone = LEVEL.fit(PANEL[name])
        assert_allclose(fits.shock[member], alone.params.shock)
        assert_allclose(fits.params["noise"][member], alone.params.noise)
        assert_allclose(fits.stderr.noise[member], alone.stderr.noise)
        assert_allclose(fits.forecast(3).std[member], alone.forecast(3).std)
        assert_allclose(fits.states().loc[name], alone.states().mean)
        assert_allclose(fits.residuals[member, : alone.nobs], alone.residuals)
        assert_allclose(fits[name].loglik, alone.loglik)
    assert_allclose(fits.states({"short": PANEL["short"]}), fits.states().loc["short"])


def test_fits_of_one_model_and_length_compile_nothing_again(monkeypatch):
    LEVEL.fit(PANEL["whole"])
    monkeypatch.setattr(calls, "Compiled", None)  # A new kernel would now fail.
    again = jc.StateSpaceModel(partial(local_level))  # It is another function object.
    assert again.fit_batch(PANEL).ok.sum() == 3
    assert len(jc.rolling(again, PANEL["whole"], 50)) == 11


def test_a_backtest_forecasts_as_single_fits_do():
    data = PANEL["whole"]
    forecasts = jc.backtest(LEVEL, data, horizon=1, start=58).forecasts
    assert_allclose(
        forecasts["std"], [LEVEL.fit(data[:n]).forecast(1).std.iloc[0, 0] for n in (58, 59)]
    )


@pytest.mark.slow
def test_members_with_their_own_exog_are_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 42, 2))
    y = x @ [[1.0], [2.0]] + rng.normal(size=(3, 42, 1))
    fits = jc.StateSpaceModel(regression).fit_batch(y[:, :40], exog=x[:, :40], dtype="float32")
    coefs = np.linalg.pinv(x[:, :40]) @ y[:, :40]
    assert_allclose(fits.forecast(2, exog=x[:, 40:]).mean, x[:, 40:] @ coefs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jcoint.ConvergenceWarning")
def test_other_processes_give_the_same_numbers():
    panel = {name: PANEL[name] for name in ("whole", "short")}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fits = LEVEL.fit_batch(panel, executor=pool)
        posteriors = LEVEL.sample_batch(panel, 50, 2, executor=pool)
    assert_allclose(fits.shock, LEVEL.fit_batch(panel).shock)
    alone = LEVEL.sample(panel["short"], 50, 2)
    assert_allclose(posteriors.draws["noise"][1], alone.draws["noise"])
    assert_allclose(posteriors.forecast(2).mean[1], alone.forecast(2).mean)


def test_a_saved_fit_opens_with_its_own_model_only(tmp_path):
    path = tmp_path / "saved.jcoint"
    fit = LEVEL.fit(PANEL["gaps"])
    jc.save(fit, path)
    opened = jc.load(path, model=jc.StateSpaceModel(local_level))
    assert repr(opened) == repr(fit)
    assert opened.states().mean.equals(fit.states().mean)
    for other in (None, jc.VAR(1)):
        with pytest.raises(jc.InputError, match=r"holds a StateSpaceModel.*model="):
            jc.load(path, model=other)

    def damped():
        return StateSpace(**vars(local_level()) | {"transition": 0.99 * np.eye(1)})

    with pytest.raises(jc.InputError, match="gives another 'transition'"):
        jc.load(path, model=jc.StateSpaceModel(damped))
    with pytest.raises(jc.InputError, match=r"whose sites were shock .*, noise"):
        jc.load(path, model=jc.StateSpaceModel(handlers.scope(local_level, "other")))

    jc.save(LEVEL.fit_batch(PANEL), path)
    assert_allclose(jc.load(path, model=LEVEL).forecast(1).mean[2], fit.forecast(1).mean)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("name", ["fit", "posterior", "batch_fit", "batch_posterior"])
def test_a_kept_file_still_opens(name):
    opened = jc.load(KEPT_FILES / f"{name}.jcoint", model=LEVEL)
    result = opened["gaps"] if name.startswith("batch") else opened
    fit = LEVEL.fit(PANEL["gaps"])
    tolerance = 1e-5 if name.endswith("fit") else 0.2
    assert_allclose(result.forecast(2).mean, fit.forecast(2).mean, atol=2 * tolerance)
    assert_allclose(result.states().std, fit.states().std, rtol=2 * tolerance)
