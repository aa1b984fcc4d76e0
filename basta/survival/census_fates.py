"""Draws the uncertain births and the unseen deaths of census records."""

import numpy as np

from basta import _lanes as lanes
from basta._compile import inlined, kernel
from basta._lanes import WIDTH, Lanes
from basta.survival.covariates import Covariates
from basta.survival.hazards import (
    Law,
    Mortality,
    group_law,
    linear_effect,
    pad_columns,
    value_at,
    with_juveniles,
)
from basta.survival.spans import DAYS_A_YEAR, age_spans
from datacheck.census import CensusRecords

_LONGEST_LIFE = 1000.0  # years; where a hazard fades away, survival never reaches zero
_MOST_TRIES = 200


@inlined
def _cumulative(
    x: np.ndarray, mortality: Mortality, law: Law, ratio: Lanes, ageing: Lanes, age: Lanes
) -> Lanes:
    return with_juveniles(
        law, ratio, ageing, value_at(x, mortality.juvenile), mortality.min_age, age
    )[0]


@kernel
def _cumulative_at(
    x: np.ndarray,
    mortality: Mortality,
    group: int,
    covariates: np.ndarray,
    ages: np.ndarray,
    invert: bool,
) -> np.ndarray:
    """−log S at each age; or, to `invert`, the age at which −log S reaches each value."""
    law, found = group_law(x, mortality, group), np.empty(len(ages))
    for first in range(0, len(ages), WIDTH):
        ratio = lanes.exp(law.log_ratio + linear_effect(x, mortality.gamma, covariates, first))
        ageing = linear_effect(x, mortality.ageing, covariates, first)
        given = lanes.load(ages, first)
        if not invert:
            lanes.store(found, first, _cumulative(x, mortality, law, ratio, ageing, given))
            continue
        below, step = lanes.splat(0.0), _LONGEST_LIFE
        for _ in range(26):  # to within ten minutes
            step /= 2
            reached = _cumulative(x, mortality, law, ratio, ageing, below + step)
            below = lanes.where_less(reached, given, below + step, below)
        lanes.store(found, first, below + step / 2)
    return found


def _draw_ages(
    x: np.ndarray,
    mortality: Mortality,
    group: int,
    covariates: np.ndarray,
    span: np.ndarray,
    dead: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Ages at departure, within `span[least or greatest, animal]`, and at death."""

    def curve(rows: np.ndarray, values: np.ndarray, invert: bool = False) -> np.ndarray:
        columns = pad_columns(covariates[rows].T)
        return _cumulative_at(x, mortality, group, columns, pad_columns(values), invert)[
            : len(rows)
        ]

    least, greatest = span
    at_departure, at_least = least.copy(), curve(np.arange(len(dead)), least)
    rows = np.flatnonzero(dead & (least < greatest))
    share = -np.expm1(at_least[rows] - curve(rows, greatest[rows]))
    at_departure[rows] = curve(
        rows, at_least[rows] - np.log1p(-share * rng.random(len(rows))), True
    )
    rows = np.flatnonzero(~dead & (least < greatest))
    for _ in range(_MOST_TRIES):  # the density is proportional to S, which peaks at the least age
        if not len(rows):
            break
        offered = rng.uniform(least[rows], greatest[rows])
        taken = curve(rows, offered) - at_least[rows] < rng.exponential(size=len(rows))
        at_departure[rows[taken]], rows = offered[taken], rows[~taken]
    at_departure = np.clip(at_departure, least, greatest)
    at_death, rows = at_departure.copy(), np.flatnonzero(~dead)
    reached = curve(rows, at_departure[rows]) + rng.exponential(size=len(rows))
    at_death[rows] = np.maximum(curve(rows, reached, True), at_departure[rows])
    return at_departure, at_death


def draw_census_fates(
    records: CensusRecords,
    covariates: Covariates,
    mortality: Mortality,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Births and deaths in days, each [draw, animal]."""
    span = np.stack(age_spans(records))[:, 0]
    ages = np.empty((2, len(draws), len(records.dead)))
    for group in range(len(covariates.labels)):
        rows = np.flatnonzero(covariates.group == group)
        facts = covariates.continuous[rows], span[:, rows], records.dead[rows]
        for index, draw in enumerate(draws):
            ages[:, index, rows] = _draw_ages(
                np.array(draw, dtype=float), mortality, group, *facts, rng
            )
    at_departure, at_death = ages * DAYS_A_YEAR
    births = np.where(span[0] == span[1], records.min_birth, records.depart - at_departure)
    return births, records.depart + (at_death - at_departure)
