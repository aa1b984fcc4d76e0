"""The prior, and the step between a sampler's position and a draw.

A sampler moves each level of a random effect in units of its sd, where its prior is Normal(0, 1).
"""

import functools
import json
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from basta._compile import inlined
from basta.mcmc.priors import PackedPriors, Prior, log_prior, pack

LEVEL = "level"  # the kind of parameter whose `base` names its sd


class Priors(NamedTuple):
    packed: PackedPriors
    scales: np.ndarray  # [level]: its position, and that of its sd


def priors_of(table: pd.DataFrame) -> list[Prior]:
    """From the table of parameters."""
    columns = (table[name].tolist() for name in ("prior", "mean", "sd", "lower", "alpha", "beta"))
    return list(map(_prior, *columns))


def _prior(own: str, mean: float, sd: float, lower: float, alpha: float, beta: float) -> Prior:
    if own:
        return Prior.from_state(json.loads(own)).within(lower)
    return Prior.beta(alpha, beta) if alpha > 0 else _normal(mean, sd, lower)


_normal = functools.lru_cache(256)(Prior.normal)  # the checks ask for the same ones many times


def no_priors() -> Priors:
    return Priors(pack([]), np.zeros((0, 2), np.int64))


def build_priors(table: pd.DataFrame) -> Priors:
    levels = np.flatnonzero(table.kind == LEVEL)
    scales = np.column_stack([levels, table.index.get_indexer(table.base.iloc[levels])])
    return Priors(pack(priors_of(table)), np.ascontiguousarray(scales, dtype=np.int64))


@inlined
def as_draw(position: np.ndarray, priors: Priors) -> np.ndarray:
    x = np.empty(len(position))
    for i in range(len(x)):
        x[i] = position[i]
    for k in range(len(priors.scales)):
        x[priors.scales[k, 0]] *= position[priors.scales[k, 1]]
    return x


@inlined
def with_prior(loglik: float, position: np.ndarray, priors: Priors, gradient: np.ndarray) -> float:
    """The log-posterior. `gradient` comes as the likelihood's by the draw, and is made its own."""
    if not loglik > -math.inf:
        return -math.inf
    for k in range(len(priors.scales) if len(gradient) else 0):
        level, sd = priors.scales[k, 0], priors.scales[k, 1]
        gradient[sd] += gradient[level] * position[level]
        gradient[level] *= position[sd]
    return loglik + log_prior(position, priors.packed, gradient)
