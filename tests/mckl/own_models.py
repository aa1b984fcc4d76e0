"""Models written as a user would write them, from public names only."""

import math

import numba
import numpy as np
import pandas as pd
from scipy.stats import poisson

from basta import mckl


@numba.njit
def daphnia_numbers(theta, noise, days):
    founders, birth, crowding, maturing, survival, spread = theta[:6]
    juveniles, adults, today = 0.0, founders, 0
    numbers = np.empty((len(days), 2))
    for row in range(len(days)):
        fecundity = birth * math.exp(spread * noise[row])
        for _ in range(today, int(days[row])):
            born = fecundity * adults * math.exp(-(juveniles + adults) / crowding)
            adults = survival * (adults + maturing * juveniles)
            juveniles = survival * (1 - maturing) * juveniles + born
        today = int(days[row])
        numbers[row, 0], numbers[row, 1] = juveniles, adults
    return numbers


class Daphnia(mckl.Model):
    """Juveniles and adults, with crowded births that vary from one sample to the next."""

    columns = ("juveniles", "adults")
    parameters = (
        mckl.Parameter("founders", 5, lower=0, log=True),
        mckl.Parameter("birth", 0.8, lower=0, log=True),
        mckl.Parameter("crowding", 400, lower=0, log=True),
        mckl.Parameter("maturing", 0.1, lower=0, upper=1),
        mckl.Parameter("survival", 0.85, lower=0, upper=1),
        mckl.Parameter("spread", 0.5, lower=0),
        mckl.Parameter("dispersion", 0.2, lower=0),
    )

    def noise_size(self, days):
        return len(days)

    @staticmethod
    def trajectory(theta, noise, days, counts):
        return daphnia_numbers(theta, noise, days)

    @staticmethod
    def log_density(theta, noise, days, counts):
        numbers, total = daphnia_numbers(theta, noise, days), 0.0
        for row in range(len(days)):
            for stage in range(2):
                count, mean = counts[row, stage], numbers[row, stage]
                total += mckl.negative_binomial_log_density(count, mean, theta[6])
        return total


def read_daphnia(folder):
    """The mesocosms of Searle et al. (2016), whose `day` numbers the samples."""
    table = pd.read_csv(folder / "daphnia_dentifera_only.csv")
    names = {"parasite": "treatment", "dent.juv": "juveniles", "dent.adult": "adults"}
    return table.rename(columns=names).assign(day=5 * table["day"] + 2)


class Tanks(mckl.Model):
    """Poisson counts around a lognormal level for each tank. Quadrature gives its likelihood."""

    columns = ("count",)
    parameters = (mckl.Parameter("level", 1), mckl.Parameter("variance", 0.3, lower=0))

    def noise_size(self, days):
        return 1

    @staticmethod
    def log_density(theta, noise, days, counts):
        mean, total = math.exp(theta[0] + math.sqrt(theta[1]) * noise[0]), 0.0
        for count in counts[:, 0]:
            total += mckl.poisson_log_density(count, mean)
        return total

    def draw(self, theta, days, rng):
        return rng.poisson(rng.lognormal(theta[0], math.sqrt(theta[1])), len(days))


def exact_tanks(table, level, variance):
    z = np.linspace(-7, 7, 701)
    means = np.exp(level + math.sqrt(variance) * z)
    counts = table.pivot(index="replicate", columns="day", values="count").to_numpy()
    logs = np.nansum(poisson.logpmf(counts[:, :, None], means), axis=1) - z**2 / 2
    return np.log(np.trapezoid(np.exp(logs), z) / math.sqrt(2 * math.pi)).sum()
