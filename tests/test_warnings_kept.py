"""Every analysis keeps its warnings in the result, its report and its file."""

import warnings

import numpy as np
import pytest

import basta
from basta import (
    ConvergenceWarning,
    LeftOutWarning,
    example_data,
    lightgrowth,
    mckl,
    microsite,
    vlt,
)
from datacheck import CovariateWarning

SHORT = {"niter": 60, "nsim": 2, "seed": 1}


def with_blank(name, column):
    table = example_data(name).astype({column: float})
    table.loc[1, column] = np.nan
    return table


def off_centre():
    table = basta.simulate(100, seed=1)
    return table.assign(mass=100 + np.cos(np.arange(len(table))))


def with_empty_replicate():
    truth = {"a": 1.0, "c": 0.7, "sigma2": 0.1, "tau2": 0.05}
    table = mckl.Gompertz().simulate(truth, replicates=3, days=15, seed=1)
    return table.assign(count=table["count"].where(table["replicate"] != 2))


FITS = {
    "survival": lambda: basta.basta(off_centre(), **SHORT),
    "multibasta": lambda: (
        basta.multibasta(off_centre(), models="GO", shapes="simple", **SHORT).best
    ),
    "vlt": lambda: vlt.fit(with_blank("vlt", "CI"), ["CI", "CII"], 5, **SHORT),
    "microsite": lambda: microsite.fit(with_blank("microsite", "count"), method="mcmc", **SHORT),
    "lightgrowth": lambda: lightgrowth.fit(
        with_blank("lightgrowth", "growth"), "growth", "light", method="observed", **SHORT
    ),
    "mckl": lambda: mckl.fit(mckl.Gompertz(), with_empty_replicate(), **SHORT),
}


@pytest.mark.parametrize("name", FITS)
def test_a_result_keeps_what_was_said_of_its_data_and_its_chains(name, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        out = FITS[name]()
    ours = [w for w in caught if issubclass(w.category, basta.DataWarning | basta.FitWarning)]
    about_data = CovariateWarning if name in ("survival", "multibasta") else LeftOutWarning
    assert {about_data, ConvergenceWarning} <= {each.category for each in ours}
    assert set(out.warnings) == {str(each.message).removeprefix("Go.Si: ") for each in ours}
    out.save(tmp_path / "fit.basta")
    again = basta.load(tmp_path / "fit.basta")
    assert again["warnings"] == out.warnings
    assert "Warnings:\n" + "\n".join(out.warnings) in str(again)


def test_a_filter_hides_a_warning_from_the_console_only():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ranking = microsite.compare(with_blank("microsite", "count"), ["~ 1", "~ group_size"])
    for kept in ranking.warnings, ranking.best.warnings:
        assert "Column 'count' has no value in 1 of" in kept[0]
