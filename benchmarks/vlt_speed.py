"""Speed of vertical life tables, in CPU seconds once the kernels are compiled.

python benchmarks/vlt_speed.py
"""

import time
import warnings

from basta import vlt

PAPER = {"likelihood": "simulated", "sampler": "delayed", "prior": "log10"}


def measure(title: str, tows: object, **options: object) -> float:
    """Print one fit's cost, and return its effective draws per second."""
    start = time.process_time()
    out = vlt.fit(tows, ["CI", "CII"], 5, seed=1, progress=False, **options)
    seconds = time.process_time() - start
    draws = out.coefficients["ESS"].min()
    theta, k = out.coefficients["Estimate"].iloc[:2]
    print(
        f"{title:24} {seconds:7.2f} {draws:6.0f} {draws / seconds:8.1f} {theta:7.3f} {k:6.2f}  "
        f"{out.converged}",
        flush=True,
    )
    return draws / seconds


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    for options in {}, PAPER:
        vlt.fit(vlt.simulate(seed=0), ["CI", "CII"], 5, niter=10, nsim=1, seed=0, **options)
    print(f"{'true theta 0.3':24} seconds    ESS    ESS/s   theta      k  converged")
    # The paper's bins fail at its own k = 0.4, so k = 5 is the fairer race.
    for k in 0.4, 5:
        tows = vlt.simulate(k=k, seed=1)
        default = measure(f"k = {k}, default", tows)
        paper = measure(f"k = {k}, paper's method", tows, niter=500, nsim=2, **PAPER)
        print(f"{default / paper:,.0f} times the effective draws per second")
    for count in 50, 500, 5000:
        measure(f"{count} tows, default", vlt.simulate(count, seed=2))


if __name__ == "__main__":
    main()
