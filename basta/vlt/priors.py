"""The priors, as densities of θ, k and, for "joint", abundance and spread.

flat   θ is uniform, and log k is uniform
log10  log₁₀ θ is normal(−1, sd 100) and log₁₀ k is normal(0, sd 100)

Under both, log abundance is uniform and spread is half-normal(2).
"""

import math

import numpy as np

from basta._compile import kernel

PRIORS = ("flat", "log10")
MOST_THETA = 10.0
LEAST_LOG10_THETA = 1e-4  # the lower limit of θ itself, under the log10 prior
LEAST_K, MOST_K = 0.01, 1000.0
MOST_SPREAD = 20.0  # ten prior sds: it only spares the quadrature absurd proposals


@kernel
def log_prior(x: np.ndarray, log10: bool) -> float:
    """Up to a constant."""
    theta, k = x[0], x[1]
    least_theta = LEAST_LOG10_THETA if log10 else 0.0
    if not (least_theta < theta < MOST_THETA and LEAST_K < k < MOST_K):
        return -math.inf
    value = -math.log(k)
    if log10:
        value -= math.log(theta) + ((math.log10(theta) + 1) ** 2 + math.log10(k) ** 2) / 2e4
    if len(x) > 2:
        abundance, spread = x[2], x[3]
        if not (0 < abundance < math.inf and 0 < spread < MOST_SPREAD):
            return -math.inf
        value -= math.log(abundance) + spread * spread / 8
    return value
