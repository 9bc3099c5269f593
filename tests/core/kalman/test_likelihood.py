"""`kalman_loglik`, against the density of all the data as one normal vector."""

import os
import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.stats import norm

import jcoint as jc
from jcoint import core
from jcoint.core.kalman import collapse, inference, passes
from jcoint.core.kalman.likelihood import scalar_form
from tests.core.kalman.systems import FIELDS, Joint, random_model
from tests.support import ROOT, slow_case

pytestmark = pytest.mark.usefixtures("x64")

EVERYTHING = (*FIELDS, "noise")
# The number of series and of states, the noise, the number of diffuse states, and what varies.
MODELS = [
    (3, 2, "independent", 1, ()),
    slow_case((1, 1, "independent", 0, ())),
    slow_case((1, 12, "independent", 2, ())),
    slow_case((2, 5, "none", 3, ())),
    slow_case((3, 3, "partly", 2, EVERYTHING)),
    slow_case((3, 2, "correlated", 2, ())),
    slow_case((3, 2, "singular", 0, EVERYTHING)),
    slow_case((2, 17, "independent", 0, ("transition_offset",))),
    slow_case((2, 33, "none", 1, ())),
    # These are collapsed, unless some series has no noise.
    (9, 2, "independent", 0, ()),
    slow_case((12, 3, "independent", 3, ())),
    slow_case((12, 3, "independent", 1, EVERYTHING)),
    slow_case((9, 2, "independent", 0, ("noise",))),
    slow_case((9, 2, "partly", 0, ())),
    slow_case((9, 2, "correlated", 1, ())),
]


def floats_of(system):
    return {k: v for k, v in vars(system).items() if v is not None and k != "diffuse"}


@jax.jit
def value_and_gradient(system, y):
    def loglik(fields, y):
        return core.kalman_loglik(replace(system, **fields), y)

    return jax.value_and_grad(loglik, (0, 1))(floats_of(system), y)


def assert_matches_the_joint_density(system, y, seed=0):
    """Compare the value, and for each field the slope in a random direction."""
    rng = np.random.default_rng(seed)
    loglik, (gradient, of_y) = value_and_gradient(system, y)
    assert_allclose(loglik, Joint(system, len(y)).loglik(y), rtol=1e-9)
    for name, value in (floats_of(system) | {"y": y}).items():
        direction = rng.normal(size=value.shape)
        if name.endswith("cov"):  # This keeps a singular one a covariance.
            direction = direction @ value + value @ direction.mT
        if name == "observation_var":
            direction = direction * value

        def moved(step, name=name, value=value, direction=direction):
            if name == "y":
                return Joint(system, len(y)).loglik(y + step * direction)
            return Joint(replace(system, **{name: value + step * direction}), len(y)).loglik(y)

        # These are central differences of the fourth order. They need a shorter step where the
        # density is steep, as it is if a diffuse state is barely identified.
        step = 1e-4
        while abs(moved(step) - moved(0)) > 0.1:
            step /= 10
        expected = (
            (8 * (moved(step) - moved(-step)) - moved(2 * step) + moved(-2 * step)) / 12 / step
        )
        terms = (gradient | {"y": of_y})[name] * direction
        scale = np.abs(terms).sum() + 1
        assert abs(terms.sum() - expected) < 1e-5 * scale, (name, terms.sum(), expected)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_value_and_gradient_are_those_of_the_joint_density(model):
    """With no gaps or few, the covariances settle. With many, some rows have too few values."""
    for seed, gaps in enumerate([0, 0.02, 0.2, 0.6]):
        system, y = random_model(seed, *model, gaps=gaps)
        if seed % 2:
            y[:2] = y[-3:] = np.nan
        assert_matches_the_joint_density(system, y, seed)


@pytest.mark.parametrize("model", [(3, 2, "independent", 1), (9, 2, "independent", 0)], ids=str)
def test_a_settled_covariance_is_not_computed_again(model):
    system, y = random_model(0, *model, gaps=0, rows=200)
    y[100, 0] = np.nan
    matrices, values, _ = scalar_form(system, y, regular=True)
    source = passes.filter_covariances(matrices, ~np.isnan(values), jnp.int32(200)).source
    assert source[100] == 100
    assert len(np.unique(source)) < 100
    assert_matches_the_joint_density(system, y)


