"""Checks on the numbers and names that users pass. `name` is what the error calls the argument."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from datacheck.errors import check_choice, list_briefly, suggest


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int. R scripts write 1e5, so whole floats pass."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= least and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def true_or_false(name: str, value: Any) -> bool:
    """`value` as a bool. The text "FALSE" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return float(value)


def number_between(name: str, value: Any, lowest: float, highest: float = np.inf) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest and np.isfinite(value)):
        span = f"from {lowest:g} to {highest:g}" if highest < np.inf else f"of {lowest:g} or more"
        raise ValueError(f"{name} must be a number {span}; got {value!r}.")
    return float(value)


def check_probability(name: str, value: Any) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name}={value!r} must be a fraction between 0 and 1, such as 0.95.")
    return float(value)


def choose(name: str, given: Any, known: Sequence[str]) -> list[str]:
    """Those of `known` that the user asked for, as one name or several; by default, all."""
    if given is None:
        return list(known)
    wanted = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not wanted:
        raise ValueError(f"{name} is empty. Name at least one, or leave it out for all.")
    return list(dict.fromkeys(check_choice(name, item, known) for item in wanted))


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


def seeded_generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
