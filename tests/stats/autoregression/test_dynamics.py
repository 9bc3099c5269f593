import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jcoint.stats.autoregression.dynamics import root_moduli, with_roots_up_to


def test_only_the_roots_past_the_limit_move_whatever_the_units():
    units = np.array([1e-6, 1, 1e6])
    plain = np.random.default_rng(0).normal(size=(200, 4, 3, 3)) / 4
    before, tamed = root_moduli(plain), with_roots_up_to(plain * units[:, None] / units, 1.01)
    tame = before[:, 0] <= 1.01
    assert 0.2 < tame.mean() < 0.8
    assert_allclose(root_moduli(tamed), np.minimum(before, 1.01), atol=1e-7)
    assert_array_equal(tamed[tame], (plain * units[:, None] / units)[tame])


def test_a_series_with_no_share_in_such_a_root_keeps_its_equation():
    coefs = np.array([[np.diag([1.7, 0.5]), np.diag([-0.6, 0.2])]])  # the first has 1.2 and 0.5
    expected = [np.diag([1.5, 0.5]), np.diag([-0.5, 0.2])]
    assert_allclose(with_roots_up_to(coefs, 1.0)[0], expected, atol=1e-12)
