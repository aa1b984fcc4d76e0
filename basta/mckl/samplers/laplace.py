"""A normal approximation to each replicate's noises given its data, and how it follows theta.

Along the principal axes of the curvature at the mode, the noises are about

    mean + shift·δ + exp(log_sd + stretch·δ)·u,    δ = x − anchor,    u ~ Normal(0, I).

Samplers and importance weights work in u, which hardly depends on the parameters. The
approximation only sets their efficiency: every result is corrected for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basta.mckl.likelihood import Likelihood

_LEAST_CURVATURE = 0.4
_SETTLED, _NEGLIGIBLE = 1e-6, 1e-3  # gains in log density
_TIE_BREAK = 1e-4
_PATIENCE = 60  # Newton steps
_STEP_LENGTHS = np.append(0.0, 0.4 ** np.arange(7))[:, None]


class NoiseFit(NamedTuple):
    axes: np.ndarray  # [axis, noise], the best determined first
    mean: np.ndarray  # [axis]
    log_sd: np.ndarray  # [axis]
    shift: np.ndarray  # [coefficient, axis]
    stretch: np.ndarray  # [coefficient, axis]

    @property
    def centre(self) -> np.ndarray:
        return self.mean @ self.axes

    def moved(self, change: np.ndarray) -> np.ndarray:
        """The centre after this change in x, or after each row of changes."""
        return (self.mean + change @ self.shift) @ self.axes


def fit_noises(
    likelihood: Likelihood,
    x: np.ndarray,
    begin: Sequence[np.ndarray] | None = None,
    settled: float = _SETTLED,
    patience: int = _PATIENCE,
) -> list[NoiseFit]:
    """Fit every replicate at x, from the better of 0 and `begin`. `follow` fills the rest."""
    fits = []
    for r, theta in enumerate(likelihood.theta(x)):
        starts = np.zeros((2, likelihood.sizes[r]))
        known = (likelihood.likely_noises if begin is None else begin)[r][: starts.shape[1]]
        starts[1, : len(known)] = known
        start = starts[log_joint(likelihood, r, theta, starts).argmax()]
        mode, root = find_mode(likelihood, r, theta, start, None, settled, patience)
        (axes, steepness), still = _principal_axes(root), np.zeros((len(x), len(mode)))
        fits.append(NoiseFit(axes, axes @ mode, -np.log(steepness), still, still))
    return fits


def _principal_axes(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ties and signs are settled by rule. Left to rounding, they would change a seed's draws."""
    ramp = np.linspace(1, 2, len(root))
    vectors, steepness, _ = np.linalg.svd(root * (1 + _TIE_BREAK * ramp[:, None]))
    return (vectors * np.copysign(1, np.sqrt(ramp) @ vectors)).T.copy(), steepness


def follow(
    likelihood: Likelihood, x: np.ndarray, scale: np.ndarray, fits: Sequence[NoiseFit]
) -> list[NoiseFit]:
    """These fits at x with their `shift` and `stretch`. `scale` is a typical change in x."""
    steps, followed = 0.02 * scale, []
    around = likelihood.theta(x + np.stack([np.diag(steps), -np.diag(steps)]))
    for r, fit in enumerate(fits):
        shift, stretch = np.zeros((2, *fit.shift.shape))
        own = likelihood.own(r)
        shift[own], stretch[own] = _follow(likelihood, r, fit, around[:, own, r], steps[own])
        followed.append(fit._replace(shift=shift, stretch=stretch))
    return followed


def log_joint(likelihood: Likelihood, r: int, theta: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """log P(Y, noise | theta), less the constant of the noises' density."""
    return likelihood.densities(r, theta, noises) - 0.5 * np.einsum("ij,ij->i", noises, noises)


def finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < 1e50, values, 0.0)


def find_mode(
    likelihood: Likelihood,
    r: int,
    theta: np.ndarray,
    noise: np.ndarray,
    root: np.ndarray | None = None,
    settled: float = _SETTLED,
    patience: int = _PATIENCE,
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method. Returns the mode, and the Cholesky factor of the curvature there.

    `root` is that factor at a theta nearby, if one is known.
    """
    if root is not None:
        noise = _approach_mode(likelihood, r, theta, noise, root)[0]
    for _ in range(patience):
        root = _curvature_root(finite(likelihood.bends(r, theta, noise)))
        noise, gain = _approach_mode(likelihood, r, theta, noise, root)
        if not gain > settled:
            break
    assert root is not None
    return noise, root


def _approach_mode(
    likelihood: Likelihood, r: int, theta: np.ndarray, noise: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, float]:
    """A few steps with one curvature, which is dear. Returns the point and the height gained."""
    from scipy.linalg.lapack import dpotrs

    total = 0.0
    for _ in range(3):
        slope = finite(likelihood.slopes(r, theta, noise)[0]) - noise
        step = dpotrs(root, slope, lower=True)[0]
        if step @ slope < _NEGLIGIBLE:
            return noise + step, total + 0.5 * float(step @ slope)
        tried = noise + _STEP_LENGTHS * step
        heights = log_joint(likelihood, r, theta, tried)
        noise, gain = tried[heights.argmax()], float(heights.max()) - float(heights[0])
        total += gain
        if not gain > _NEGLIGIBLE:
            break
    return noise, total


def _curvature_root(bends: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dpotrf

    unit = np.eye(len(bends))
    if dpotrf((1 - _LEAST_CURVATURE) * unit - bends, lower=True)[1]:  # too flat in some direction
        sizes, axes = np.linalg.eigh(unit - bends)
        sizes = np.maximum(np.abs(sizes), max(_LEAST_CURVATURE, 1e-12 * np.abs(sizes).max()))
        bends = unit - (axes * sizes) @ axes.T
    return dpotrf(unit - bends, lower=True)[0]


def _follow(
    likelihood: Likelihood, r: int, fit: NoiseFit, thetas: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`shift` and `stretch`, by central differences over `thetas[side, coefficient]`."""
    sd, size, rows = np.exp(fit.log_sd), len(fit.mean), thetas.reshape(-1, thetas.shape[-1])
    slopes = likelihood.slopes(r, rows, np.tile(fit.centre, (len(rows), 1)))
    above, below = np.split(finite(slopes) @ fit.axes.T, 2)
    moves = 0.5 * (above - below) * sd**2
    centres = fit.centre + np.concatenate([moves, -moves]) @ fit.axes
    spokes = sd[:, None] * fit.axes
    points = centres + np.concatenate([np.zeros((1, size)), spokes, -spokes])[:, None]
    with np.errstate(all="ignore"):
        heights = log_joint(likelihood, r, rows, points.reshape(-1, size)).reshape(-1, len(rows))
        bend = 2 * heights[0] - heights[1 : size + 1] - heights[size + 1 :]
        above, below = np.split(np.log(np.maximum(bend, 0.1)).T, 2)
        return moves / steps[:, None], finite(-0.25 * (above - below) / steps[:, None])