def test_the_lags_of_an_observed_series_settle_at_once():
    transition = np.eye(4, k=-1) + np.outer(np.eye(4)[0], [0.3, 0.7, -0.21, 0.1])
    ar = core.StateSpace(
        transition=transition, transition_cov=np.diag([0.37, 0, 0, 0]), observation=np.eye(1, 4)
    )
    matrices, y, _ = scalar_form(ar.stationary(), np.ones(100), regular=True)
    assert passes.filter_covariances(matrices, y > 0, jnp.int32(100)).source.max() < 7


@pytest.mark.slow
def test_a_rotating_covariance_is_not_taken_for_a_settled_one():
    """Its diagonal never changes, and nothing is observed for a long time."""
    system = core.StateSpace(
        transition=np.diag([1.0, -1.0]),
        transition_cov=np.zeros((2, 2)),
        observation=np.ones((1, 2)),
        observation_var=np.ones(1),
        initial_cov=np.array([[1, 0.9], [0.9, 1]]),
    )
    for rows in (20, 21):
        y = np.append(np.full(rows, np.nan), 1.0)
        variance = 3 + 1.8 * (-1) ** rows
        assert_allclose(core.kalman_loglik(system, y), norm.logpdf(1, scale=np.sqrt(variance)))


@pytest.mark.parametrize("variance", [1e-4, 1e-8, 1e-12, 1e-30, 0])
def test_one_precise_series_among_many_loses_no_digits(variance):
    system, y = random_model(3, 9, 2)
    system.observation_var[4] = variance
    assert_matches_the_joint_density(system, y)
    _, (gradient, _) = value_and_gradient(system, y)
    step = 1e-7 * np.eye(9)[4]
    logliks = [
        Joint(replace(system, observation_var=system.observation_var + k * step), 40).loglik(y)
        for k in range(3)
    ]
    slope = (4 * logliks[1] - 3 * logliks[0] - logliks[2]) / 2e-7
    assert_allclose(gradient["observation_var"][4], slope, rtol=1e-4)


@pytest.mark.parametrize("variance", [1e-5, 1e-11, 1e-18])
def test_as_many_precise_series_as_states_lose_no_digits(variance):
    system, y = random_model(3, 9, 2, gaps=0)
    system.observation_var[4:6] = variance
    assert_matches_the_joint_density(system, y)


@pytest.mark.slow
def test_ordinary_series_are_collapsed_whatever_their_level_and_units():
    system, y = random_model(1, 9, 2)
    units = 10.0 ** np.arange(-8, 10, 2)
    state_units = np.array([1e-6, 1e5])
    level = 1e7 * state_units
    transition = system.transition * state_units[:, None] / state_units
    loadings = system.observation * units[:, None] / state_units
    other = core.StateSpace(
        transition=transition,
        transition_cov=system.transition_cov * np.outer(state_units, state_units),
        transition_offset=system.transition_offset * state_units + level - transition @ level,
        observation=loadings,
        observation_offset=system.observation_offset * units,
        observation_var=system.observation_var * units**2,
        initial_mean=system.initial_mean * state_units + level,
        initial_cov=system.initial_cov * np.outer(state_units, state_units),
    )
    other_y = y * units + loadings @ level
    jacobian = np.sum(~np.isnan(y) * np.log(units))
    loglik, _ = value_and_gradient(other, other_y)
    assert_allclose(loglik + jacobian, Joint(system, 40).loglik(y), rtol=1e-8)
    matrices, values, _ = scalar_form(other, other_y, regular=True)
    _, is_accurate = jax.jit(collapse.infer_collapsed, static_argnums=2)(
        matrices, values, inference.Request()
    )
    assert is_accurate


@pytest.mark.slow
def test_diffuse_states_with_the_same_loadings_are_told_apart_over_time():
    system, y = random_model(2, 12, 3, diffuse=3)
    system.observation[:, 2] = system.observation[:, 0] / 3
    assert_allclose(value_and_gradient(system, y)[0], Joint(system, 40).loglik(y))


