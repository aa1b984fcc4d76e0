import numpy as np
import pytest
from scipy import stats

from basta.mcmc.chains import Chains
from basta.mcmc.convergence import diagnose
from basta.result import BastaResult
from basta.result.estimates import MaximumLikelihood

AWKWARD = "<b>$x_$"
NAMES = ("mean.a", f"mean.{AWKWARD}")


class Means(BastaResult):
    """Two normal means with unit variance and flat priors: everything has a closed form."""

    def _loglik(self, values):
        return -0.5 * np.sum((self._state["y"] - values) ** 2 + np.log(2 * np.pi))

    def _pointwise_loglik(self):
        return stats.norm.logpdf(self._state["y"], self._pooled[:, None]).sum(axis=2)


def chains_of(draws, names=NAMES, log_posterior=None, converged=True):
    kept = draws.shape[1]
    return Chains(
        names=names,
        draws=draws,
        log_posterior=np.zeros(draws.shape[:2]) if log_posterior is None else log_posterior,
        steps=np.arange(1, kept + 1),
        update_rate=np.ones(len(names)),
        jumps=np.ones(len(names)),
        settings={"niter": kept, "burnin": 1, "thinning": 1, "nsim": len(draws), "seed": 2**70},
        converged=converged,
        diagnostics=diagnose(draws, names),
    )


@pytest.fixture(scope="session")
def sampled():
    rng = np.random.default_rng(1)
    y = rng.normal([1.0, -2.0], size=(25, 2))
    draws = rng.normal(y.mean(axis=0), 0.2, size=(4, 1000, 2))
    log_posterior = -12.5 * ((draws - y.mean(axis=0)) ** 2).sum(axis=2)
    return Means(chains_of(draws, log_posterior=log_posterior), {"group": AWKWARD}, {"y": y})


@pytest.fixture(scope="session")
def maximised():
    fit = MaximumLikelihood(NAMES, np.array([1.0, 2.0]), np.diag([4.0, 0.25]), logLik=-10.0, n=13)
    return BastaResult(fit, {"link": "log"})
