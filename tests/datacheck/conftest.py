import pandas as pd
import pytest

from datacheck import DataWarning


def pytest_collection_modifyitems(items):
    """Here a warning that a test does not ask for is a failure."""
    name = f"{DataWarning.__module__}.{DataWarning.__name__}"
    for item in items:
        if item.path.parent.name == "datacheck":
            item.add_marker(pytest.mark.filterwarnings(f"error::{name}"), append=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def animals():
    """Four clean records."""
    return pd.DataFrame(
        [
            ["a", 0, 0, 1, 0, 1, 1, "f"],
            ["b", 1989, 1992, 1, 1, 0, 0, "m"],
            ["c", 1991, 0, 0, 0, 1, 0, "f"],
            ["d", 0, 1994, 0, 1, 0, 1, "m"],
        ],
        columns=["ID", "birth", "death", "1990", "1991", "1992", "1993", "sex"],
    )
