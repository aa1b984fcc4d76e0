from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from basta._warnings import ConvergenceWarning
from basta.mcmc import Block, Settings, strict
from basta.mcmc.pool import ChainPool
from basta.mcmc.strict import StrictRule, ThinningBuffer, run_strict


@dataclass(frozen=True)
class Scripted:
    """Independent normal draws, shifted by 10 in the first chain for the steps `astray`."""

    sds: tuple = (1, 1, 1)
    astray: range = range(0)
    names = ("x",)
    jumps = np.ones(1)

    def start(self, chain, rng):
        return chain, 0

    def advance(self, state, rng, keep):
        chain, done = state
        steps = done + 1 + np.arange(len(keep))
        away = (chain == 0) & (steps >= self.astray.start) & (steps < self.astray.stop)
        draws = self.sds[chain] * rng.standard_normal(len(keep)) + 10 * away
        # The step number stands in for the log-posterior, to show which steps were kept.
        return Block((chain, steps[-1]), draws[keep, None], 1.0 * steps[keep], *np.ones((2, 1)))

    def adapt(self, blocks, rng):
        return self, 0


SETTINGS = Settings(nsim=3, seed=1, parallel=False)


def normal_chains(means, sds):
    draws = np.random.default_rng(0).standard_normal((len(sds), 20_000, 1))
    return draws * np.array(sds)[:, None, None] + np.array(means)[:, None, None]


def test_factors_match_their_closed_forms():
    draws = normal_chains([-1, 0, 1], [1, 1, 1])
    assert strict.rhat_variance(draws) == pytest.approx(np.sqrt(2), rel=0.01)
    grid = np.linspace(0, 4, 4001)
    upper = np.interp(0.9, sum(stats.norm.cdf(grid, mean) for mean in (-1, 0, 1)) / 3, grid)
    assert strict.rhat_interval(draws) == pytest.approx(upper / stats.norm.ppf(0.9), rel=0.01)


def test_rhat_80_catches_a_narrow_chain_that_rhat_v_misses():
    factors = strict.scale_reductions(normal_chains([0, 0, 0], [1, 1, 0.1]), ["x"])
    assert factors.loc["x", "RhatV"] < 1.001
    assert factors.loc["x", "Rhat80"] > 1.1


def test_one_wide_chain_passes_both_factors_but_not_the_rule():
    factors = strict.scale_reductions(normal_chains([0, 0, 0], [1, 1, 5]), ["x"])
    assert (factors.loc["x", ["RhatV", "Rhat80"]] < 1.1).all()
    assert strict.failing(factors) == ["x"]


def test_a_parameter_that_never_moves_fails():
    assert strict.failing(strict.scale_reductions(np.ones((3, 50, 1)), ["x"])) == ["x"]


def test_the_published_rule_stops_at_the_tenth_check_and_never_holds_10000_draws(monkeypatch):
    held = []

    def join(pair, join=strict.join):
        held.append(sum(len(block.draws) for block in pair))
        return join(pair)

    monkeypatch.setattr(strict, "join", join)
    chains = run_strict(Scripted(), SETTINGS)
    assert chains.converged
    assert chains.settings["niter"] == 500_000
    assert 9_900 < 3 * max(held) <= 10_000
    np.testing.assert_array_equal(chains.log_posterior, np.tile(chains.steps, (3, 1)))
    assert {"RhatV", "Rhat80", "Rhat"} <= set(chains.diagnostics)


@given(st.integers(24, 200), st.lists(st.integers(1, 700), min_size=1, max_size=5))
def test_the_buffer_holds_evenly_spaced_steps_up_to_the_newest(size, strides):
    buffer = ThinningBuffer(size, 3)
    with ChainPool(Scripted(), SETTINGS) as pool:
        for step in np.cumsum(strides):
            buffer.fill(pool, step)
            kept = buffer.blocks[0].log_posterior
            np.testing.assert_array_equal(kept, np.arange(buffer.first, step + 1, buffer.thinning))
            assert 3 * len(kept) <= size


def test_a_failed_check_restarts_the_count():
    rule = StrictRule(interval=1000, checks=4, buffer=3000)
    assert run_strict(Scripted(), SETTINGS, rule).settings["niter"] == 4000
    chains = run_strict(Scripted(astray=range(2001, 3001)), SETTINGS, rule)
    assert chains.converged
    assert chains.settings["niter"] >= 7000


def test_chains_that_differ_only_in_spread_never_stop():
    rule = StrictRule(interval=1000, checks=2, max_niter=5000)
    with pytest.warns(ConvergenceWarning, match="5,000 iterations: the chains disagree on x"):
        assert not run_strict(Scripted(sds=(1, 1, 0.1)), SETTINGS, rule).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_strict(Scripted(), Settings(niter=100)), "chooses niter"),
        (lambda: run_strict(Scripted(), Settings(nsim=1)), "2 or more"),
        (lambda: run_strict(Scripted(), SETTINGS, StrictRule(buffer=20)), "too small"),
        (lambda: StrictRule(max_niter=1000), "Raise max_niter"),
        (lambda: StrictRule(checks=0), "checks must be"),
    ],
)
def test_impossible_settings_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
