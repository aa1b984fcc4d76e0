"""Columns that pandas already holds as dates."""

import numpy as np
import pandas as pd
import pytest

from datacheck.tables.dates import parse_dates


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_column_of_typed_dates_reads_as_its_cells_do(zone):
    moments = ["1901-03-04 23:59:59.7", "1969-12-31 00:00:01.0", None, "2020-02-29 06:00:00.0"]
    column = pd.Series(pd.to_datetime(moments)).dt.tz_localize(zone)
    for whole, by_cell in zip(
        *parse_dates([column]), *parse_dates([column.astype(object)]), strict=True
    ):
        np.testing.assert_array_equal(whole, by_cell)
