"""Settings for the tests and for the docstrings' examples."""

import os

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.pop("JAX_ENABLE_X64", None)  # the estimators must not rely on it


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run tests/validation at full length")


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
