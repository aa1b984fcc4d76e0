"""Metropolis steps whose proposals leave a mixture of Student t distributions, q, unchanged.

A move of size 1 is a fresh draw from q. A smaller move of size s picks the component that the
current point u probably came from, and in that component's whitened coordinates proposes

    z′ = √(1 − s²)·z + s·(noise of the component's current scale).

As s shrinks this becomes adaptive Metropolis with a local covariance. Every size is reversible
with respect to q (Tran, Pitt & Kohn 2016), so all are accepted by one ratio: that of p/q.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from basta._compile import kernel
from basta.mcmc.mixture import Normals, factorise
from basta.mcmc.target import LogDensity
from basta.mcmc.transforms import Space, constrain

SIZES = np.array([1, 0.8, 0.55, 0.35, 0.2, 0.1, 0.04, 0.01])
TRIED, ACCEPTED, TRAVELLED = range(3)
_GUARD_WEIGHT, _GUARD_DEGREES, _GUARD_WIDENING = 0.04, 4.0, 1.5


class Proposal(NamedTuple):
    weights: np.ndarray  # [component]
    log_scales: np.ndarray  # log of weight times normalising constant
    degrees: np.ndarray
    means: np.ndarray
    factors: np.ndarray  # Cholesky
    whiteners: np.ndarray  # their inverses
    size_chances: np.ndarray  # [move size]
    moves_per_step: int


def make_proposal(normals: Normals, size_chances: np.ndarray, moves_per_step: int) -> Proposal:
    """Give each normal t tails, and add one wide component to guard the tails of the whole."""
    mean, covariance = normals.overall()
    size = len(mean)
    weights = np.append((1 - _GUARD_WEIGHT) * normals.weights, _GUARD_WEIGHT)
    # In many dimensions a fixed number of degrees would put most draws at the wrong radius.
    degrees = np.append(np.full(len(normals.weights), 8.0 + 2 * size), _GUARD_DEGREES)
    factors, whiteners, log_determinants = factorise(
        np.vstack([normals.covariances, _GUARD_WIDENING * covariance[None]])
    )
    constants = gammaln((degrees + size) / 2) - gammaln(degrees / 2) - size / 2 * np.log(degrees)
    log_scales = np.log(weights) + constants - log_determinants
    means = np.vstack([normals.means, mean])
    return Proposal(
        weights, log_scales, degrees, means, factors, whiteners, size_chances, moves_per_step
    )


@kernel
def _pick(chances: np.ndarray, uniform: float) -> int:
    for k in range(len(chances) - 1):
        uniform -= chances[k]
        if uniform < 0:
            return k
    return len(chances) - 1


@kernel
def _locate(proposal: Proposal, u: np.ndarray, z: np.ndarray, shares: np.ndarray) -> float:
    """log q(u). Fills each component's whitened u, and its share of q."""
    peak = -math.inf
    for k in range(len(shares)):
        radius = 0.0
        for i in range(len(u)):
            value = 0.0
            for j in range(i + 1):
                value += proposal.whiteners[k, i, j] * (u[j] - proposal.means[k, j])
            z[k, i] = value
            radius += value * value
        degrees = proposal.degrees[k]
        shares[k] = proposal.log_scales[k] - (degrees + len(u)) / 2 * math.log(1 + radius / degrees)
        peak = max(peak, shares[k])
    density = 0.0
    for k in range(len(shares)):
        shares[k] = math.exp(shares[k] - peak)
        density += shares[k]
    for k in range(len(shares)):
        shares[k] /= density
    return peak + math.log(density)


@kernel
def _propose(
    proposal: Proposal,
    size: float,
    z: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    u: np.ndarray,
) -> None:
    k = _pick(proposal.weights if size == 1 else shares, rng.random())
    count = radius = proposal.degrees[k]
    if size < 1:
        count += len(u)
        for i in range(len(u)):
            radius += z[k, i] * z[k, i]
    noise = size * math.sqrt(radius / (2 * rng.standard_gamma(count / 2)))
    for i in range(len(u)):
        u[i] = proposal.means[k, i]
    for j in range(len(u)):
        moved = math.sqrt(1 - size * size) * z[k, j] + noise * rng.standard_normal()
        for i in range(j, len(u)):
            u[i] += proposal.factors[k, i, j] * moved


@kernel
def take_steps(
    log_density: LogDensity,
    data: Any,
    space: Space,
    proposal: Proposal,
    u: np.ndarray,
    rng: np.random.Generator,
    keep: np.ndarray,
    draws: np.ndarray,
    log_posterior: np.ndarray,
    tally: np.ndarray,
) -> np.ndarray:
    """Step from `u`, which is overwritten, and return the last position."""
    components = len(proposal.weights)
    x, new_u = np.empty(len(u)), np.empty(len(u))
    z, new_z = np.empty((components, len(u))), np.empty((components, len(u)))
    shares, new_shares = np.empty(components), np.empty(components)
    log_jacobian = constrain(space, u, x)
    current = log_density(x, data)
    log_weight = current + log_jacobian - _locate(proposal, u, z, shares)
    kept = 0
    for step in range(len(keep)):
        for _ in range(proposal.moves_per_step):
            move = _pick(proposal.size_chances, rng.random())
            _propose(proposal, SIZES[move], z, shares, rng, new_u)
            tally[TRIED, move] += 1
            log_jacobian = constrain(space, new_u, x)
            if log_jacobian == -math.inf:
                continue
            proposed = log_density(x, data)
            new_weight = proposed + log_jacobian - _locate(proposal, new_u, new_z, new_shares)
            if math.log(1 - rng.random()) <= new_weight - log_weight < math.inf:
                tally[ACCEPTED, move] += 1
                for i in range(len(u)):  # in the guard's coordinates, which span the whole target
                    distance = new_z[components - 1, i] - z[components - 1, i]
                    tally[TRAVELLED, move] += distance * distance
                current, log_weight = proposed, new_weight
                u, new_u, z, new_z, shares, new_shares = new_u, u, new_z, z, new_shares, shares
        if keep[step]:
            constrain(space, u, draws[kept])
            log_posterior[kept] = current
            kept += 1
    return u
