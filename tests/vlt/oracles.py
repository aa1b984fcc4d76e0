"""Slow, plain versions of the likelihoods, sharing no code with the package."""

import numpy as np
from scipy import special, stats


def expected_ratio(theta, younger, older):
    return np.expm1(theta * younger) / -np.expm1(-theta * older)


def _log_integral(log_integrand, low, high):
    """A dense sum over the part of (low, high) that holds the mass."""
    for _ in range(2):
        grid = np.linspace(low, high, 20_001)
        values = log_integrand(grid)
        held = np.flatnonzero(values > values.max() - 35)
        low, high = grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, grid.size - 1)]
    return special.logsumexp(values) + np.log(grid[1] - grid[0])


def _log_negative_binomial(count, log_mean, k):
    odds = log_mean - np.log(k)
    choose = -np.log(count + k) - special.betaln(count + 1, k)
    return choose + count * special.log_expit(odds) + k * special.log_expit(-odds)


def joint(n1, n2, theta, k, younger, older, abundance, spread):
    ratio = expected_ratio(theta, younger, older)

    def log_integrand(z):
        second = np.log(abundance) + spread * z - np.log1p(ratio)
        return (
            _log_negative_binomial(n1, second + np.log(ratio), k)
            + _log_negative_binomial(n2, second, k)
            + stats.norm.logpdf(z)
        )

    return _log_integral(log_integrand, -3000, 3000)


def ratio_of_counts(n1, n2, theta, k, younger, older):
    shift = np.log(expected_ratio(theta, younger, older))

    def log_integrand(y):  # y = logit B
        binomial = n1 * special.log_expit(y + shift) + n2 * special.log_expit(-y - shift)
        return binomial + k * (special.log_expit(y) + special.log_expit(-y))

    choose = -np.log(n1 + n2 + 1) - special.betaln(n1 + 1, n2 + 1)
    reach = 100 + 35 / k
    return choose - special.betaln(k, k) + _log_integral(log_integrand, -reach, reach)


def ratio_of_densities(n1, n2, theta, k, younger, older):
    return stats.betaprime.logpdf(n1 / n2, k, k, scale=expected_ratio(theta, younger, older))
