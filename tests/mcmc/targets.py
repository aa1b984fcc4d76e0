"""Posteriors whose marginals are known, and a check of draws against them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from basta._compile import kernel
from basta.mcmc import Parameter, Target
from basta.mcmc.convergence import bulk_ess

BOUNDED, BANANA, TWO_PEAKS, CORRELATED, GROUPS = range(5)


class Choice(NamedTuple):
    kind: int
    tilt: float = 0.0


@kernel
def log_density(x, choice):
    value = choice.tilt * x[0]
    if choice.kind == BOUNDED:
        value += -0.5 * (x[0] - 3) ** 2 - 50 * x[1] + 2 * math.log(x[2]) - x[2]
        return value + math.log(x[3]) + 6 * math.log(1 - x[3])
    if choice.kind == BANANA:
        return value - 0.5 * x[0] ** 2 - 0.5 * ((x[1] - x[0] ** 2) / 0.3) ** 2
    if choice.kind == TWO_PEAKS:
        left, right = math.exp(-2 * (x[0] + 3) ** 2), math.exp(-2 * (x[0] - 3) ** 2)
        return math.log(0.25 * left + 0.75 * right) - 0.5 * x[1] ** 2
    value -= 0.5 * x[0] ** 2
    if choice.kind == GROUPS:  # bananas that all hang on x[0]
        for i in range(1, len(x), 2):
            own = x[i] - 2 * x[0]
            value -= 0.5 * own**2 + 0.5 * ((x[i + 1] - 0.5 * own**2) / 0.3) ** 2
        return value
    for i in range(1, len(x)):
        value -= 0.5 * (x[i] - 0.95 * x[i - 1]) ** 2 / (1 - 0.95**2)
    return value


BOUNDED_PARAMETERS = [
    Parameter("normal", 0.0),
    Parameter("pressed", 0.1, lower=0),
    Parameter("gamma", 1.0, lower=0, transform="log"),
    Parameter("beta", 0.5, lower=0, upper=1),
]
BOUNDED_CDFS = [
    stats.norm(3).cdf,
    stats.expon(scale=0.02).cdf,
    stats.gamma(3).cdf,
    stats.beta(2, 7).cdf,
]


def bounded(tilt=0.0):
    return Target(log_density, Choice(BOUNDED, tilt), BOUNDED_PARAMETERS)


def unbounded(kind, size, spread=1.0):
    parameters = [Parameter(f"x{i}", 0.1, spread=spread) for i in range(size)]
    return Target(log_density, Choice(kind), parameters)


def worst_error(draws, cdfs):
    """The largest error of five quantiles of each marginal, in Monte Carlo standard errors."""
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    errors = []
    for index, cdf in enumerate(cdfs):
        below = (cdf(draws[:, :, index])[:, :, None] < levels).astype(float)
        standard_error = np.sqrt(levels * (1 - levels) / np.maximum(bulk_ess(below), 1))
        errors.append(np.abs(below.mean(axis=(0, 1)) - levels) / standard_error)
    return np.max(errors)
