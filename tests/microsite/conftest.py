import pytest

from basta import microsite

FORMULA = "~ group_size + age"
TRUTH = {"Intercept": 1.4, "group_size": 0.2, "age": 0.08}


@pytest.fixture(scope="session")
def daily():
    return microsite.simulate(FORMULA, TRUTH, sites=200, days=8, seed=1)


@pytest.fixture(scope="session")
def gappy():
    return microsite.simulate(FORMULA, TRUTH, sites=80, days=6, visited=0.5, seed=2)


@pytest.fixture(scope="session")
def fitted(gappy):
    return microsite.fit(gappy, FORMULA)


@pytest.fixture(scope="session")
def sampled(gappy):
    return microsite.fit(gappy, FORMULA, method="mcmc", seed=1)


@pytest.fixture(scope="session")
def annealed(gappy):
    return microsite.fit(gappy, FORMULA, method="anneal", seed=1)


@pytest.fixture(scope="session")
def ranking(daily):
    return microsite.compare(daily)
