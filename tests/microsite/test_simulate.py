import numpy as np
import pytest
from scipy import stats

from basta import microsite
from tests.microsite.conftest import FORMULA, TRUTH
from tests.microsite.oracles import MORTALITY


@pytest.mark.parametrize("link", list(MORTALITY))
def test_survival_is_the_product_of_the_daily_chances(link):
    sites = {"count": [100_000], "age": [2]}
    truth = {"Intercept": 0.1, "age": 0.05}
    census = microsite.simulate("~ age", truth, sites=sites, days=3, link=link, visited=0, seed=1)
    survival = np.prod(1 - MORTALITY[link](0.1 + 0.05 * np.arange(2, 5)))
    assert census[["day", "age"]].to_numpy().tolist() == [[0, 2], [3, 5]]
    assert stats.binomtest(census["count"].iloc[-1], 100_000, survival).pvalue > 1e-3


def test_a_fit_recovers_the_truth_through_gaps():
    formula = "~ group_class + age + habitat"
    truth = {"Intercept": -1.2, "group_class[T.2]": -0.4, "group_class[T.3+]": -0.9}
    truth |= {"habitat[T.rubble]": 0.3, "age": -0.1}
    census = microsite.simulate(formula, truth, sites=3000, link="cloglog", visited=0.3, seed=1)
    out = microsite.fit(census, formula, link="cloglog")
    assert 2 * (out.logLik - out.loglik(truth)) < stats.chi2.ppf(0.999, 5)


def test_a_seed_fixes_the_census_and_visits_stop_at_an_empty_site(daily):
    assert daily.equals(microsite.simulate(FORMULA, TRUTH, sites=200, days=8, seed=1))
    last = daily.groupby("site").tail(1)
    assert ((last["count"] == 0) | (last["day"] == 8)).all()
    assert (daily["count"] == 0).sum() == (last["count"] == 0).sum() > 0


@pytest.mark.parametrize(
    ("formula", "truth", "options", "message"),
    [
        ("~ 1", {"intercept": 1}, {}, "Did you mean 'Intercept'"),
        ("~ age", {"Intercept": 1}, {}, "needs a number for 'age'"),
        ("~ 1", {"Intercept": -1}, {}, "eta above 0"),
        ("~ scale(age)", {}, {}, "Write the constants out"),
        ("~ 1", {"Intercept": 1}, {"visited": 70}, "from 0 to 1"),
        ("~ 1", {"Intercept": 1}, {"sites": {"site": [1, 1], "count": [2, 2]}}, "one row"),
    ],
)
def test_bad_requests_are_explained(formula, truth, options, message):
    with pytest.raises(ValueError, match=message):
        microsite.simulate(formula, truth, seed=1, **options)
