"""A mistake in the user's function gets a message that names it."""

import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist

import jcoint as jc
from jcoint.core import StateSpace
from tests.models.state_space.examples import LEVEL, local_level, noisy_walk, regression
from tests.support import slow_case

DATA = noisy_walk()
EXOG = np.random.default_rng(0).normal(size=(60, 1))


def model_with(change, *, stationary=True):
    """Two stationary states, with the fields that `change(std)` gives in place of the usual."""

    def function():
        std = numpyro.sample("std", dist.HalfNormal())
        fields = {
            "transition": 0.5 * np.eye(2),
            "transition_cov": std**2 * np.eye(2),
            "observation": np.ones((1, 2)),
            "observation_var": np.ones(1),
        }
        system = StateSpace(**fields | change(std))
        return system.stationary() if stationary else system

    return jc.StateSpaceModel(function)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"transition_cov": s * np.ones(2)}, r"transition_cov must have shape \(2, 2\)"),
        (lambda s: {"observation_var": s}, r"observation_var must have shape \(1,\), not \(\)"),
        (lambda s: {"observation": np.ones((2, 1))}, "observation must have shape"),
        (
            lambda s: {"observation": np.ones((3, 2)), "observation_var": np.ones(3)},
            "observation has the shape .* for 3 series, and the data has 1",
        ),
        (lambda s: {"observation": np.ones((59, 1, 2))}, "observation has a time axis of 59 rows"),
        slow_case(lambda s: {"transition_cov": s * np.tri(2)}, "transition_cov is not symmetric"),
        slow_case(
            lambda s: {"transition_cov": s * (2 - np.eye(2))},
            "transition_cov is not positive semidefinite.* std = ",
        ),
        slow_case(
            lambda s: {"observation_var": -s[None]}, "observation_var has a negative variance"
        ),
        slow_case(
            lambda s: {"observation": jnp.log(-s) * np.ones((1, 2))},
            "observation is not finite at the start",
        ),
        slow_case(
            lambda s: {"transition": np.eye(2)}, r"is NaN .* stationary\(\) needs a transition"
        ),
        slow_case(
            lambda s: {"observation_offset": jnp.sqrt(s - s)[None]},
            "gradient of observation_offset is not finite",
        ),
        slow_case(
            lambda s: {"observation": np.zeros((1, 2)), "observation_var": np.zeros(1)},
            "cannot give the values at 2000-01",
        ),
    ],
)
def test_a_wrong_matrix_is_named(change, message):
    model = model_with(change)
    with pytest.raises(jc.InputError, match=message):
        model.fit(DATA)
    with pytest.raises(jc.InputError, match=message):
        model.sample(DATA, 10, 1)


def with_site(site):
    def function():
        site()
        return local_level()

    return function


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda: None, {}, "must return a jcoint.core.StateSpace, not NoneType"),
        (
            lambda: StateSpace(transition=1, transition_cov=1, observation=1),
            {},
            "no numpyro.sample",
        ),
        (with_site(lambda: numpyro.param("a", 1.0)), {}, "'a' is a numpyro.param"),
        (with_site(lambda: numpyro.sample("a", dist.Poisson(1))), {}, "'a' is discrete"),
        (with_site(local_level), {}, "Two sites are named 'shock'"),
        (
            lambda: np.sqrt(local_level().transition_cov),
            {},
            "cannot give a parameter or exog to NumPy",
        ),
        (regression, {}, "takes an argument, so give exog="),
        (local_level, {"exog": EXOG}, "must take it as its one argument"),
        (lambda x: regression(x - x.mean()), {"exog": EXOG}, "observation changes when later rows"),
        (lambda x: regression(EXOG), {"exog": EXOG}, "build every time axis from exog"),
    ],
)
def test_a_wrong_function_is_explained(function, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.StateSpaceModel(function).fit(DATA, **options)


def test_wrong_options_are_explained():
    with pytest.raises(jc.InputError, match="takes a function"):
        jc.StateSpaceModel(np.eye(2))
    with pytest.raises(jc.InputError, match="a name of its own"):
        jc.StateSpaceModel(local_level, states=["a", "a"])
    with pytest.raises(jc.InputError, match="2 names, and transition is for 1 state"):
        jc.StateSpaceModel(local_level, states=["a", "b"]).fit(DATA)
    with pytest.raises(jc.InputError, match="takes no restricted_exog"):
        LEVEL.fit(DATA, restricted_exog=EXOG)


@pytest.mark.slow
def test_a_start_that_is_left_out_is_warned_of():
    model = model_with(lambda s: {}, stationary=False)
    message = "start of 'state1' and 'state2' is taken as known.*stationary"
    with pytest.warns(jc.DataWarning, match=message):
        model.fit(DATA)
    with pytest.warns(jc.DataWarning, match=message):
        model.fit_batch([DATA, DATA])
    model_with(lambda s: {"initial_mean": np.zeros(2)}, stationary=False).fit(DATA)

    def lagged_walk(std):
        return {
            "transition": np.array([[1, 0], [1, 0]]),
            "transition_cov": std**2 * np.diag([1, 0]),
            "diffuse": np.array([True, False]),
        }

    with pytest.warns(jc.DataWarning, match="start of 'state2' .* follows a diffuse state"):
        model_with(lagged_walk).fit(DATA)


@pytest.mark.slow
def test_a_time_axis_without_exog_serves_its_own_rows_only():
    fit = jc.StateSpaceModel(lambda: regression(EXOG)).fit(DATA)
    slope = np.linalg.lstsq(EXOG, DATA["price"])[0]
    np.testing.assert_allclose(fit.states().mean.iloc[-1], slope)
    with pytest.raises(jc.InputError, match="suits no data or forecast of another length"):
        fit.forecast(1)


@pytest.mark.slow
def test_a_given_value_that_the_model_fixes_is_refused():
    twice = {"observation": np.ones((2, 2)), "observation_var": np.zeros(2)}
    fit = model_with(lambda s: twice).fit(DATA.assign(copy=DATA["price"]))
    np.testing.assert_allclose(fit.forecast(1, given={"price": 1.0}).mean["copy"], 1)
    with pytest.raises(jc.InputError, match="sets 'copy' at step 1, which the model fixes"):
        fit.forecast(1, given={"price": 1.0, "copy": 2.0})


@pytest.mark.slow
def test_regressors_that_would_cost_the_filter_its_digits_are_warned_of():
    model = jc.StateSpaceModel(regression)
    rows = np.arange(60)
    for regressor in (2020 + rows / 252, 1e7 * (1 + rows / 100)):
        with pytest.warns(jc.DataWarning, match="Centre and scale"):
            model.fit(DATA, exog=np.column_stack([np.ones(60), regressor]))
    exog = np.column_stack([np.ones(60), 2700 + 50 * rows])
    first = model.fit(DATA, exog=exog).states(kind="smoothed").mean.iloc[0]
    np.testing.assert_allclose(first, np.linalg.lstsq(exog, DATA["price"])[0], rtol=1e-6)
