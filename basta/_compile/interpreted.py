"""Kernels and lanes as plain Python, for debugging and coverage with NUMBA_DISABLE_JIT=1."""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

WIDTH = 8


def _lenient(strict: Callable[..., float], ufunc: Any) -> Callable[..., float]:
    def function(*numbers: float) -> float:
        try:
            return np.float64(strict(*numbers))
        except (ValueError, OverflowError):
            with np.errstate(all="ignore"):
                return ufunc(*map(float, numbers))

    return function


# Compiled code gives infinities and NaN where Python's math raises.
_MATH = types.SimpleNamespace(**vars(math))
for _name in "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "pow", "sinh", "cosh":
    setattr(_MATH, _name, _lenient(getattr(math, _name), getattr(np, _name)))
_MATH.lgamma = _lenient(math.lgamma, lambda _: np.float64(np.inf))


def _with_fields(value: Any) -> Any:
    """Compiled code reads the fields of a structured array as attributes."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_fields, value))
    return value.view(np.recarray) if type(value) is np.ndarray and value.dtype.names else value


def interpreted(function: Any, outermost: bool) -> Any:
    """`function` with the arithmetic of compiled code. Python calls only the `outermost`."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _MATH

    @functools.wraps(function)
    def quietly(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*_with_fields(arguments), **named)

    chosen: Any = quietly if outermost else function
    chosen.py_func = function
    return chosen


class _Lanes(np.ndarray):
    """Lanes are values: `a += b` must not change what else refers to a."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def _splat(x: Any) -> Any:
    return np.full(WIDTH, x, dtype=float).view(_Lanes)


def _store(array: np.ndarray, index: int, lanes: Any) -> None:
    array.reshape(-1)[index : index + WIDTH] = lanes


#: What stands in for each function of `basta._lanes`.
LANES: dict[str, Callable[..., Any]] = {
    "splat": _splat,
    "exp": lambda x: np.exp(_splat(x)),
    "expm1": lambda x: np.expm1(_splat(x)),
    "log": lambda x: np.log(_splat(x)),
    "log1p": lambda x: np.log1p(_splat(x)),
    "maximum": lambda a, b: _splat(np.where(a < b, b, a)),
    "minimum": lambda a, b: _splat(np.where(a > b, b, a)),
    "running_total": lambda x: _splat(np.cumsum(x)),
    "running_product": lambda x: _splat(np.cumprod(x)),
    "count_from": lambda x: _splat(x + np.arange(WIDTH)),
    "where_less": lambda a, b, then, otherwise: _splat(np.where(a < b, then, otherwise)),
    "load": lambda array, index: _splat(array.reshape(-1)[index : index + WIDTH]),
    "store": _store,
    "total": lambda lanes: np.asarray(lanes).sum(),
    "largest": lambda lanes: np.asarray(lanes).max(),
}
