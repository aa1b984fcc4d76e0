"""Finds a peak of the target, and the normal distribution that fits it there."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from basta.mcmc.target import Target
from basta.mcmc.transforms import ROOT

_DIFFERENCE = 1e-4  # of a scale, for gradients


class Mode(NamedTuple):
    """A peak in the target's coordinates. `scales` are the conditional sds there."""

    position: np.ndarray
    log_density: float
    scales: np.ndarray


def _scales(target: Target, u: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Along each axis, the step over which the log-density bends as a normal does over one sd."""
    centre, scales = target.evaluate(u)[0], guess.copy()
    unsettled = np.arange(len(u))
    for _ in range(12):
        steps = np.diag(scales)[unsettled]
        bend = np.abs(2 * centre - target.evaluate(u + steps) - target.evaluate(u - steps))
        factor = np.clip(np.maximum(bend, 1e-12) ** -0.5, 0.15, 4)
        scales[unsettled] *= factor
        unsettled = unsettled[(factor < 0.5) | (factor > 2)]
        if not len(unsettled):
            break
    return scales


def _climb(target: Target, u: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, float]:
    """L-BFGS in units of `scales`. Roots move multiplicatively, so that they stay positive."""
    root = target.space.code == ROOT
    relative = scales / np.where(root, u, np.inf)
    offsets = np.vstack([np.zeros(len(u)), _DIFFERENCE * np.eye(len(u))])

    ceiling = 1e4 - target.evaluate(u)[0]

    def position(moved: np.ndarray) -> np.ndarray:
        return np.where(root, u * np.exp(moved * relative), u + moved * scales)

    def descent(moved: np.ndarray) -> tuple[float, np.ndarray]:
        values = -target.evaluate(position(moved + offsets))
        slope = (values[1:] - values[0]) / _DIFFERENCE
        # The line search interpolates, and cannot back away from a vast value.
        return min(values[0], ceiling), np.where(np.isfinite(slope), slope, 0)

    options = {"gtol": 0.01, "ftol": 0, "maxiter": 40 + 6 * len(u), "maxcor": 30}
    with np.errstate(all="ignore"):
        found = optimize.minimize(descent, offsets[0], jac=True, method="L-BFGS-B", options=options)
        return position(found.x), -found.fun


def find_mode(target: Target, u: np.ndarray) -> Mode:
    """Climb from coordinates `u`, rescaling and restarting until that gains little."""
    scales = _scales(target, u, np.array([each.spread for each in target.parameters]) / 4)
    height = target.evaluate(u)[0]
    for _ in range(6):
        reached, new_height = _climb(target, u, scales)
        if not new_height > height:
            break
        gain, u, height = new_height - height, reached, new_height
        scales = _scales(target, u, scales)
        if gain < 0.5:
            break
    return Mode(u, height, scales)


def laplace_covariance(target: Target, mode: Mode) -> np.ndarray:
    """The inverse curvature at a peak, made positive definite where the surface is flat."""
    size, step = len(mode.position), 0.25
    rows, columns = np.triu_indices(size)
    axes = np.diag(step * mode.scales)
    shifts = np.where((rows == columns)[:, None], axes[rows], axes[rows] + axes[columns])
    ends = target.evaluate(mode.position + shifts) + target.evaluate(mode.position - shifts)
    bends = np.zeros((size, size))
    bends[rows, columns] = bends[columns, rows] = (2 * mode.log_density - ends) / step**2
    own = np.diag(bends)
    with np.errstate(invalid="ignore"):
        curvature = (bends - own[:, None] - own[None, :]) / 2
    np.fill_diagonal(curvature, own)
    curvature = np.where(np.isfinite(curvature), curvature, np.eye(size))
    values, vectors = np.linalg.eigh(curvature)
    inverse = (vectors / np.maximum(np.abs(values), 1e-4)) @ vectors.T
    return inverse * np.outer(mode.scales, mode.scales)
