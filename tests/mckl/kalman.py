"""Exact likelihoods of the two series models, which share no code with the package."""

import numpy as np
from scipy.optimize import minimize


def _filter(values, mean, variance, a, c, sigma2, tau2):
    total = 0.0
    for value in values:
        if not np.isnan(value):
            spread = variance + tau2
            total -= 0.5 * (np.log(2 * np.pi * spread) + (value - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (value - mean), variance * tau2 / spread
        mean, variance = a + c * mean, c * c * variance + sigma2
    return total


def gompertz(counts, a, c, sigma2, tau2):
    logs = np.log(np.asarray(counts, dtype=float))
    return _filter(logs, a / (1 - c), sigma2 / (1 - c * c), a, c, sigma2, tau2)


def local_level(values, sigma2, tau2):
    first, *rest = np.asarray(values, dtype=float)
    return _filter(rest, first, tau2 + sigma2, 0, 1, sigma2, tau2)


def maximum(exact, values, start, **fixed):
    """The parameters and log-likelihood at the maximum nearest to `start`."""
    start = {name: value for name, value in dict(start).items() if name not in fixed}

    def loss(point):
        given = dict(zip(start, point, strict=True)) | fixed
        allowed = min(given["sigma2"], given["tau2"]) >= 0 and abs(given.get("c", 0)) < 1
        return -exact(values, **given) if allowed else 1e10

    options = {"xatol": 1e-5, "fatol": 1e-7, "maxiter": 2000}
    found = minimize(loss, list(start.values()), method="Nelder-Mead", options=options)
    return dict(zip(start, found.x, strict=True)), -found.fun
