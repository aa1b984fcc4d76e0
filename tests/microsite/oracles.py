"""Slow, plain ways to the same numbers, which share no code with the package."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import stats

MORTALITY = {
    "log": lambda eta: np.exp(-eta),
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "logit": lambda eta: 1 / (1 + np.exp(-eta)),
}


def series(**sites):
    """A census from each site's counts on days 0, 1, ...; None is a day with no visit."""
    rows = [
        {"site": site, "day": day, "count": count}
        for site, counts in sites.items()
        for day, count in enumerate(counts)
        if count is not None
    ]
    return pd.DataFrame(rows)


def enumerated(census, p):
    """The log-likelihood from every path between visits; p(size, age, visit) is the mortality."""
    total = 0.0
    for _, site in census.groupby("site"):
        visits = site.sort_values("day").to_dict("records")
        for a, b in itertools.pairwise(visits):
            sizes, chance = range(a["count"], b["count"] - 1, -1), 0.0
            for unseen in itertools.combinations_with_replacement(sizes, b["day"] - a["day"] - 1):
                path, product = [a["count"], *unseen, b["count"]], 1.0
                for step, (before, after) in enumerate(itertools.pairwise(path)):
                    if before:
                        risk = p(before, a["day"] - visits[0]["day"] + step, a)
                        ways = math.comb(before, after)
                        product *= ways * risk ** (before - after) * (1 - risk) ** after
                chance += product
            total += math.log(chance)
    return total


def thinned(start, end, days, p):
    """With constant mortality, the survivors of a gap are one binomial."""
    return stats.binom.logpmf(end, start, (1 - p) ** days)


def glm(census, formula, link):
    """statsmodels' binomial regression of each day's deaths, for daily visits."""
    import patsy
    import statsmodels.api as sm

    days = census.assign(group_size=census["count"], age=census["day"])
    days["lived"] = days.groupby("site")["count"].shift(-1)
    days = days.dropna(subset="lived")
    days["group_class"] = np.array(["", "1", "2", "3+"])[days["count"].clip(upper=3)]
    design = patsy.dmatrix(formula, days, return_type="dataframe")
    outcomes = np.column_stack([days["count"] - days["lived"], days["lived"]])
    links = sm.families.links
    chosen = {"log": links.Log, "cloglog": links.CLogLog, "logit": links.Logit}[link]()
    model = sm.GLM(outcomes, design, family=sm.families.Binomial(chosen))
    start = np.r_[-2.0, np.zeros(design.shape[1] - 1)]
    return model, model.fit(start_params=start, tol=1e-13)
