import pytest

from basta import vlt


@pytest.fixture(scope="session")
def tows():
    return vlt.simulate(60, theta=0.15, k=2, durations=[4, 5, 6], abundance=60, spread=0.8, seed=1)


@pytest.fixture(scope="session")
def out(tows):
    return vlt.fit(tows, ["CI", "CII", "CIII"], [4, 5, 6], seed=1)
