"""Draws of the states, against their distribution as one normal vector."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from jcoint import core
from jcoint.core.kalman.likelihood import scalar_form
from jcoint.core.kalman.simulation import Normals, smoothed_draw
from jcoint.core.numerics.linalg import semidefinite_root
from jcoint.core.numerics.recurrence import looped_path, scanned_path
from tests.core.kalman.systems import FIELDS, Joint, random_model
from tests.support import slow_case

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "model",
    [
        (3, 2, "independent", 1),
        slow_case((2, 3, "none", 2)),
        slow_case((3, 2, "singular", 0, (*FIELDS, "noise"))),
        slow_case((9, 2, "independent", 2)),
    ],
    ids=str,
)
def test_a_draw_has_exactly_the_joint_distribution_of_the_states(model):
    """A draw is affine in its normals, so unit vectors give its whole distribution."""
    n, m = model[:2]
    system, y = random_model(0, *model, rows=12)
    y[-2:] = np.nan
    matrices, values, _ = scalar_form(system, y)
    units = np.eye(1 + 12 * (m + n))[:, 1:].reshape(-1, 12, m + n)
    draw = jax.vmap(lambda normals: smoothed_draw(matrices, values, normals, quick=True).ravel())
    at_zero, *others = np.asarray(jax.jit(draw)(Normals(units[..., :m], units[..., m:])))
    loadings = np.array(others) - at_zero
    mean, cov = Joint(system, 12).states_given(y)
    assert_allclose(at_zero, mean, atol=1e-7)
    assert_allclose(loadings.T @ loadings, cov, atol=1e-7)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.versions
def test_the_draws_pass_simulation_based_calibration():
    """The true path's rank among the draws is uniform, for levels, changes and a maximum."""
    system, like = random_model(1, 9, 2, rows=30)
    joint = Joint(system, 30)
    rng = np.random.default_rng(0)
    truths = joint.mean + rng.normal(size=(500, joint.loadings.shape[1])) @ joint.loadings.T
    data = truths[:, 60:].reshape(-1, 30, 9) + 0 * like
    many = jax.vmap(core.sample_states, (0, None, None))
    keys = jax.random.split(jax.random.key(0), (500, 99))
    draws = np.asarray(jax.vmap(many, (0, None, 0))(keys, system, data))
    for statistic in (
        lambda path: path[..., 0, 0],
        lambda path: path[..., 20, 1] - path[..., 19, 1],
        lambda path: path[..., 0].max(axis=-1),
        lambda path: np.sum(np.diff(path, axis=-2) ** 2, axis=(-1, -2)),
    ):
        ranks = np.sum(statistic(draws) < statistic(truths[:, :60].reshape(-1, 1, 30, 2)), axis=1)
        assert kstest((ranks + rng.random(500)) / 100, "uniform").pvalue > 0.005


@pytest.mark.slow
def test_a_draw_can_be_differentiated():
    system, y = random_model(0, 3, 2, "partly", 1, rows=12)

    @jax.jit
    def total(scale):
        scaled = replace(system, transition_cov=scale * system.transition_cov)
        return core.sample_states(jax.random.key(1), scaled, y).sum()

    assert_allclose(jax.grad(total)(1.0), (total(1.0001) - total(0.9999)) / 0.0002, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [slow_case((3, 2, "independent", 2)), slow_case((2, 3, "singular", 1, FIELDS))],
    ids=str,
)
def test_the_parallel_smoother_gives_the_states_distribution(model):
    system, y = random_model(0, *model, rows=20)
    y[:2] = np.nan
    smoothed = core.kalman_smoother(system, y, method="parallel")
    mean, cov = Joint(system, 20).states_given(y)
    m = model[1]
    assert_allclose(smoothed.mean.ravel(), mean, atol=1e-7)
    assert_allclose(smoothed.cov, np.einsum("tatb->tab", cov.reshape(20, m, 20, m)), atol=1e-7)
    assert not smoothed.diffuse.any()


@pytest.mark.parametrize("shape", [(3, 3), (140, 3, 3)])
def test_a_path_needs_no_loop(shape):
    rng = np.random.default_rng(0)
    transitions, inputs = 0.4 * rng.normal(size=shape), rng.normal(size=(140, 3))
    expected = [inputs[0]]
    for transition, row in zip(np.broadcast_to(transitions, (140, 3, 3)), inputs[1:], strict=False):
        expected.append(transition @ expected[-1] + row)
    for path in (looped_path, scanned_path):
        assert_allclose(jax.jit(path)(transitions, inputs), expected, atol=1e-10)


def test_a_singular_covariance_has_a_root_in_any_units():
    rng = np.random.default_rng(0)
    for rank in range(6):
        units = 10.0 ** rng.uniform(-8, 8, 5)
        loadings = rng.normal(size=(5, rank)) * (rng.random((5, 1)) < 0.8)
        root = semidefinite_root(np.outer(units, units) * (loadings @ loadings.T)) / units[:, None]
        assert_allclose(root @ root.T, loadings @ loadings.T, atol=1e-10)
