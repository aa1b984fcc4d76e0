import datetime as dt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datacheck import CensusToCaptHist, DataError


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        ("Y", ["2009", "2010"]),
        ("M", ["2009-12", "2010-01"]),
        ("W", ["2009-W53", "2010-W01"]),
        ("D", ["2009-12-31", *(f"2010-01-0{day}" for day in range(1, 5))]),
    ],
)
@pytest.mark.parametrize(
    "dates",
    [
        ["2009-12-31", "2010-01-04"],
        ["31/12/2009", "04/01/2010"],
        ["Dec 31, 2009", "4 de enero de 2010"],
        [20091231, 20100104],
        [dt.date(2009, 12, 31), dt.date(2010, 1, 4)],
        pd.to_datetime(["2009-12-31 23:30", "2010-01-04 00:10"]).tz_localize("America/Lima"),
    ],
)
def test_intervals(unit, names, dates):
    table = CensusToCaptHist(["a", "b"], dates, timeInt=unit)
    gap = [0] * (len(names) - 1)
    assert list(table) == ["ID", *names]
    assert table.to_numpy().tolist() == [["a", 1, *gap], ["b", *gap, 1]]


@pytest.mark.parametrize("ids", [[1, 2, 10], ["007", "7", "A"], ["A2", "A10", "B1"]])
def test_ids_keep_their_values_and_type(ids):
    table = CensusToCaptHist(ids[::-1], [1993, 1990, 1990])
    assert table["ID"].tolist() == ids
    assert table["ID"].dtype == pd.Series(ids).dtype
    assert table["1993"].tolist() == [0, 0, 1]
    assert table["1991"].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("dates", "dformat"),
    [
        (["03/04/2010", "03/06/2010"], "%d/%m/%Y"),
        (["04/03/2010", "06/03/2010"], "mm/dd/yyyy"),
        ([40271, 40332], "excel"),
        (["2010-04", "2010-06"], None),
    ],
)
def test_dformat_settles_the_months(dates, dformat):
    assert list(CensusToCaptHist([1, 1], dates, dformat, "M"))[1::2] == ["2010-04", "2010-06"]


@pytest.mark.parametrize(
    ("dates", "unit", "message"),
    [
        (["03/04/2010", "03/06/2010"], "M", "ambiguous.*dformat='%d/%m/%Y'"),
        (["13/04/2010", "04/13/2010"], "D", "mix two orders"),
        (["2010-04-03", None], "Y", "no date at ID 2"),
        (["2010-04-03", "2010-04-31"], "D", "not a date at ID 2"),
        ([40271, 40332], "Y", "dformat='excel'"),
        ([1990, 1991], "M", "holds years"),
        ([1990], "Y", "one of each"),
        (["1910-04-03", "2010-04-03"], "D", "the limit is 10,000"),
    ],
)
def test_refusals(dates, unit, message):
    with pytest.raises(DataError, match=message):
        CensusToCaptHist([1, 2], dates, timeInt=unit)


days = st.dates(dt.date(1968, 6, 1), dt.date(1971, 6, 1))


@given(st.lists(st.tuples(st.integers(1, 12), days), min_size=1), st.sampled_from("YMWD"))
def test_the_ones_are_exactly_the_sightings(sightings, unit):
    form = {"Y": "%Y", "M": "%Y-%m", "W": "%G-W%V", "D": "%Y-%m-%d"}[unit]
    table = CensusToCaptHist(*zip(*sightings, strict=True), timeInt=unit).set_index("ID")
    rows, columns = table.to_numpy().nonzero()
    ones = set(zip(table.index[rows], table.columns[columns], strict=True))
    assert ones == {(one, day.strftime(form)) for one, day in sightings}


@pytest.mark.parametrize("dtype", [None, "category"])
@pytest.mark.parametrize("ids", [[1, 2, 10], ["007", "7", "A"]])
def test_marked_animals_that_were_never_sighted_get_zeros(ids, dtype):
    marked = pd.Series([*ids[::-1], ids[0]], dtype=dtype)
    table = CensusToCaptHist([ids[2], ids[0], ids[2]], [1990, 1991, 1992], allIDs=marked)
    assert table["ID"].tolist() == ids
    assert table.iloc[:, 1:].to_numpy().tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ([1, 3], "ID 2 was sighted but is not in allIDs"),
        (["1", "2"], "as text in both"),
        ([], "not in allIDs"),
        ([1, 2, None], "allIDs.* is empty"),
    ],
)
def test_a_sighting_of_an_unlisted_animal_is_refused(marked, message):
    with pytest.raises(DataError, match=message):
        CensusToCaptHist([1, 2], [1990, 1991], allIDs=marked)
