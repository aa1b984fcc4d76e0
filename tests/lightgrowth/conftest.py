import pytest

from tests.lightgrowth.forests import EVERYTHING, FORMULA, mixed_forest, quiet_fit


@pytest.fixture(scope="session")
def forest():
    return mixed_forest()


@pytest.fixture(scope="session")
def fitted(forest):
    return quiet_fit(forest, light_formula=FORMULA, **EVERYTHING)
