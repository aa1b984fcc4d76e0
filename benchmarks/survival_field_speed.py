"""CPU seconds to convergence with the field terms, at default settings and once compiled.

    python benchmarks/survival_field_speed.py [JOB ...]

terms: 1,000 animals over 20 years, with each term alone and then all. tenfold: all, for 10,000.
corners: detection that makes each animal differ, over the plain fit, without the checks.
samplers: the two samplers as the parameters grow in number. sites: twelve bathtubs.
"""

import resource
import sys
import time
import warnings
from statistics import median
from typing import Any

from basta import basta, simulate

TRUTH = {"b0": -2.0, "b1": 0.12, "pi": 0.5}
TERMS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "transients": ({"transient": 0.2}, {"transients": True}),
    "td": ({"recap.td": 0.7}, {"formulaRecap": "~ td"}),
    "(1|ID) in detection": ({"sd.recap.ID": 0.8}, {"formulaRecap": "~ (1|ID)"}),
    "(1|time) in detection": ({"sd.recap.time": 0.4}, {"formulaRecap": "~ (1|time)"}),
    "(1|time) in mortality": ({"sd.mort.time": 0.4}, {"formulaMort": "~ (1|time)"}),
}
ALL = (
    {name: value for truth, _ in TERMS.values() for name, value in truth.items()},
    {"formulaMort": "~ (1|time)", "formulaRecap": "~ td + (1|time) + (1|ID)", "transients": True},
)


def study(animals: int, truth: dict[str, float], arguments: dict[str, Any], seed: int = 1) -> Any:
    formulas = {name: value for name, value in arguments.items() if name.startswith("formula")}
    return simulate(animals, parameters=TRUTH | truth, **formulas, ringedShare=0.3, seed=seed)


def fit(title: str, table: Any, **arguments: Any) -> None:
    began, used = time.perf_counter(), time.process_time()
    out = basta(table, **arguments, seed=1)
    wall, cpu = time.perf_counter() - began, time.process_time() - used
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{title}: {cpu:.1f} CPU s, {wall:.1f} s, peak {peak:.0f} MB, "
        f"niter {out.settings['niter']:,}, least ESS {out.convergence.ESSbulk.min():.0f}, "
        f"converged: {out.converged}",
        flush=True,
    )


def terms() -> None:
    for name, (truth, arguments) in (TERMS | {"all": ALL}).items():
        for seed in 1, 2, 3:
            fit(f"{name}, study {seed}", study(1000, truth, arguments, seed), **arguments)


def tenfold() -> None:
    fit("all, 10,000 animals", study(10_000, *ALL), **ALL[1])


def corners() -> None:
    def seconds(table: Any, **arguments: Any) -> float:
        used = []
        for seed in range(4):  # the first may compile
            began = time.process_time()
            basta(table, **arguments, minAge=2, checks=False, parallel=False, seed=seed)
            used.append(time.process_time() - began)
        return median(used[1:])

    truth = {"b0.f": -3.4, "b0.m": -2.8, "b1": 0.14, "gamma.weight": 0.35, "lambda": 0.3}
    table = simulate(1000, parameters=truth, minAge=2, ringedShare=0.5, seed=1)
    for formula in "~ sex", "~ sex + weight":
        plain = seconds(table, formulaMort=formula)
        print(f"{formula}: {plain:.2f} CPU s", flush=True)
        for own in {"recaptJuvenile": True}, {"formulaRecap": "~ weight"}, {"formulaRecap": "~ td"}:
            print(f"  {own}: {seconds(table, formulaMort=formula, **own) / plain:.1f}×", flush=True)


def _at_sites(count: int, **design: Any) -> Any:
    truth = {f"b0.s{site:02}": -3.4 + 0.8 * site / count for site in range(count)} | {"b1": 0.15}
    truth |= {"a0": -1.0, "a1": 1.2, "c": 0.03} if design else {}
    return simulate(
        200 * count, parameters=truth, groupColumn="site", ringedShare=0.5, **design, seed=1
    )


def samplers() -> None:
    for count in 2, 5, 10, 20:
        for sampler in "mixture", "nuts":
            fit(
                f"{2 * count + 1} parameters, {sampler}",
                _at_sites(count),
                sampler=sampler,
                checks=False,
            )


def sites() -> None:
    table = _at_sites(12, shape="bathtub")
    fit("2,400 animals at twelve sites, bathtub", table, shape="bathtub", formulaMort="~ site")


JOBS = {job.__name__: job for job in (terms, tenfold, corners, samplers, sites)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for arguments in {}, ALL[1]:
        basta(study(50, *ALL), **arguments, niter=50, seed=1)
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
