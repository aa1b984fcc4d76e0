"""The default sampler: it learns the shape of the posterior, then proposes from that shape.

Each chain climbs from its own dispersed start to a peak. Normals fitted at the peaks make the first
proposal. Rounds of tuning then refit a mixture to the chains' draws, and favour the move sizes that
travel furthest. Tuning ends before iteration 1, so the kept draws come from a fixed Markov chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basta.mcmc import moves
from basta.mcmc.convergence import bulk_ess
from basta.mcmc.mixture import Normals, fit_normals
from basta.mcmc.modes import Mode, find_mode, laplace_covariance
from basta.mcmc.sampler import Block
from basta.mcmc.target import Target
from basta.mcmc.transforms import unconstrain

_MOST_ROUNDS = 9
_NEGLIGIBLE_PEAK = 12.0  # log mass below the largest
_FIRST_CHANCES = np.array([0.5, 0.12, 0.1, 0.08, 0.07, 0.05, 0.04, 0.04])


class _State(NamedTuple):
    position: np.ndarray
    mode: Mode
    tally: np.ndarray  # of the current round of tuning
    round: int


@dataclass(frozen=True)
class AdaptiveSampler:
    """Needs only the log-density. `AdaptiveSampler(target)` is ready to run."""

    target: Target
    _shape: Normals | None = None
    _peaks: Normals | None = None
    _chances: tuple[float, ...] = tuple(_FIRST_CHANCES)
    _moves_per_step: int = 1
    _round: int = 0
    _round_steps: int = 0

    @property
    def names(self) -> tuple[str, ...]:
        return self.target.names

    @property
    def jumps(self) -> np.ndarray:
        """The sd of the proposal, on the natural scale."""
        assert self._shape is not None
        mean, covariance = self._shape.overall()
        step = 1e-3 * np.sqrt(np.diag(covariance))
        return 1e3 * np.abs(self.target.natural(mean + step) - self.target.natural(mean))

    @cached_property
    def _proposal(self) -> moves.Proposal:
        assert self._shape is not None and self._peaks is not None
        shape = self._shape
        if len(self._peaks.weights) > 1:  # a peak that the chains have left must stay in reach
            weights = np.append(0.95 * shape.weights, 0.05 * self._peaks.weights)
            shape = Normals(weights, *map(np.vstack, zip(shape[1:], self._peaks[1:], strict=True)))
        return moves.make_proposal(shape, np.array(self._chances), self._moves_per_step)

    def start(self, chain: int, rng: np.random.Generator) -> _State:
        mode = find_mode(self.target, self.target.dispersed_start(chain, rng))
        offsets = 2 * mode.scales * rng.standard_normal((8, len(mode.scales)))
        nearby = mode.position + offsets * np.linspace(1, 0, 8)[:, None]
        plausible = self.target.evaluate(nearby) > mode.log_density - 10 * len(mode.scales)
        return _State(nearby[plausible.argmax()], mode, np.zeros((3, len(moves.SIZES))), 0)

    def advance(self, state: _State, rng: np.random.Generator, keep: np.ndarray) -> Block:
        size = len(self.names)
        before = state.tally * (state.round == self._round)
        tally = before.copy()
        draws, log_posterior = np.empty((keep.sum(), size)), np.empty(keep.sum())
        arguments = (state.position.copy(), rng, keep, draws, log_posterior, tally)
        position = self.target.run(moves.take_steps, self.target.space, self._proposal, *arguments)
        tried, accepted, _ = (tally - before).sum(axis=1)
        state = _State(position, state.mode, tally, self._round)
        return Block(state, draws, log_posterior, np.full(size, accepted), np.full(size, tried))

    def adapt(
        self, blocks: Sequence[Block], rng: np.random.Generator
    ) -> "tuple[AdaptiveSampler, int]":
        size = len(self.names)
        if self._shape is None:
            peaks = _normals_at_peaks(self.target, [block.state.mode for block in blocks])
            steps = max(100, (1000 + 100 * size) // len(blocks))
            return replace(self, _shape=peaks, _peaks=peaks, _round=1, _round_steps=steps), steps
        draws = np.stack([block.draws for block in blocks])
        if self._round == 1:
            draws = draws[:, draws.shape[1] // 5 :]
        draws = unconstrain(self.target.space, draws)
        sizes = np.maximum(bulk_ess(draws), 1)
        typical = float(np.median(sizes))
        tuned = replace(
            self,
            _shape=fit_normals(draws, typical, self._shape, rng),
            _chances=_size_chances(np.sum([block.state.tally for block in blocks], axis=0)),
            _round=self._round + 1,
        )
        moves_per_draw = self._round_steps * len(blocks) / sizes.min()
        # The worse the proposal, the more there is to gain from fitting it well.
        wanted = (200 + 10 * size) * (1 if moves_per_draw < 8 else 2)
        if sizes.min() > wanted or self._round >= _MOST_ROUNDS:
            return replace(tuned, _moves_per_step=int(np.clip(moves_per_draw / 6, 1, 2 * size))), 0
        steps = int(self._round_steps * (2 if sizes.min() < wanted / 2 else 1.5))
        return replace(tuned, _round_steps=steps), steps


def _normals_at_peaks(target: Target, modes: Sequence[Mode]) -> Normals:
    """One normal for each distinct peak that holds a share of the posterior."""
    found: list[tuple[float, np.ndarray, np.ndarray]] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        gaps = [(mode.position - mean, covariance) for _, mean, covariance in found]
        if all(gap @ np.linalg.solve(covariance, gap) > 1 for gap, covariance in gaps):
            covariance = laplace_covariance(target, mode)
            log_mass = mode.log_density + np.linalg.slogdet(covariance)[1] / 2
            found.append((log_mass, mode.position, covariance))
    log_masses, means, covariances = map(np.array, zip(*found, strict=True))
    kept = log_masses > log_masses.max() - _NEGLIGIBLE_PEAK
    weights = np.maximum(np.exp(log_masses[kept] - log_masses.max()), 0.05)
    return Normals(weights / weights.sum(), means[kept], covariances[kept])


def _size_chances(tally: np.ndarray) -> tuple[float, ...]:
    """Favour the moves that travel furthest, and keep some small ones to free a stuck chain."""
    tried = tally[moves.TRIED] + 1
    travel = tally[moves.TRAVELLED] / tried + 1e-12
    rate = tally[moves.ACCEPTED] / tried
    favoured = (travel / travel.max()) ** 3
    rescuers = travel * (rate > min(max(0.4, rate[0] + 0.1), 0.99 * rate.max())) + 1e-12
    chances = 0.84 * favoured / favoured.sum() + 0.12 * rescuers / rescuers.sum() + 0.005
    return tuple(chances / chances.sum())
