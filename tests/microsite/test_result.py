import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from basta import BoundaryWarning, microsite
from basta.result import BastaResult, coef, load, plot
from tests.microsite.oracles import glm

NEW = {"group_size": [1, 5], "age": 2}


def test_predictions_equal_the_glms(daily):
    formula, new = "~ group_class + age", pd.DataFrame(NEW, index=["alone", "five"])
    ours = microsite.fit(daily, formula, link="logit").predict(new)
    theirs = glm(daily, formula, "logit")[1].get_prediction([[1, 0, 0, 2], [1, 0, 1, 2]])
    assert list(ours.index) == ["alone", "five"]
    np.testing.assert_allclose(ours, np.c_[theirs.predicted_mean, theirs.conf_int()], rtol=1e-6)


def test_sampled_predictions_average_over_the_draws(sampled):
    p = np.exp(-sampled.params.to_numpy() @ [1, 5, 2])
    expected = [p.mean(), *np.quantile(p, [0.025, 0.975])]
    np.testing.assert_allclose(sampled.predict({"group_size": 5, "age": 2}).iloc[0], expected)


def test_a_prediction_beyond_the_log_link_is_flagged(fitted):
    beyond = -50 / fitted.coefficients.loc["age", "Estimate"]
    with pytest.warns(BoundaryWarning, match="row 2.*above 1"):
        fitted.predict({"group_size": 1, "age": [0, beyond]})


def test_the_report_says_which_way_coefficients_point(fitted, gappy):
    assert isinstance(fitted, BastaResult)
    assert "positive coefficient LOWERS mortality" in str(fitted)
    first, last = gappy.groupby("site")["count"].agg(["first", "last"]).sum()
    assert list(fitted["totals"]) == [80, len(gappy) - 80, first, first - last]
    assert not hasattr(fitted, "annealing")


@pytest.mark.parametrize("name", ["fitted", "sampled", "annealed"])
def test_a_saved_fit_works_as_before(name, request, tmp_path):
    out = request.getfixturevalue(name)
    out.save(tmp_path / "fit.basta")
    estimate = out.coefficients["Estimate"]
    for again in (load(tmp_path / "fit.basta"), pickle.loads(pickle.dumps(out))):
        assert str(again) == str(out) and again.keys() == out.keys()
        assert again.loglik(estimate) == out.loglik(estimate)
        assert again.predict(NEW).equals(out.predict(NEW))
    assert "totals.csv" in [path.name for path in out.to_csv(tmp_path)]


def test_a_saved_comparison_works_as_before(ranking, tmp_path):
    ranking.save(tmp_path / "all.basta")
    again = load(tmp_path / "all.basta")
    assert str(again) == str(ranking) and list(coef(again)) == list(ranking)
    best = again["GC"].coefficients["Estimate"]
    assert again["GC"].loglik(best) == pytest.approx(ranking["GC"].logLik)
    assert len(pd.read_csv(ranking.to_csv(tmp_path)[1])) == ranking.table["k"].sum()


def test_a_file_of_format_1_still_opens():
    out = load(Path(__file__).parents[1] / "fixtures/format1/microsite.basta")
    assert list(out.coefficients.index) == ["Intercept", "habitat[T.rubble]", "group_size", "age"]
    assert out.loglik(out.coefficients["Estimate"]) == pytest.approx(out.logLik)
    p = out.predict({"habitat": "coral", "group_size": 1, "age": 0})["Estimate"].iloc[0]
    assert p == pytest.approx(np.exp(-out.coefficients["Estimate"] @ [1, 0, 1, 0]))


def test_the_effects_plot_draws_the_predictions(fitted):
    figure = plot(fitted, variables="group_size", by="age")
    for line, age in zip(figure.axes[0].lines, figure.legends[0].get_texts(), strict=True):
        new = {"group_size": line.get_xdata(), "age": int(age.get_text())}
        np.testing.assert_allclose(line.get_ydata(), fitted.predict(new)["Estimate"])


def test_the_observed_plot_draws_deaths_per_animal_day(daily):
    days = daily.assign(died=-daily.groupby("site")["count"].diff().shift(-1)).dropna()
    totals = days.groupby("habitat")[["died", "count"]].sum()
    observed, expected = microsite.fit(daily, "~ habitat").plot("observed").axes[0].lines
    np.testing.assert_allclose(observed.get_ydata(), totals["died"] / totals["count"])
    np.testing.assert_allclose(expected.get_ydata(), observed.get_ydata(), rtol=1e-6)


def test_other_plots_have_their_panels(gappy, sampled, annealed, ranking):
    assert len(sampled.plot().axes) == 2 and len(sampled.plot("traces").axes) == 3
    assert len(annealed.plot("annealing").axes) == 4
    assert len(microsite.fit(gappy).plot().axes) == 1
    assert len(ranking["GC"].plot().axes) == 1
    assert [tick.get_text() for tick in plot(ranking).axes[0].get_yticklabels()] == list(ranking)
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        sampled.plot(by="ages")


def test_users_text_stays_text(gappy):
    table = gappy.assign(habitat=gappy["habitat"].replace("coral", r"<b>$\oops$"))
    out = microsite.fit(table, "~ habitat - 1 + factor(predators > 2) + age")
    assert "<b>" not in out._repr_html_()
    for figure in (out.plot(), out.plot(by="habitat")):
        figure.savefig(io.BytesIO(), dpi=30)
