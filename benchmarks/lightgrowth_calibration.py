"""How often do 95% intervals cover the truth, and how biased is each method?

    python benchmarks/lightgrowth_calibration.py [--forests 100] [--resume FILE]

Each forest has 240 saplings with no light reading, in 6 stands, and a separate table of 120
readings. The covariates explain under half of the variation in light. With --resume, each finished
forest is added to FILE, and those already there are not fitted again.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from basta import lightgrowth

FOREST = {"delta": 0.5, "light_sd": 1.3, "beta": (0.4, -4.5, 0.4)}
SHADE = 0.05


def one_forest(seed: int) -> list[dict]:
    saplings = lightgrowth.simulate(240, stands=6, measured=0, seed=2 * seed, **FOREST)
    readings = lightgrowth.simulate(120, seed=2 * seed + 1, **FOREST)
    truth = pd.Series(saplings.attrs["truth"])
    truth["shade"] = truth["a"] * SHADE / (truth["a"] / truth["s"] + SHADE)
    rows = []
    for method in "uncertain", "predicted":
        began = time.process_time()
        out = lightgrowth.fit(
            saplings,
            "growth",
            "light",
            light_formula="~ cover + height",
            calibration=readings,
            size="diameter",
            stand="stand",
            method=method,
            seed=seed,
            parallel=False,
        )
        draws = out.params.eval(f"a * {SHADE} / (a / s + {SHADE})").rename("shade")
        summary = out.params.join(draws).quantile([0.025, 0.5, 0.975])
        common = {"forest": seed, "method": method, "converged": out.converged}
        common |= {"seconds": time.process_time() - began, "light_r2": out.r_squared["light"]}
        for name, (lower, median, upper) in summary.items():
            covered = bool(lower <= truth[name] <= upper)
            rows.append(common | {"name": name, "truth": truth[name]})
            rows[-1] |= {"median": median, "covered": covered}
    return rows


def report(table: pd.DataFrame) -> None:
    fits = table.drop_duplicates(["forest", "method"]).groupby("method")
    print(fits[["converged", "seconds", "light_r2"]].mean().round(2), end="\n\n")
    stand = table["name"].str.startswith("Q.")
    table["bias %"] = np.where(stand, np.nan, 100 * (table["median"] / table["truth"] - 1))
    table["covered %"] = 100 * table["covered"]
    table["name"] = table["name"].mask(stand, "Q")
    groups = table.groupby(["name", "method"], sort=False)
    summary = groups[["covered %", "bias %"]].mean().assign(se=groups["bias %"].sem())
    print(summary.unstack().swaplevel(axis=1).sort_index(axis=1).round(1).to_string())
    forests = table["forest"].nunique()
    least, most = 100 * np.array(stats.binom.interval(0.99, forests, 0.95)) / forests
    overall = table.groupby("method")["covered %"].mean().round(1).to_dict()
    print(f"\nshade is mean growth in {SHADE:.0%} light. Bias is that of the posterior median.")
    print(f"Over {forests} forests, true 95% coverage shows as {least:.0f} to {most:.0f}%")
    print(f"99 times in 100. All intervals together: {overall}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forests", type=int, default=100)
    parser.add_argument("--resume", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    lines = given.resume.read_text().splitlines() if given.resume and given.resume.exists() else []
    done = [json.loads(line) for line in lines][: given.forests]
    for seed in range(len(done), given.forests):
        done.append(one_forest(seed))
        if given.resume:
            with given.resume.open("a") as file:
                print(json.dumps(done[-1]), file=file)
    report(pd.DataFrame([row for forest in done for row in forest]))


if __name__ == "__main__":
    main()
