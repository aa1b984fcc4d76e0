"""Annealed importance sampling (Neal 2001), for replicates whose plain weights degenerate.

Strong process noise or very large counts leave the noises far from normal. Each draw is then led
from the proposal to the posterior through many distributions between them, and gathers its weight
on the way. The draws stay independent, so their weights give an honest error.
"""

import numpy as np

from basta.mckl.proposal import Proposal

_DRAWS, _ACCEPTANCE = 200, 0.3


def anneal(
    proposal: Proposal, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The final noises and their log weights, on the scale of `Proposal.weigh`."""
    u = rng.standard_normal((_DRAWS, len(proposal.centre)))
    noises, heights = proposal.weigh(u)
    logs, fresh, heats = np.zeros(_DRAWS), 0.5, np.linspace(0, 1, steps + 1) ** 2
    for heat, rise in zip(heats[1:], np.diff(heats), strict=True):
        logs += rise * heights
        moved = proposal.walk(u, noises, heights, fresh, rng, heat)
        fresh = min(1.0, fresh * np.exp(0.5 * (moved - _ACCEPTANCE)))
    return noises, logs
