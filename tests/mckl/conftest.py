import warnings

import pytest

from basta import BoundaryWarning, mckl
from basta._warnings import ConvergenceWarning
from tests.mckl.own_models import Tanks

TRUTH = {
    "mu_beta": 4,
    "sigma_beta": 0.8,
    "S_E": 0.8,
    "S_J": 0.85,
    "S_A": 0.9,
    "b_E": 0.3,
    "b_J": 0.3,
    "b_A": 0.3,
    "L_E": 4.3,
    "L_J": 6.4,
}


def quick_fit(model, data, **options):
    """A fit with chains too short to converge, which the last climb makes up for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return mckl.fit(
            model, data, **{"niter": 200, "nsim": 2, "seed": 1, "parallel": False} | options
        )


@pytest.fixture(scope="session")
def tanks():
    truth = {"level.control": 2.0, "level.warm": 2.6, "variance": 0.25}
    return Tanks().simulate(truth, replicates=6, days=3, seed=1)


@pytest.fixture(scope="session")
def tank_fits(tanks):
    models = Tanks(), Tanks(by_treatment="level")
    return [mckl.fit(model, tanks, niter=1500, seed=1, parallel=False) for model in models]


@pytest.fixture(scope="session")
def stage_counts():
    counts = mckl.StageModel().simulate(TRUTH, replicates=4, treatments=["dry", "wet"], seed=1)
    counts.loc[::7, "eggs"] = None
    return counts.drop(index=[19, 45])  # one replicate ends early, and one skips a day


@pytest.fixture(scope="session")
def stage_fit(stage_counts):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundaryWarning)  # eight replicates say little of b
        return quick_fit(mckl.StageModel(), stage_counts)
