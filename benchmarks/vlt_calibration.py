"""Bias, error and coverage of vertical life tables on simulated tows.

    python benchmarks/vlt_calibration.py [data sets]

With the default of 400 data sets it takes about six minutes on one core. Rows that are there for
their mean, not their coverage, use fewer.
"""

import sys
import warnings

import numpy as np

from basta import vlt

STAGES, DAYS = ["CI", "CII"], 5
SCENARIOS = {1: (0.3, 0.3), 2: (0.8, 0.8), 3: (0.8, 0.2), 4: (0.2, 0.8)}


def implied_mortality(younger: float, older: float) -> float:
    """The single θ that gives the same ratio as these two."""
    ratio = (np.expm1(younger * DAYS) / younger) / (-np.expm1(-older * DAYS) / older)
    return float(np.log(ratio) / DAYS)


def estimate(tows: object, method: str, seed: int) -> list[float]:
    """θ and its 95% limits."""
    if method == "classic":
        return [vlt.classic(tows, STAGES, DAYS).loc["theta.CI", "mean"], np.nan, np.nan]
    out = vlt.fit(tows, STAGES, DAYS, likelihood=method, nsim=1, niter=1000, seed=seed)
    return list(out.coefficients.loc["theta.CI", ["Estimate", "Lower95%CI", "Upper95%CI"]])


def report(title: str, truth: float, method: str, sets: int, first_seed: int, **design) -> None:
    seeds = range(first_seed, first_seed + sets)
    results = [estimate(vlt.simulate(seed=seed, **design), method, seed) for seed in seeds]
    theta, lower, upper = np.array(results)[np.isfinite(results)[:, 0]].T
    sd, error = theta.std(ddof=1), np.sqrt(np.mean((theta - truth) ** 2))
    covered = "" if method == "classic" else f"{np.mean((lower < truth) & (truth < upper)):.1%}"
    print(
        f"{title:12} {method:8} {len(theta):4} {truth:6.3f} {theta.mean():6.3f} "
        f"{sd / np.sqrt(len(theta)):6.3f} {sd:6.3f} {error:6.3f} {covered:>8}",
        flush=True,
    )


def main(sets: int = 400) -> None:
    warnings.simplefilter("ignore", UserWarning)
    print(f"{'50 tows':12} {'method':8} sets  truth   mean     se     sd   rmse coverage")
    for number, theta in SCENARIOS.items():
        for method in "joint", "ratio", "classic":
            many = sets if number <= 2 else sets // 4
            truth = implied_mortality(*theta)
            report(f"scenario {number}", truth, method, many, number * sets, theta=theta)
    for animals in 1, 3, 10:
        for method, many in ("joint", sets // 2), ("ratio", sets // 8), ("classic", sets // 2):
            design = {"abundance": animals, "spread": 0.5}
            report(f"{animals} a tow", 0.3, method, many, (10 + animals) * sets, **design)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
