import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.survival import brute_force
from tests.survival.studies import FAMILIES, draw_of, model_of, random_theta, row_logliks


def census_table(earliest, latest, entry, depart, dead, **covariates):
    """Times are in days."""
    dates = {
        "Min.Birth.Date": earliest,
        "Max.Birth.Date": latest,
        "Entry.Date": entry,
        "Depart.Date": depart,
    }
    columns = {name: pd.to_datetime(days, unit="D") for name, days in dates.items()}
    kinds = np.where(dead, "D", "C")
    return pd.DataFrame({"ID": np.arange(len(dead)), **columns, "Depart.Type": kinds, **covariates})


def _random_times(rng, size=40):
    earliest = rng.integers(0, 3000, size)
    latest = earliest + rng.choice([0, 0, 30, 700, 4000], size)
    entry = earliest + rng.choice([0, 20, 900, 4500], size)
    return (
        earliest,
        latest,
        entry,
        entry + rng.choice([0, 5, 400, 2000], size),
        rng.random(size) < 0.6,
    )


@pytest.mark.parametrize(("model", "shape"), FAMILIES)
@pytest.mark.parametrize("min_age", [0, 1.5])
def test_rows_match_adaptive_quadrature(model, shape, min_age):
    rng = np.random.default_rng(FAMILIES.index((model, shape)))
    times = _random_times(rng)
    sex, weight = rng.choice(["f", "m"], 40), rng.normal(size=40)
    fitted = model_of(
        census_table(*times, sex=sex, weight=weight), model=model, shape=shape, minAge=min_age
    )
    theta = {group: random_theta(model, shape, rng) for group in "fm"}
    values = {f"{name}.{group}": value for group in theta for name, value in theta[group].items()}
    values |= {"gamma.weight": 0.3, "lambda": 0.5}
    expected = []
    for *days, dead, group, size in zip(*times, sex, weight, strict=True):
        curve = brute_force.curve(
            theta[group] | values, model, shape, min_age, math.exp(0.3 * size)
        )
        expected.append(
            brute_force.census_likelihood(*np.divide(days, 365.25), dead, *curve, min_age)
        )
    np.testing.assert_allclose(row_logliks(fitted, values), np.log(expected), atol=1e-6)
    assert fitted.loglik(draw_of(fitted, values)) == pytest.approx(np.log(expected).sum(), abs=1e-5)


def test_a_sharp_infant_peak_is_integrated_accurately():
    times = np.array([[0, 0], [700, 700], [700, 700], [720, 9000]])
    fitted = model_of(census_table(*times, [False, True]), shape="bathtub")
    values = {"a0": 4.0, "a1": 60.0, "c": 0.0, "b0": -4.9, "b1": 0.08}
    curve = brute_force.curve(values, "GO", "bathtub")
    expected = [brute_force.census_likelihood(*times[:, i] / 365.25, i, *curve) for i in range(2)]
    np.testing.assert_allclose(row_logliks(fitted, values), np.log(expected), atol=1e-6)


def test_drawn_births_and_deaths_follow_the_truncated_exponential():
    size, rate, year = 3000, 0.6, 365.25
    dead = np.arange(size) % 2 == 0
    times = [np.full(size, days) for days in (0, 1461, 1461, 2000)]
    fitted = model_of(census_table(*times, dead), model="EX")
    births, deaths = (
        each[0] for each in fitted.fates(np.array([[rate]]), np.random.default_rng(2))
    )
    for rows in dead, ~dead:
        assert (
            stats.kstest((1461 - births[rows]) / year * rate, stats.truncexpon(4 * rate).cdf).pvalue
            > 0.001
        )
    assert stats.kstest((deaths[~dead] - 2000) / year * rate, "expon").pvalue > 0.001
    assert (deaths[dead] == 2000).all()
