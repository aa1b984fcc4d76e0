"""Spells, checks, counts, frailty and unknown groups, against sums written from the equations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.survival import brute_force
from tests.survival.studies import FAMILIES, draw_of, model_of, random_theta, row_logliks

YEAR = 365.25
FRAILTY = np.linspace(-9, 9, 181)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


def random_spells(rng, size, census, most_spells=3):
    """In days. Every animal has a birth, spells that may have gaps, and one of three endings."""
    rows = []
    for animal in range(size):
        latest = int(rng.integers(0, 900)) * census
        earliest = latest - int(rng.choice([0, 40, 900])) * census
        day, sex = latest + int(rng.choice([0, 300, 1500])), ["f", "m", None][animal % 3]
        facts = {"ID": animal, "earliest": earliest, "latest": latest, "sex": sex}
        facts["freq"] = int(rng.integers(1, 4))
        for spell in range(rng.integers(1, most_spells + 1)):
            entry = day + int(rng.choice([0, 0, 200])) * bool(spell)
            day = entry + int(rng.choice([30, 400, 1100]))
            times = {"entry": entry, "exit": day, "by": day, "dead": False}
            rows.append(facts | times | {"food": rng.choice([-1, 0.2, 1]), "pen": "ab"[spell % 2]})
        rows[-1]["dead"] = rng.random() < 0.7
        rows[-1]["by"] += int(rng.choice([0, 150])) * rows[-1]["dead"]
    return pd.DataFrame(rows)


def as_records(spells, census):
    kept = spells[["ID", "freq", "sex", "food", "pen"]]
    if not census:
        ages = {"Entry.Age": spells.entry, "Min.Age": spells.exit, "Max.Age": spells.by}
        return kept.assign(**{name: days / YEAR for name, days in ages.items()}, Status=spells.dead)
    names = "Min.Birth", "Max.Birth", "Entry", "Min.Depart", "Max.Depart"
    columns = spells.earliest, spells.latest, spells.entry, spells.exit, spells.by
    dates = {f"{n}.Date": pd.to_datetime(c, unit="D") for n, c in zip(names, columns, strict=True)}
    return kept.assign(**dates, **{"Depart.Type": np.where(spells.dead, "D", "C")})


def animal_loglik(rows, values, theta_of, family, min_age, end=None):
    """Each spell's outcome, given everything up to its entry."""
    z, z_weights = np.exp(values.get("sd.mort.ID", 0) * FRAILTY), stats.norm.pdf(FRAILTY)
    shares = {"f": 1 - values["share.sexm"], "m": values["share.sexm"]}
    starts = [row.entry / YEAR for row in rows]

    def chance(sexes, count, date, dead_by):
        total = 0
        for sex, (birth, weight) in itertools.product(sexes, births):
            laws = [theta_of(row, sex) for row in rows[:count]]

            def survival(age, laws=laws, birth=birth):
                edges = np.maximum([0, *np.subtract(starts[1:count], birth + min_age)], 0)
                tops = np.append(edges[1:], max(age - min_age, 0))
                adult = sum(
                    ratio * np.subtract(*(brute_force.cumulative(x, p, *family) for x in span))
                    for (p, ratio), *span in zip(laws, tops, edges, strict=True)
                )
                return np.exp(-z * adult - values["lambda"] * min(age, min_age))

            age, (theta, ratio) = date - birth, laws[-1]
            found = survival(age)
            if dead_by is not None and dead_by > date:
                found = found - survival(dead_by - birth)
            elif dead_by is not None and age > min_age:
                found = found * z * ratio * brute_force.hazard(age - min_age, theta, *family)
            elif dead_by is not None:
                found = found * values["lambda"]
            total += shares[sex] * weight * (found @ z_weights)
        return np.log(total)

    births = birth_nodes(rows, min_age)
    own, loglik = [rows[0].sex] if pd.notna(rows[0].sex) else "fm", 0
    for count, row in enumerate(rows, 1):
        loglik += chance(own, count, row.exit / YEAR, row.by / YEAR if row.dead else None)
        loglik -= chance(own if count > 1 else "fm", count, row.entry / YEAR, end)
    return loglik


