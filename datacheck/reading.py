"""Read a table from a file."""

import os

import pandas as pd


def read_data(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table from a file."""
    return pd.read_csv(path)
