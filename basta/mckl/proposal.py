"""A map from standard normal draws u to one replicate's noises, for importance sampling.

Counts pin a few combinations of the noises tightly, and the valley in which those lie bends as
the loose combinations vary. A normal distribution cuts across the bend, and its weights
degenerate. So the tight coordinates are shifted by one Newton step, taken where they are zero:

    noise = centre + (u + shear(loose part of u))·spokes

The shear depends only on coordinates that it leaves alone, so its Jacobian is 1.
"""

import numpy as np

from basta.mckl.laplace import NoiseFit, log_joint
from basta.mckl.likelihood import Likelihood

_TIGHT_LOG_SD, _MOST_TIGHT = -0.4, 12
_LONGEST_SHEAR = 50.0


class Proposal:
    """The first `tight` rows of `spokes` are the tight directions, each one sd long."""

    def __init__(
        self,
        likelihood: Likelihood,
        replicate: int,
        theta: np.ndarray,
        centre: np.ndarray,
        spokes: np.ndarray,
        tight: int,
    ) -> None:
        self._likelihood, self._at = likelihood, (replicate, theta)
        self.centre, self.spokes, self.tight = centre, spokes, tight

    def weigh(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noises for each row of u, and their log weights less log |det spokes|."""
        floor = self._floor(u)
        noises = floor + (u[:, : self.tight] + self._shear(floor)) @ self.spokes[: self.tight]
        heights = log_joint(self._likelihood, *self._at, noises)
        return noises, heights + 0.5 * np.einsum("ij,ij->i", u, u)

    def standardise(self, noises: np.ndarray) -> np.ndarray:
        """The u that `weigh` turns into these noises."""
        u = np.linalg.solve(self.spokes.T, (noises - self.centre).T).T
        u[:, : self.tight] -= self._shear(self._floor(u))
        return u

    def _floor(self, u: np.ndarray) -> np.ndarray:
        return self.centre + u[:, self.tight :] @ self.spokes[self.tight :]

    def _shear(self, floor: np.ndarray) -> np.ndarray:
        if not self.tight:
            return floor[:, :0]
        spokes = self.spokes[: self.tight]
        with np.errstate(all="ignore"):
            step = self._likelihood.slopes_along(*self._at, floor, spokes) - floor @ spokes.T
        return np.clip(np.where(np.isfinite(step), step, 0.0), -_LONGEST_SHEAR, _LONGEST_SHEAR)


def count_tight(fit: NoiseFit) -> int:
    return min(int((fit.log_sd < _TIGHT_LOG_SD).sum()), _MOST_TIGHT, len(fit.log_sd) // 2)


def propose(likelihood: Likelihood, replicate: int, theta: np.ndarray, fit: NoiseFit) -> Proposal:
    spokes = np.exp(fit.log_sd)[:, None] * fit.axes
    return Proposal(likelihood, replicate, theta, fit.centre, spokes, count_tight(fit))