def birth_nodes(rows, min_age):
    earliest, latest = rows[0].earliest / YEAR, rows[0].latest / YEAR
    if earliest == latest:
        return [(latest, 1.0)]
    dates = np.unique([(row.entry, row.exit, row.by) for row in rows]) / YEAR
    kinks = np.subtract.outer(dates - min_age, [0, 0.003, 0.02, 0.1, 0.4]).ravel()
    edges = np.unique(np.append(np.clip(kinks, earliest, latest), np.linspace(earliest, latest, 3)))
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + NODES)
    return list(zip(nodes.ravel(), (half * WEIGHTS).ravel(), strict=True))


def random_case(seed, family, census, min_age, frailty, structure, size=6, most_spells=3, end=None):
    rng = np.random.default_rng(seed)
    spells = random_spells(rng, size, census, most_spells)
    spells.loc[:1, "food"] = -0.5, 0.7
    spells.loc[0, "pen"], spells["dead"] = "b", spells.dead | bool(end)
    family = ("GO", "simple") if structure == "all.in.mort" else family
    terms = "sex + food" + " + pen" * (structure == "fused") + " + (1|ID)" * frailty
    arguments = {"model": family[0], "shape": family[1], "covarsStruct": structure}
    arguments |= {"deathsOnly": str(np.datetime64(end, "D"))} if end else {}
    table = (
        as_records(spells, census).sample(frac=1, random_state=1).sort_values("ID", kind="stable")
    )
    model = model_of(table, formulaMort=f"~ {terms}", minAge=min_age, **arguments)
    thetas = {label: random_theta(*family, rng) for label in ("", *model.covariates.labels)}
    values = {f"{n}.{label}".rstrip("."): v for label, t in thetas.items() for n, v in t.items()}
    values |= {"gamma.food": 0.3, "b0.food": 0.3, "b1.food": -0.05, "gamma.sexm": 0.4}
    values |= {"lambda": 0.4, "share.sexm": 0.35}
    values |= {"sd.mort.ID": rng.uniform(0, 2)} if frailty else {}

    def theta_of(row, sex):
        ratio = np.exp(0.3 * row.food + 0.4 * (structure == "prop.haz" and sex == "m"))
        if structure == "all.in.mort":
            theta = thetas[f"sex{sex}"]
            return theta | {"b1": theta["b1"] - 0.05 * row.food}, ratio
        return thetas[f"sex{sex}:pen{row.pen}" if structure == "fused" else ""], ratio

    def expected():
        animals = [list(rows.itertuples()) for _, rows in spells.groupby("ID")]
        last = end and end / YEAR
        return np.array(
            [animal_loglik(a, values, theta_of, family, min_age, last) for a in animals]
        )

    return model, values, expected, spells.groupby("ID").freq.first().to_numpy()


CASES = st.tuples(
    st.integers(0, 1000),
    st.sampled_from(FAMILIES),
    st.booleans(),
    st.sampled_from([0, 1.5]),
    st.booleans(),
    st.sampled_from(["fused", "prop.haz", "all.in.mort"]),
)


@settings(max_examples=25)
@given(CASES)
def test_each_animal_matches_the_direct_sum(case):
    model, values, expected, counts = random_case(*case)
    expected, tolerance = expected(), 2e-4 if case[4] else 1e-5
    np.testing.assert_allclose(row_logliks(model, values), expected, atol=tolerance)
    total = model.loglik(draw_of(model, values))
    assert total == pytest.approx(counts @ row_logliks(model, values))


@pytest.mark.parametrize("frailty", [False, True])
def test_a_list_of_the_dead_matches_the_direct_sum(frailty):
    case = 3, ("GO", "bathtub"), True, 1.5, frailty, "prop.haz"
    model, values, expected, _ = random_case(*case, most_spells=1, end=4000)
    np.testing.assert_allclose(row_logliks(model, values), expected(), atol=2e-4)


@given(CASES)
def test_the_gradient_matches_finite_differences(case):
    model, values, _, _ = random_case(*case, size=9)
    draw = draw_of(model, values)
    steps = 1e-6 * np.eye(len(draw))
    expected = [(model.loglik(draw + step) - model.loglik(draw - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(model.gradient(draw), expected, rtol=1e-5, atol=1e-5)
