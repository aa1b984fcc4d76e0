"""Small studies for the likelihood tests."""

import warnings

import numpy as np
import pandas as pd

from basta.survival.data import prepare
from basta.survival.model import build_model

FAMILIES = [("EX", "simple")] + [
    (model, shape) for model in ("GO", "WE", "LO") for shape in ("simple", "Makeham", "bathtub")
]
_COLUMNS = {
    "min_birth": "Min.Birth",
    "max_birth": "Max.Birth",
    "min_death": "Min.Death",
    "max_death": "Max.Death",
}


def model_of(table, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return build_model(prepare(table, **arguments))


def draw_of(model, values):
    return np.array([values[name] for name in model.names])


def row_logliks(model, values):
    logs, which = model.pointwise(draw_of(model, values)[None])
    return np.where(which >= 0, logs[0, which], 0)


def random_theta(model, shape, rng):
    theta = {
        "EX": {"b0": rng.uniform(0.05, 1)},
        "GO": {"b0": rng.uniform(-4, -1), "b1": rng.uniform(0, 0.25)},
        "WE": {"b0": rng.uniform(0.5, 2.5), "b1": rng.uniform(0.05, 0.3)},
        "LO": {"b0": rng.uniform(-4, -1), "b1": rng.uniform(0, 0.8), "b2": rng.uniform(0.3, 3)},
    }[model]
    if shape != "simple":
        theta["c"] = rng.uniform(0, 0.1)
    if shape == "bathtub":
        theta |= {"a0": rng.uniform(-2, 1), "a1": rng.uniform(0.1, 6)}
    return theta


def capture_table(animals, years):
    """From the dicts that `brute_force.capture_likelihood` reads."""
    table = pd.DataFrame({"ID": range(1, len(animals) + 1)})
    for name in "birth", "death":
        table[name] = [animal.get(name, np.nan) for animal in animals]
    for year in years:
        table[str(year)] = [animal["cells"].get(year, np.nan) for animal in animals]
    for name in dict.fromkeys(name for animal in animals for name in animal):
        if name not in ("birth", "death", "cells"):
            table[_COLUMNS.get(name, name)] = [animal.get(name, np.nan) for animal in animals]
    return table


def random_animal(years, rng):
    """A possible record, with every kind of gap, bound and ending."""
    birth = int(rng.integers(years[0] - 10, years[-1]))
    death = max(birth, years[0]) + int(rng.integers(0, 9))
    surveyed = [t for t in years if t != years[3] and rng.random() > 0.05]
    cells = {t: int(birth < t <= death and rng.random() < 0.6) for t in surveyed}
    sightings = [t for t in cells if cells[t]]
    animal = {"cells": cells, "sex": rng.choice(["f", "m"]), "weight": rng.choice([-1.0, 0.3, 0.8])}
    if rng.random() < 0.3 or not sightings:
        animal["birth"] = birth
    else:
        if rng.random() < 0.3:
            animal["min_birth"] = birth - int(rng.choice([0, 2, 12]))
        if rng.random() < 0.3:
            animal["max_birth"] = birth + int(rng.integers(0, 4))
    ending = rng.random()
    if ending < 0.25:
        animal["death"] = death
    elif ending < 0.35 and sightings:
        cells[sightings[-1]] = 2
    else:
        if rng.random() < 0.3:
            animal["min_death"] = death - int(rng.integers(0, 3))
        if rng.random() < 0.3:
            animal["max_death"] = death + int(rng.choice([0, 1, 15]))
    return animal
