"""Checks on the numbers and names that users pass."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from datacheck.errors import list_briefly, suggest


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return float(value)


def check_names(argument: str, given: Iterable[Any], known: Iterable[str]) -> None:
    options = list(known)
    for name in given:
        if name not in options:
            raise ValueError(
                f"{argument} names {name!r}, which is not one of {list_briefly(options, 20)}."
                + suggest(name, options)
            )


def by_name(argument: str, value: Any) -> dict[str, Any]:
    """A mapping or Series as a dict; None as an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping | pd.Series):
        raise TypeError(f"{argument} must be a dict, as in {{'name': value}}; got {value!r}.")
    return dict(value)
