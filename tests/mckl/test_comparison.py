import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2, f_oneway

from basta import BoundaryWarning, mckl
from basta._warnings import FitWarning
from tests.mckl.own_models import Tanks, exact_tanks


def altered(result, specs=None, **fit):
    result = copy.copy(result)
    result._fit, result.modelSpecs = replace(result._fit, **fit), result.modelSpecs | (specs or {})
    return result


def test_the_statistic_is_the_exact_one(tanks, tank_fits):
    groups = [rows for _, rows in tanks.groupby("treatment")]

    def best(size):
        def loss(p):
            return -sum(exact_tanks(g, p[i % size], p[-1] ** 2) for i, g in enumerate(groups))

        return -minimize(loss, [2.0] * size + [0.5]).fun

    test = mckl.lrt(*tank_fits)
    assert abs(test.statistic - 2 * (best(2) - best(1))) < 3 * test.error < 0.1
    assert test.df == 1 and test.p == pytest.approx(chi2(1).sf(test.statistic))
    assert "Monte Carlo error" in str(test) and not test.warnings


@pytest.mark.parametrize(("loss", "cure"), [(1e-4, "report it as 0"), (2, "start=null")])
def test_a_negative_statistic_warns_with_a_cure(tank_fits, loss, cure):
    null, alternative = tank_fits
    with pytest.warns(mckl.NegativeStatisticWarning, match=cure):
        test = mckl.lrt(null, altered(alternative, logLik=null.logLik - loss))
    assert test.statistic == pytest.approx(-2 * loss) and test.p == 1


def test_a_null_on_the_boundary_warns(tank_fits):
    null, alternative = tank_fits
    with pytest.warns(BoundaryWarning, match="halve it"):
        mckl.lrt(altered(null, {"fixed": {"variance": 0.0}}), alternative)


def test_a_doubtful_fit_taints_the_test(tank_fits):
    null = copy.copy(tank_fits[0])
    null.converged = False
    with pytest.warns(FitWarning, match=r"doubtful fit \(null\)"):
        mckl.lrt(null, tank_fits[1])


def test_fits_that_cannot_be_compared_are_refused(tank_fits, stage_fit):
    null, alternative = tank_fits
    for pair, words in [
        ((alternative, null), "smaller model first"),
        ((null, stage_fit), "different data"),
        ((altered(null, {"by_treatment": ["variance"]}), alternative), "only the null has"),
        ((null, altered(alternative, {"fixed": {"variance": 1}})), "only the alternative fixes"),
    ]:
        with pytest.raises(ValueError, match=words):
            mckl.lrt(*pair)


def test_power_tests_each_experiment_beside_an_anova():
    model = Tanks(by_treatment="level")
    truth = {"level.a": 1.0, "level.b": 3.5, "variance": 0.1}
    design = {"replicates": 4, "days": 2}
    found = mckl.power(model, truth, **design, experiments=2, niter=100, seed=1)
    assert found.power == 1 and "ANOVA, count" in str(found)
    for row in found.experiments.to_dict("records"):
        final = model.simulate(truth, **design, seed=row["seed"]).query("day == 2")
        groups = [np.log1p(counts) for _, counts in final.groupby("treatment")["count"]]
        assert row["p.count"] == pytest.approx(f_oneway(*groups).pvalue)
    with pytest.raises(ValueError, match="by_treatment"):
        mckl.power(Tanks(), truth)
