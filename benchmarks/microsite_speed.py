"""Speed of microsite mortality, in CPU seconds once the kernels are compiled.

python benchmarks/microsite_speed.py
"""

import time
import warnings
from collections.abc import Callable

from basta import microsite

FORMULA = "~ group_size + age"
TRUTH = {"Intercept": 1.4, "group_size": 0.2, "age": 0.08}


def seconds(function: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    methods = [{}, {"method": "mcmc"}, {"method": "anneal"}, {"likelihood": "simulated"}]
    small = microsite.simulate(FORMULA, TRUTH, sites=30, visited=0.5, seed=0)
    for options in methods:
        microsite.fit(small, FORMULA, **options, **({"niter": 20} if options else {}))

    print("All 18 models\n  sites  daily visits  half the days")
    for sites in 500, 2000, 8000:
        reefs = [
            microsite.simulate(FORMULA, TRUTH, sites=sites, visited=share, seed=1)
            for share in (1, 0.5)
        ]
        daily, gaps = (seconds(microsite.compare, reef) for reef in reefs)
        print(f"{sites:7} {daily:13.2f} {gaps:14.2f}", flush=True)

    print("One model, 500 sites, half the days")
    reef = microsite.simulate(FORMULA, TRUTH, sites=500, visited=0.5, seed=1)
    for options in methods:
        taken = seconds(microsite.fit, reef, FORMULA, **options, seed=1, progress=False)
        print(f"{taken:7.2f}  {options or 'default'}", flush=True)

    print("One model, 50 large groups, one day in three")
    for size in 30, 300:
        sites, truth = {"count": [size] * 50}, {"Intercept": 2.0, "group_size": 1 / size}
        reef = microsite.simulate("~ group_size", truth, sites=sites, visited=1 / 3, seed=1)
        print(f"{seconds(microsite.fit, reef, '~ group_size'):7.2f}  groups of {size}", flush=True)


if __name__ == "__main__":
    main()
