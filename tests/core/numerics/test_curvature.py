import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jcoint.core.numerics.curvature import has_converged, minimum_with_curvature
from jcoint.runtime.kernels import run

CENTRE = np.array([0.5, -1.0, 0.2])


def searched(hessian, start):
    """The loss has this Hessian at its stationary point, and third derivatives there too."""

    def loss(point):
        error = point - CENTRE
        cubic = jnp.sum(jnp.exp(error) - error - error**2 / 2)
        return error @ hessian @ error / 2 + cubic + jnp.sum(error**4)

    minimum, root = minimum_with_curvature(loss, start, max_steps=500)
    return minimum.point, has_converged(minimum), root


def with_least_eigenvalue(least):
    axes, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))
    return axes * [2.0, 1.0, least] @ axes.T


@pytest.mark.parametrize("least", [0.5, 1e-4])
def test_the_inverse_hessian_is_accurate_however_it_is_conditioned(least):
    hessian = with_least_eigenvalue(least)
    _, converged, root = run(searched, hessian, CENTRE)
    assert converged
    assert_allclose(root.T @ root, np.linalg.inv(hessian), rtol=1e-4)


def test_each_member_of_a_batch_finds_its_minimum_and_takes_its_own_differences():
    hessians = np.stack([with_least_eigenvalue(least) for least in (1.0, 0.02)])
    points, converged, roots = run(jax.vmap(searched), hessians, np.stack([CENTRE + 0.5] * 2))
    assert converged.all()
    assert_allclose(points, [CENTRE] * 2, atol=1e-6)
    assert_allclose(roots.mT @ roots, np.linalg.inv(hessians), rtol=1e-4, atol=1e-5)


def test_a_saddle_has_no_covariance():
    _, _, root = run(searched, with_least_eigenvalue(-0.1), CENTRE)
    assert not np.isfinite(root).all()


def test_a_start_without_a_loss_has_not_converged():
    _, converged, root = run(searched, np.eye(3), np.full(3, np.nan))
    assert not converged
    assert np.isnan(root).any()
