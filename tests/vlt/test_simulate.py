import numpy as np
import pytest
from scipy import integrate, stats

from basta import vlt


def test_stage_means_are_the_survivors_of_steady_recruitment():
    tows = vlt.simulate(4000, theta=[0.3, 0, 0.1], durations=[2, 3, np.inf], k=np.inf, seed=1)

    def alive(age):
        return 5e4 * np.exp(-0.3 * min(age, 2) - 0.1 * max(age - 5, 0))

    for stage, ages in {"CI": (0, 2), "CII": (2, 5), "CIII": (5, np.inf)}.items():
        expected = integrate.quad(alive, *ages)[0]
        assert abs(tows[stage].mean() - expected) < 4 * np.sqrt(expected / 4000)


def test_counts_are_negative_binomial():
    counts = vlt.simulate(20_000, theta=0, k=0.4, abundance=6, seed=2)["CI"]
    law = stats.nbinom(0.4, 0.4 / 3.4)
    expected = 20_000 * np.r_[law.pmf(np.arange(15)), law.sf(14)]
    assert stats.chisquare(np.bincount(np.minimum(counts, 15)), expected).pvalue > 0.001


def test_totals_are_lognormal_about_abundance_times_effort():
    effort = np.linspace(1, 9, 2000)
    tows = vlt.simulate(2000, k=np.inf, abundance=1e6, spread=0.7, effort=effort, seed=3)
    logs = np.log((tows["CI"] + tows["CII"]) / tows["effort"])
    assert stats.kstest(logs, stats.norm(np.log(1e6), 0.7).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "options, words",
    [
        ({"theta": -0.1}, "theta must be"),
        ({"k": 0}, "k must be"),
        ({"durations": 0}, "longer than zero"),
        ({"recruitment": 5, "abundance": 5}, "not both"),
        ({"theta": 0, "durations": [5, np.inf]}, "never die"),
        ({"effort": [1, 2]}, "each of the 50 tows"),
        ({"stages": ["tow", "CI"]}, "cannot be named"),
        ({"recruitment": 1e30}, "too large"),
    ],
)
def test_impossible_designs(options, words):
    with pytest.raises(ValueError, match=words):
        vlt.simulate(**options)