def test_a_redundant_noiseless_value_adds_nothing_or_contradicts():
    system, y = random_model(0, 3, 2, diffuse=1)
    loadings = np.vstack([system.observation[:2], system.observation[:2].sum(axis=0)])
    system = replace(
        system, observation=loadings, observation_var=np.zeros(3), observation_offset=np.zeros(3)
    )
    y[:, 2] = np.nan
    expected = Joint(system, 40).loglik(y)
    y[:, 2] = y[:, 0] + y[:, 1]
    assert_allclose(value_and_gradient(system, y)[0], expected)
    assert value_and_gradient(system, y + np.array([0, 0, 0.01]))[0] == -np.inf


@pytest.mark.parametrize("model", [slow_case((3, 2, "independent", 1)), slow_case((9, 2))], ids=str)
def test_rows_and_forward_mode_and_second_derivatives(model):
    system, y = random_model(0, *model, rows=20)

    def at(point):
        return replace(
            system,
            transition=system.transition * point[0],
            observation=system.observation + point[1],
            observation_var=system.observation_var * point[2],
        )

    def loglik(point):
        return core.kalman_loglik(at(point), y)

    def differences(function):
        steps = 1e-4 * np.eye(3)
        return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-4

    point = np.array([0.9, 0.1, 1.2])
    rows = core.kalman_loglik(at(point), y, pointwise=True)
    so_far = [Joint(at(point), count).loglik(y[:count]) for count in range(3, 21)]
    assert_allclose(np.cumsum(rows)[2:], so_far)
    slopes = differences(lambda point: Joint(at(point), 20).loglik(y))
    assert_allclose(jax.jacfwd(loglik)(point), slopes, rtol=1e-5)
    by_row = jax.jacrev(lambda point: core.kalman_loglik(at(point), y, pointwise=True))(point)
    assert_allclose(by_row.sum(axis=0), slopes, rtol=1e-5)
    curvature = differences(jax.jit(jax.grad(loglik)))
    assert_allclose(jax.jit(jax.hessian(loglik))(point), curvature, rtol=1e-5)
    assert_allclose(jax.jit(jax.jacrev(jax.grad(loglik)))(point), curvature, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.optimised
@pytest.mark.parametrize("model", [(2, 8, "partly", 1), (16, 4), (1, 20)], ids=str)
def test_a_batch_gives_each_members_numbers(model):
    members = [random_model(seed, *model, gaps=seed / 10) for seed in range(3)]
    batch = jax.tree.map(lambda *arrays: np.stack(arrays), *members)
    logliks, (gradients, _) = jax.vmap(value_and_gradient)(*batch)
    assert_allclose(logliks, [Joint(system, 40).loglik(y) for system, y in members])
    _, (alone, _) = value_and_gradient(*members[2])
    assert_allclose(gradients["transition"][2], alone["transition"])


@pytest.mark.slow
@pytest.mark.parametrize("model", [(3, 2, "independent", 1), (9, 2)], ids=str)
def test_float32_stays_float32(model):
    system, y = random_model(0, *model)
    rough = jax.tree.map(lambda a: a.astype("f4") if a.dtype == float else a, (system, y))
    loglik, (gradient, _) = value_and_gradient(*rough)
    exact, (exact_gradient, _) = value_and_gradient(system, y)
    assert loglik.dtype == gradient["transition"].dtype == np.float32
    assert_allclose(loglik, exact, rtol=1e-5)
    assert_allclose(gradient["transition"], exact_gradient["transition"], rtol=1e-2, atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [(3, 3, "partly", 2, EVERYTHING), (2, 3, "none", 0), (1, 2, "none", 2)], ids=str
)
def test_the_form_for_a_gpu_gives_the_same_answers(model):
    system, y = random_model(0, *model, rows=150)
    if model[:2] == (1, 2):  # A smooth trend's value follows from the state of the row before.
        system = replace(system, transition_cov=np.diag([0, 1.0]), observation=np.eye(1, 2))
    matrices, y, _ = scalar_form(system, y)
    request = inference.Request(
        False, True, True, True, True, frozenset(matrices.fields.keys() - {"diffuse"} | {"y"})
    )
    loops, scans = (
        jax.jit(form, static_argnums=2)(matrices, y, request)
        for form in (inference.infer_by_loops, inference.infer_by_scans)
    )
    for found, expected in zip(*map(jax.tree.leaves, (scans, loops)), strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "model", [(3, 2, "independent", 1), (9, 2), slow_case((3, 2, "correlated", 2))], ids=str
)
def test_an_invalid_system_has_no_finite_likelihood(model):
    system, y = random_model(0, *model)
    for name in floats_of(system):
        broken = replace(system, **{name: np.nan * getattr(system, name)})
        assert np.isnan(value_and_gradient(broken, y)[0]), name
    noise = "observation_var" if system.observation_cov is None else "observation_cov"
    negative = replace(system, **{noise: -100 * getattr(system, noise)})
    assert not np.isfinite(value_and_gradient(negative, y)[0])


@pytest.mark.wrong_shapes
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"observation_cov": np.eye(3)}, "observation_cov or observation_var, and not both"),
        ({"observation_var": np.ones(2)}, r"observation_var must have shape \(3,\), not \(2,\)"),
        ({"observation": np.ones(2)}, "observation must be a matrix"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    system, y = random_model(0, 3, 2)
    with pytest.raises(jc.InputError, match=message):
        core.kalman_loglik(replace(system, **fields), y)


def test_the_stationary_start_solves_the_lyapunov_equation():
    system, _ = random_model(0, 2, 4, diffuse=1)
    started = system.stationary()
    block = system.transition[1:, 1:]
    cov = solve_discrete_lyapunov(block, system.transition_cov[1:, 1:])
    assert_allclose(started.initial_cov, np.pad(cov, (1, 0)), atol=1e-12)
    mean = np.linalg.solve(np.eye(3) - block, system.transition_offset[1:])
    assert_allclose(started.initial_mean, np.pad(mean, (1, 0)), atol=1e-12)


def test_the_stationary_start_near_and_past_a_unit_root():
    @jax.jit
    def variance(rho):
        one = jnp.eye(1)
        ar = core.StateSpace(transition=rho * one, transition_cov=one, observation=one)
        return ar.stationary().initial_cov[0, 0]

    for rho in (0.0, -0.9, 1 - 1e-7):
        assert_allclose(variance(rho), 1 / (1 - rho**2), rtol=1e-7)
        assert_allclose(jax.grad(variance)(rho), 2 * rho / (1 - rho**2) ** 2, rtol=1e-6)
    assert_allclose(jax.hessian(variance)(0.5), (2 + 6 * 0.25) / 0.75**3)
    assert np.isnan([variance(rho) for rho in (1.0, -1.0, 1.01)]).all()


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("m", [1, 30])
def test_it_compiles_in_a_loop_with_most_of_the_system_constant(m):
    """XLA aborts on a marked region that has an unread input, as constants once caused."""
    system, y = random_model(0, 1, m, rows=10)

    def loglik(scale):
        return core.kalman_loglik(replace(system, transition_cov=scale * system.transition_cov), y)

    def climb(_, scale):
        return scale + 1e-3 * jax.grad(loglik)(scale)

    end = jax.jit(lambda scale: jax.lax.fori_loop(0, 3, climb, scale))(1.0)
    reached = replace(system, transition_cov=float(end) * system.transition_cov)
    assert Joint(reached, 10).loglik(y) > Joint(system, 10).loglik(y)


@pytest.mark.slow
def test_every_process_compiles_the_same_gradient():
    """Otherwise JAX's cache on disk would miss. Each process orders a set of names its own way."""
    script = (
        "from tests.core.kalman.test_likelihood import random_model, value_and_gradient\n"
        "for series in (3, 12):\n"
        "    print(value_and_gradient.lower(*random_model(0, series, 3, diffuse=1)).as_text())"
    )
    programs = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    count = len(programs)  # The texts are too long to show.
    assert count == 1
