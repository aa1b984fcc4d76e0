"""How well microsite mortality recovers a known truth. About two and a half CPU minutes.

python benchmarks/microsite_calibration.py
"""

import itertools
import warnings

import numpy as np
import pandas as pd

from basta import microsite

FORMULA = "~ group_size + age"
SAFER = pd.Series({"Intercept": 1.4, "group_size": 0.2, "age": 0.08})
DATA_SETS = 400
# On the log link. Each is a few standard errors on 500 sites.
EFFECTS = {
    "Intercept": 1.6,
    "group_size": 0.15,
    "density": 0.15,
    "age": 0.08,
    "predators": -0.1,
    "rugosity": 0.6,
    "group_class[T.2]": 0.6,
    "group_class[T.3+]": 0.8,
    "habitat[T.rubble]": -0.3,
    "group_size:density": 0.04,
    "group_size:predators": 0.05,
    "group_size:rugosity": -0.15,
    "density:habitat[T.rubble]": 0.15,
    "density:predators": 0.06,
}


def coverage() -> None:
    print(f"{DATA_SETS} censuses of 200 sites: 95% coverage, and bias in standard errors")
    for link, visited in ("log", 1), ("log", 0.4), ("cloglog", 0.4), ("logit", 0.4):
        truth, covered, errors, alarms = SAFER if link == "log" else -SAFER, [], [], 0
        for seed in range(DATA_SETS):
            census = microsite.simulate(
                FORMULA, truth, sites=200, days=6, link=link, visited=visited, seed=seed
            )
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                table = microsite.fit(census, FORMULA, link=link).coefficients
            alarms += bool(caught)
            covered.append((table["Lower95%CI"] < truth) & (truth < table["Upper95%CI"]))
            errors.append((table["Estimate"] - truth) / table["StdErr"])
        shares, biases = np.mean(covered, axis=0).round(3), np.mean(errors, axis=0).round(2)
        print(f"{link:8} visited {visited:3}  {shares}  {biases}  {alarms} warned", flush=True)


def selection(repeats: int = 4) -> None:
    blank = microsite.compare(microsite.simulate(FORMULA, SAFER, seed=0))
    terms = {name: set(blank[name].coefficients.index) for name in blank}
    nested = [(a, b) for a, b in itertools.permutations(terms, 2) if terms[a] < terms[b]]
    places, gaps, violations = [], [], 0
    for seed, name in enumerate(list(microsite.CANDIDATES) * repeats):
        truth = {term: EFFECTS[term] for term in terms[name]}
        formula = microsite.CANDIDATES[name]
        census = microsite.simulate(formula, truth, sites=500, visited=0.7, seed=seed)
        table = microsite.compare(census).table
        places.append(table.index.get_loc(name) + 1)
        gaps.append(table.loc[name, "dAICc"])
        violations += sum(table.logLik[a] > table.logLik[b] + 1e-6 for a, b in nested)
    place, gap = np.array(places), np.array(gaps)
    print(
        f"Each candidate true in turn, {len(place)} reefs of 500 sites: first {sum(place == 1)}, "
        f"in the first three {sum(place <= 3)}, dAICc < 2 {sum(gap < 2)}, largest {gap.max():.1f}; "
        f"{violations} of {len(nested) * len(place)} nested pairs out of order",
        flush=True,
    )


def papers_method() -> None:
    census = microsite.simulate(FORMULA, SAFER, sites=200, days=6, seed=1)
    exact = microsite.fit(census, FORMULA)
    estimate, error = exact.coefficients["Estimate"], exact.coefficients["StdErr"]
    print("Simulated less exact log-likelihood at the maximum, 200 sites: mean and sd of 20")
    for simulations in 100, 1000, 10_000:
        options = {"likelihood": "simulated", "simulations": simulations, "niter": 1}
        fits = [microsite.fit(census, FORMULA, **options, seed=s) for s in range(20)]
        errors = np.array([fit.loglik(estimate) for fit in fits]) - exact.logLik
        print(f"{simulations:7} {errors.mean():7.2f} {errors.std(ddof=1):6.2f}", flush=True)
    print("Annealed less exact estimates, in standard errors")
    for likelihood, seed in itertools.product(("exact", "simulated"), range(3)):
        out = microsite.fit(census, FORMULA, likelihood=likelihood, method="anneal", seed=seed)
        distance = (out.coefficients["Estimate"] - estimate) / error
        print(f"{likelihood:10} {distance.to_numpy().round(3)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    coverage()
    selection()
    papers_method()
