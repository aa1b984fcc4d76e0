"""Eggs, juveniles and adults in daily cohorts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from basta._arguments import finite_number
from basta._lanes import WIDTH, padded
from basta.mckl import cohorts
from basta.mckl.data import Experiment
from basta.mckl.likelihood import NUDGE, Likelihood
from basta.mckl.model import Model, Parameter
from basta.mckl.priors import Exponential, Normal, Prior, Uniform
from basta.mckl.space import coordinates, fold, values_and_slopes
from datacheck.errors import DataError, checked_arguments

_LAST_DAY = 365


class StageModel(Model):
    """A population of eggs, juveniles and adults, counted with Poisson error.

    Each day adults lay, every stage survives (new eggs too), cohorts mature, and counts are taken.

    A replicate's eggs per adult per day are lognormal, with mean `mu_beta` and sd `sigma_beta`.
    Daily survival is logistic(logit(S) + b·z), with z ~ Normal(0, 1) afresh for each replicate, day
    and stage; the stages have `S_E`, `S_J`, `S_A` and `b_E`, `b_J`, `b_A`. A stage lasts j days
    with probability max(0, 2 − |j − L|)/4, where L is `L_E` or `L_J`.

    `initial` gives the eggs, juveniles and adults on day 0, all new to their stage, and `sampled`
    the fraction of each that is counted. The parameters and priors are those of de Valpine (2003,
    appendix); the dynamics are this package's reconstruction.
    """

    columns = ("eggs", "juveniles", "adults")
    parameters = (
        Parameter("mu_beta", 4, lower=0, prior=Normal(4, 100), log=True),
        Parameter("sigma_beta", 0.5, lower=0, prior=Exponential(100)),
        *(Parameter(f"S_{stage}", 0.85, lower=0, upper=1, prior=Uniform()) for stage in "EJA"),
        *(Parameter(f"b_{stage}", 0.3, lower=0, prior=Exponential(100)) for stage in "EJA"),
        *(Parameter(f"L_{stage}", 4.5, lower=2, prior=Exponential(100)) for stage in "EJ"),
    )
    _even = ("sigma_beta", "b_E", "b_J", "b_A")

    @checked_arguments
    def __init__(
        self,
        *,
        initial: Sequence[float] = (0, 0, 10),
        sampled: Sequence[float] = (1, 1, 1),
        by_treatment: str | Sequence[str] | None = (),
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        super().__init__(by_treatment=by_treatment, fixed=fixed, priors=priors)
        self.initial = _three("initial", initial, math.inf, "numbers of 0 or more")
        self.sampled = _three("sampled", sampled, 1, "fractions from 0 to 1")

    def noise_size(self, days: np.ndarray) -> int:
        """One noise for fecundity, then one for eggs, juveniles and adults on each day."""
        return 1 + 3 * int(max(days))

    def draw(self, theta: np.ndarray, days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Poisson counts of one new replicate; NaN for a stage that is not sampled."""
        if days[0] < 0 or not 1 <= days[-1] <= _LAST_DAY or (days % 1).any():
            raise ValueError(f"days must be whole numbers from 0 to {_LAST_DAY}.")
        expected = self._expected(theta, rng.standard_normal((1, self.noise_size(days))), days)[0]
        if not expected.max() < 1e15:
            raise ValueError(
                "These parameters give numbers too large or too small to count. Use fewer "
                "days, or less extreme fecundity and survival."
            )
        return np.where(np.array(self.sampled) > 0, rng.poisson(expected), np.nan)

    def _expected(self, theta: np.ndarray, noises: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Expected counts [draw, day, stage]."""
        blank = np.zeros((1, 3, (noises.shape[1] + 2) // 3, WIDTH))
        census = cohorts.Census(np.array(self.initial), blank, blank, np.zeros((1, WIDTH)))
        numbers = cohorts.evaluate(
            theta[None], np.ascontiguousarray(noises), census, 0, False, True
        )[3]
        return numbers[:, :, days.astype(int)].transpose(0, 2, 1) * self.sampled

    def _arguments(self) -> dict[str, Any]:
        return {"initial": self.initial, "sampled": self.sampled, **super()._arguments()}

    def _uncounted(self) -> tuple[str, ...]:
        return tuple(name for name, f in zip(self.columns, self.sampled, strict=True) if f == 0)

    def _check_data(self, experiment: Experiment) -> None:
        days = experiment.days
        if (wrong := (days < 0) | (days % 1 > 0) | (days > _LAST_DAY)).any():
            raise DataError(
                f"Column {experiment.time!r} must hold whole days from 0 to {_LAST_DAY}, counted "
                f"from the start of the experiment, but has {experiment.name_row(wrong.argmax())}."
            )
        if not np.isfinite(experiment.counts[days > 0]).any():
            raise DataError("There are no counts after day 0, and day 0 is given by initial=.")
        for name, counts in zip(self.columns, experiment.counts.T, strict=True):
            if name in self._uncounted() and (counts > 0).any():
                raise DataError(
                    f"sampled={self.sampled} says that no {name} were counted, but there are some "
                    f"at {experiment.name_row(np.argmax(counts > 0))}. Correct sampled=."
                )


def _three(name: str, given: Any, most: float, kind: str) -> tuple[float, ...]:
    if np.ndim(given) == 1 and len(given) == 3:
        values = tuple(finite_number(name, value) for value in given)
        if min(values) >= 0 and 0 < max(values) <= most:
            return values
    raise ValueError(
        f"{name} must be three {kind}, not all 0, for eggs, juveniles and adults; got {given!r}."
    )


class StageLikelihood(Likelihood):
    """`abreast` holds eight replicates to a group; `alone` holds each in all eight lanes."""

    model: StageModel
    has_gradient = True

    def __init__(self, model: StageModel, experiment: Experiment) -> None:
        from scipy.special import gammaln, xlogy

        super().__init__(model, experiment)
        self.sizes[:] = self.sizes.max()
        shape = padded(len(self.sizes)), 3, int(experiment.days.max()) + 1
        counts, sampled = np.zeros(shape), np.zeros(shape)
        for r in self.replicates:
            days, own = experiment.series(r)
            counts[r][:, days.astype(int)] = np.nan_to_num(own).T
            sampled[r][:, days.astype(int)] = (np.isfinite(own) * model.sampled).T
        constant = (xlogy(counts, sampled) - gammaln(counts + 1)).sum(axis=(1, 2))
        parts, initial = (counts, sampled, constant), np.array(model.initial)
        self.abreast = cohorts.Census(initial, *map(in_lanes, parts))
        self.alone = cohorts.Census(initial, *(in_lanes(part.repeat(WIDTH, 0)) for part in parts))

    def densities(self, replicate: int, theta: np.ndarray, noises: np.ndarray) -> np.ndarray:
        return self._evaluate(replicate, theta, noises, False)[0]

    def slopes(self, replicate: int, theta: np.ndarray, noises: np.ndarray) -> np.ndarray:
        return self._evaluate(replicate, theta, noises, True)[1]

    def slopes_along(
        self, replicate: int, theta: np.ndarray, noises: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        return self.slopes(replicate, theta, noises) @ directions.T

    def bends(self, replicate: int, theta: np.ndarray, noise: np.ndarray) -> np.ndarray:
        slopes = self.slopes(
            replicate, theta, noise + NUDGE * np.eye(len(noise) + 1, len(noise), -1)
        )
        with np.errstate(all="ignore"):
            changes = (slopes[1:] - slopes[0]) / NUDGE
            return 0.5 * (changes + changes.T)

    def trajectories(self, replicate: int, theta: np.ndarray, noises: np.ndarray) -> np.ndarray:
        return self.model._expected(theta, noises, self.experiment.series(replicate)[0])

    def impossible(self, x: np.ndarray) -> np.ndarray:
        """Which counts [row, stage] are of animals that cannot exist yet, or any longer."""
        quiet = np.zeros((1, self.sizes[0]))
        expected = [self.trajectories(r, own, quiet)[0] for r, own in enumerate(self.theta(x))]
        return (self.experiment.counts > 0) & (np.concatenate(expected) == 0)

    def nearest_corners(self, x: np.ndarray) -> np.ndarray:
        """A stage's durations change their support where its L is a whole number."""
        lengths = np.array([each.name in ("L_E", "L_J") for each in self.parameters])
        whole = np.maximum(np.round(values_and_slopes(self.space, x)[0]), 3)
        return np.where(lengths, coordinates(self.space, whole), math.inf)

    def probe(self, x: np.ndarray) -> None:
        wrong = np.argwhere(self.impossible(x))
        if len(wrong):
            row, stage = wrong[0]
            raise DataError(
                f"Column {self.model.columns[stage]!r} has {self.experiment.counts[row, stage]:g} "
                f"at {self.experiment.name_row(row)}, when the model can have none: it starts "
                f"from initial={self.model.initial} on day 0, and a stage lasts between L − 2 and "
                "L + 2 days. Check the count, the numbering of days, initial=, and any value of "
                "L_E or L_J in fixed= or start=."
            )

    def start(self, given: dict[int, float]) -> np.ndarray:
        """The best fit without process noise, from a grid of stage lengths."""
        from scipy.optimize import minimize

        x = super().start(given)
        kinds = np.array([each.name for each in self.parameters])
        open_ = ~np.isin(np.arange(len(x)), list(given))
        moving = open_ & ~np.isin(kinds, self.model._even)
        quiet = np.zeros((1, self.sizes[0]))

        def misfit(part: np.ndarray) -> tuple[float, np.ndarray]:
            x[moving] = part
            total, gradient = 0.0, np.zeros(len(x) + len(self.constants))
            for r, theta in enumerate(self.theta(np.where(np.isin(kinds, self.model._even), 0, x))):
                density, _, by_theta, _ = self._evaluate(r, theta, quiet, True)
                total -= density[0]
                gradient[self.index[r]] -= by_theta[0]
            gradient = gradient[: len(x)] * values_and_slopes(self.space, x)[1]
            if not (math.isfinite(total) and np.abs(gradient).max() < 1e50):
                gradient[:] = 0
            return math.log1p(min(total, 1e300)), gradient[moving] / (1 + total)

        if moving.any():
            lengths = [
                L for L in (2.5, 3.5, 4.5, 6.5, 9.5, 14.5, 22.5, 35.5) if quiet.size / 3 + 3 > L
            ]
            grid = []
            for pair in itertools.product(lengths, repeat=2):
                values = np.select(
                    [kinds == "L_E", kinds == "L_J"], pair, values_and_slopes(self.space, x)[0]
                )
                grid.append(coordinates(self.space, values)[moving])
            grid.sort(key=lambda part: misfit(part)[0])
            fits = [
                minimize(
                    misfit, part, jac=True, method="BFGS", options={"maxiter": 60, "gtol": 1e-3}
                )
                for part in grid[:3]
            ]
            x[moving] = min(fits, key=lambda found: found.fun).x
            x = fold(self.space, x)
            x[moving] = np.clip(x, self.space.low + 0.1, self.space.high - 0.1)[moving]
        if "mu_beta" in kinds:
            x[open_ & (kinds == "sigma_beta")] = 0.2 * np.exp(x[kinds == "mu_beta"].mean())
        return x

    def _evaluate(self, replicate: int, theta: np.ndarray, noises: np.ndarray, slopes: bool) -> Any:
        theta = np.ascontiguousarray(theta.reshape(-1, theta.shape[-1]))
        noises = np.ascontiguousarray(noises.reshape(-1, noises.shape[-1]))
        return cohorts.evaluate(theta, noises, self.alone, replicate, slopes, False)


def in_lanes(by_replicate: np.ndarray) -> np.ndarray:
    """[replicate, ...] as [group, ..., lane], padded with zeros."""
    whole = np.zeros((padded(len(by_replicate)), *by_replicate.shape[1:]))
    whole[: len(by_replicate)] = by_replicate
    return np.ascontiguousarray(np.moveaxis(whole.reshape(-1, WIDTH, *whole.shape[1:]), 1, -1))


def from_lanes(by_group: np.ndarray, replicates: int) -> np.ndarray:
    return np.moveaxis(by_group, -1, 1).reshape(-1, *by_group.shape[1:-1])[:replicates]


def bind(model: Model, experiment: Experiment) -> Likelihood:
    if isinstance(model, StageModel):
        if model.log_density is not Model.log_density:
            raise TypeError(
                "StageModel's dynamics cannot be replaced. Subclass mckl.Model instead."
            )
        return StageLikelihood(model, experiment)
    return Likelihood(model, experiment)
