"""White & Warner's likelihood: for each series, the share of simulated ones that match it."""

import numpy as np

from basta._compile import inlined, kernel
from basta.microsite.gaps import slot_offset
from basta.microsite.likelihood import Model
from basta.microsite.links import mortality

SIMULATIONS = 100
NO_MATCH = 0.5  # matches credited to a series that has none, whose logarithm would be −inf
_SMALL_GROUP = 12  # up to here, a draw for each animal is quicker than one binomial


@inlined
def _deaths(alive: int, p: float, rng: np.random.Generator) -> int:
    if alive > _SMALL_GROUP:
        return rng.binomial(alive, p)
    died = 0
    for _ in range(alive):
        died += rng.random() < p
    return died


@kernel
def _matches(
    intervals: np.ndarray, p: np.ndarray, simulations: int, rng: np.random.Generator
) -> np.ndarray:
    """Only the simulations that have matched a series so far go on to its next interval."""
    matching = np.full(intervals[-1, 0] + 1, simulations)
    for i in range(len(intervals)):
        series, start, end, days, first = intervals[i]
        still = 0
        for _ in range(matching[series]):
            lost = 0
            for day in range(days):
                slot = first + slot_offset(day, lost, start, end)
                lost += _deaths(start - lost, p[slot], rng)
                if lost > start - end or lost == start:
                    break
            still += lost == start - end
        matching[series] = still
    return matching


class SimulatedLikelihood:
    def __init__(self, model: Model, simulations: int) -> None:
        census = model.census
        series = np.unique(census.column("series"), return_inverse=True)[1]
        columns = [series, *map(census.column, ("start", "end", "days")), census.slots.first]
        self._intervals = np.column_stack(columns)
        self._model, self.simulations = model, simulations

    def matches(self, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How many simulations reproduce each series."""
        p = mortality(self._model.basis @ u, self._model.link)[self._model.row]
        return _matches(self._intervals, p, self.simulations, rng)

    def loglik(self, u: np.ndarray, rng: np.random.Generator) -> float:
        eta = self._model.basis @ u
        if not np.isfinite(eta).all() or (self._model.link == "log" and eta.min() <= 0):
            return -np.inf
        return float(np.log(np.maximum(self.matches(u, rng), NO_MATCH) / self.simulations).sum())
