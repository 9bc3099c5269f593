import pytest

import jcoint as jc
from tests.structural.economy import economy


@pytest.fixture(scope="session")
def world():
    return economy()


@pytest.fixture(scope="session")
def fit(world):
    return jc.VAR(1).fit(world.data)


@pytest.fixture(scope="session")
def posterior(world):
    return jc.VAR(1, prior=jc.bayes.Flat()).sample(world.data, 500, 2)
