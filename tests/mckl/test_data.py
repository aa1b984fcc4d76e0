import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basta import mckl
from basta.mckl.data import read_experiment
from datacheck.errors import DataError, DataWarning
from tests.mckl.conftest import TRUTH

MODEL = mckl.StageModel()


@pytest.fixture(scope="module")
def counts():
    return MODEL.simulate(TRUTH, replicates=2, days=6, treatments=["dry", "wet"], seed=1)


def changed(table, column, value, row=3):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: changed(t, "eggs", -4), "eggs.*-4"),
        (lambda t: changed(t, "eggs", 2.5), "eggs.*2.5"),
        (lambda t: changed(t, "adults", "lots"), "adults.*lots"),
        (lambda t: changed(t, "day", None), "day"),
        (lambda t: changed(t, "day", 3), "more than one row for replicate 1, day 3"),
        (lambda t: changed(t, "day", 4.5), "whole days"),
        (lambda t: changed(t, "treatment", "dyr"), "Replicate 1 changes treatment"),
        (lambda t: changed(t, "juveniles", 0).assign(day=t["day"] - 1), "can have none"),
        (lambda t: t.drop(columns="eggs"), "columns=.'eggs'"),
        (lambda t: t.drop(columns=["replicate"]), "columns=.'replicate'"),
        (lambda t: t.assign(eggs=None, juveniles=None, adults=None), "is missing"),
    ],
)
def test_bad_tables_are_refused(counts, spoil, words):
    with pytest.raises(DataError, match=words):
        mckl.fit(MODEL, spoil(counts))


def test_treatments_must_be_usable(counts):
    model = mckl.StageModel(by_treatment="S_J")
    with pytest.raises(DataError, match="two treatments or more"):
        mckl.fit(model, counts[counts["treatment"] == "dry"])
    with pytest.raises(DataError, match="differ only in case"):
        mckl.fit(model, counts.replace({"treatment": {"wet": "Dry"}}))


def test_a_logarithmic_model_refuses_zeros():
    with pytest.raises(DataError, match="takes logarithms"):
        mckl.fit(mckl.Gompertz(), pd.DataFrame({"count": [3, 5, 0, 4, 6, 7, 2]}))


def test_a_replicate_without_counts_is_reported(counts):
    blank = counts.astype(dict.fromkeys(MODEL.columns, float))
    blank.loc[blank["replicate"] == 2, list(MODEL.columns)] = np.nan
    with pytest.warns(DataWarning, match="Replicate 2 has no counts"):
        assert read_experiment(MODEL, blank).observations == 54


def test_a_mistyped_replicate_is_reported(counts):
    with pytest.warns(DataWarning, match="Replicate 11 has only one row"):
        read_experiment(MODEL, changed(counts, "replicate", 11))


def test_each_treatment_may_number_its_own_replicates(counts):
    renumbered = read_experiment(MODEL, counts.assign(replicate=(counts["replicate"] - 1) % 2 + 1))
    assert renumbered.replicates == ["dry 1", "dry 2", "wet 1", "wet 2"]


def test_a_file_with_its_own_names(counts, tmp_path):
    names = {"replicate": "Tank", "eggs": "n eggs", "day": "Day"}
    changed(counts, "eggs", "NA").rename(columns=names).to_csv(
        tmp_path / "a.csv", sep=";", index=False
    )
    read = read_experiment(MODEL, tmp_path / "a.csv", {"replicate": "Tank", "eggs": "n eggs"})
    expected = counts[list(MODEL.columns)].to_numpy(float)
    expected[3, 0] = np.nan
    np.testing.assert_array_equal(read.counts, expected)


@given(order=st.permutations(range(24)))
def test_the_order_of_rows_does_not_matter_and_the_table_is_untouched(counts, order):
    shuffled = counts.iloc[order]
    np.testing.assert_array_equal(read_experiment(MODEL, shuffled).counts, counts.iloc[:, 3:])
    assert shuffled.equals(counts.iloc[order])
