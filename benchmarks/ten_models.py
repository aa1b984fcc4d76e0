"""Do all ten models converge at default settings, and how long do they take?

    python benchmarks/ten_models.py FOLDER

FOLDER holds sim1.csv (from R's BaSTA 1.9.5) and SparrowhawkData.csv (Ian Newton's records, from
the BaSTA workshop). Without it, the example capture records are used. Exits with 1 on any failure.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

from basta import example_data, multibasta

STUDIES = {
    "sim1.csv": {"studyStart": 51, "studyEnd": 70},
    "SparrowhawkData.csv": {"formulaMort": "~ sex - 1", "autofix": [0, 0, 0, 0, 0, 1, 0]},
}


def compare(name: str, data: object, seed: int, **arguments: object) -> bool:
    began, used = time.perf_counter(), time.process_time()
    multi = multibasta(data, seed=seed, **arguments)
    wall, cpu = time.perf_counter() - began, time.process_time() - used
    checks = {
        key: {
            "niter": out.settings["niter"],
            "Rhat": out.convergence["Rhat"].max(),
            "ESS": out.convergence[["ESSbulk", "ESStail"]].min(axis=None),
        }
        for key, out in multi.runs.items()
    }
    table = multi.DICs[["pD", "DICdiff", "LOOdiff", "LOOdiff_SE", "MaxParetoK", "converged"]]
    print(f"\n{name}: {table.converged.sum()} of 10 converged; {wall:.0f} s, {cpu:.0f} CPU s")
    print(table.join(pd.DataFrame(checks).T).round(3).to_string(), flush=True)
    return bool(table.converged.all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    multibasta(example_data("cmr"), models="EX", niter=200)  # compiles, so that it is not timed
    if given.folder is None:
        return int(not compare("example", example_data("cmr"), given.seed))
    done = [compare(name, given.folder / name, given.seed, **STUDIES[name]) for name in STUDIES]
    return int(not all(done))


if __name__ == "__main__":
    sys.exit(main())
