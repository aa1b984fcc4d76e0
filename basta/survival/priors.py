"""The log-prior: a truncated normal for each rate and effect, and a Beta for each probability."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, log_ndtr

from basta._compile import kernel


class Prior(NamedTuple):
    terms: np.ndarray  # [parameter]: mean, 1/sd, alpha − 1, beta − 1; zeros where they do not apply
    constant: float


def build_prior(table: pd.DataFrame) -> Prior:
    """From the table of parameters."""
    mean, sd, lower, alpha, beta = table[["mean", "sd", "lower", "alpha", "beta"]].to_numpy().T
    terms = np.nan_to_num(np.column_stack([mean, 1 / sd, alpha - 1, beta - 1]))
    normal = np.log(sd * math.sqrt(2 * math.pi)) + log_ndtr((mean - lower) / sd)
    return Prior(terms, -float(np.nansum(normal) + np.nansum(betaln(alpha, beta))))


@kernel
def log_prior(x: np.ndarray, prior: Prior) -> float:
    """For `x` inside its bounds."""
    total = prior.constant
    for i in range(len(x)):
        total -= 0.5 * ((x[i] - prior.terms[i, 0]) * prior.terms[i, 1]) ** 2
        if prior.terms[i, 2] or prior.terms[i, 3]:
            total += prior.terms[i, 2] * math.log(x[i]) + prior.terms[i, 3] * math.log1p(-x[i])
    return total
