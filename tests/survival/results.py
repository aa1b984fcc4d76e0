"""Results whose draws are set by hand, so that what follows from them has a known value."""

import functools

import numpy as np

from basta import basta, simulate
from basta.survival.data import prepare
from basta.survival.model import build_model
from basta.survival.result import SurvivalResult
from tests.result.conftest import AWKWARD, chains_of

CAPTURE = {"b0.f": -3, "b0.m": -2.2, "b1.f": 0.2, "b1.m": 0.25, "gamma.weight": 0.5, "pi": 0.6}


def result_at(data, parameters, spread=0.0, **arguments):
    """Draws at `parameters`, each scattered by the share `spread`. "pi" serves every period."""
    model = build_model(prepare(data, **arguments))
    centre = [parameters.get(name, parameters.get(name.split(".")[0])) for name in model.names]
    noise = np.random.default_rng(0).normal(1, spread, (2, 100, len(centre)))
    return SurvivalResult(model, chains_of(np.array(centre, dtype=float) * noise, model.names))


@functools.cache
def capture_fit():
    truth = CAPTURE | {"rho": 0.2}
    data, fates = simulate(
        400, 2001, 2012, parameters=truth, ringedShare=0.2, returnTruth=True, seed=1
    )
    return basta(data.replace({"sex": {"m": AWKWARD}}), seed=1), fates


@functools.cache
def census_fit():
    truth = {"b0.f": -3, "b0.m": -2.2, "b1": 0.2}
    data, fates = simulate(
        600, 2001, 2008, dataType="census", parameters=truth, returnTruth=True, seed=1
    )
    return basta(data.replace({"sex": {"m": AWKWARD}}), seed=1), fates
