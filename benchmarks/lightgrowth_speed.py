"""Time to convergence, cost against the number of saplings, and the memory that prediction takes.

python benchmarks/lightgrowth_speed.py [--saplings 1000 2000]

The peak memory is read from /proc, so that part needs Linux.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import basta
from basta import lightgrowth

FOREST = {"species": ["fir", "pine", "oak"], "a": [20, 30, 40], "s": [200, 120, 90], "delta": 0.5}
FOREST |= {"stands": 30, "regions": 2, "measured": 0}


def timed_fit(saplings: int, **settings: Any) -> tuple[lightgrowth.LightGrowthResult, float]:
    table = lightgrowth.simulate(saplings, **FOREST, seed=1)
    columns = {"size": "diameter", "species": "species", "stand": "stand", "region": "region"}
    light = {"light_formula": "~ cover + height", "calibration": lightgrowth.simulate(300, seed=2)}
    began = time.process_time()
    out = lightgrowth.fit(table, "growth", "light", **columns, **light, seed=1, **settings)
    return out, time.process_time() - began


def predict_inventory(saved: str) -> None:
    """Run in a process of its own, so that the peak is that of loading and predicting."""
    out, inventory = basta.load(saved), lightgrowth.simulate(100_000, **FOREST, seed=3)
    began = time.process_time()
    out.predict(inventory)
    seconds = time.process_time() - began
    status = Path("/proc/self/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    print(f"Predicting 100,000 trees: {seconds:.1f} CPU s; the process peaked at {peak:.0f} MB")


def main(sizes: list[int]) -> None:
    warnings.simplefilter("ignore")
    timed_fit(90, niter=10, nsim=1)  # compiles the kernels, or loads them
    print("Fits to convergence: 3 species in 30 stands, no sapling with a reading")
    for saplings in sizes:
        out, seconds = timed_fit(saplings)
        print(
            f"{saplings:>5,} saplings: {seconds:4.1f} CPU s, {1e3 * seconds / saplings:4.1f} ms a "
            f"sapling, {out.settings['niter']:,} steps a chain, converged: {out.converged}"
        )
    with tempfile.TemporaryDirectory() as folder:
        out.save(saved := Path(folder) / "fit.basta")
        sys.stdout.flush()
        subprocess.run([sys.executable, __file__, "--predict", saved], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--saplings", type=int, nargs="+", default=[1000, 2000])
    parser.add_argument("--predict", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.predict:
        predict_inventory(given.predict)
    else:
        main(given.saplings)
