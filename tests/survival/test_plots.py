import io

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from basta import plot, simulate
from tests.result.conftest import AWKWARD
from tests.survival.results import capture_fit, census_fit, result_at


def words(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=50)  # would fail on "$x_$" read as mathematics
    return [text.get_text() for text in figure.findobj(Text)]


def titles(figure):
    return [panel.get_title() for panel in figure.axes]


@pytest.fixture(scope="module")
def out():
    return capture_fit()[0]


@pytest.mark.parametrize("type", ["traces", "densities", "demorates", "fancy", "gof"])
def test_group_names_show_as_typed(out, type):
    style = dict(matplotlib.rcParams)
    assert any(AWKWARD in text for text in words(plot(out, type=type)))
    assert dict(matplotlib.rcParams) == style


def test_census_gof_is_kaplan_meier():
    shown = words(census_fit()[0].plot("gof", minSurv=0.1))
    assert {AWKWARD, "Kaplan-Meier", "Age (years)"} <= set(shown)


def test_trace_names(out):
    assert titles(out.plot(trace_name="gamma")) == ["gamma.weight"]
    assert titles(out.plot(trace_name="pi")) == ["pi.2001", "rho"]
    (panel,) = out.plot(trace_name="post").axes
    assert np.array_equal(panel.lines[1].get_ydata(), out.runs[1].logPosterior)
    with pytest.raises(ValueError, match="no pi parameters"):
        census_fit()[0].plot(trace_name="pi")


@pytest.mark.parametrize(
    ("options", "ylabel"),
    [
        ({"plot_trace": False, "trace_name": "theta"}, "Survival"),
        ({"type": False}, "Survival"),
        ({"plot_type": "demorates"}, "Survival"),
        ({"fancy": True, "plot_trace": False}, "Density"),
    ],
)
def test_spellings_from_r(out, options, ylabel):
    assert out.plot(**options).axes[0].get_ylabel() == ylabel


def test_curves_show_the_medians_and_obey_their_options(out):
    survival, mortality = out.plot("demorates", groups="f", minSurv=0.2).axes
    ages, values = survival.lines[0].get_data()
    assert values[-1] == pytest.approx(0.2, abs=0.002) and len(survival.collections) == 1
    expected = np.interp(ages, out.x, out.mortQuant["f"]["50%"])
    assert mortality.lines[0].get_ydata() == pytest.approx(expected, rel=0.005)

    options = {"xlim": (2, 8), "col": ["red", "blue"], "names_legend": ["A", "B"], "lwd": 3}
    figure = out.plot("demorates", noCI=True, log_mortality=True, **options)
    survival, mortality = figure.axes
    assert survival.get_xlim() == (2, 8) and not survival.collections
    assert [line.get_color() for line in survival.lines] == ["red", "blue"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["A", "B"]
    assert mortality.get_yscale() == "log" and mortality.lines[0].get_linewidth() == 3


def test_twelve_groups_are_told_apart_and_an_infinite_hazard_does_no_harm():
    truth = {"b0": 0.7, "b1": 0.2}
    data = simulate(
        240, dataType="census", model="WE", parameters=truth, groups=list("abcdefghijkl"), seed=1
    )
    survival, mortality = result_at(data, truth, 0.05, model="WE").plot("demorates").axes
    assert len({(line.get_color(), line.get_linestyle()) for line in survival.lines}) == 12
    assert 0.2 < mortality.get_ylim()[1] < 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"type": "demorate"}, ValueError, "Did you mean 'demorates'"),
        ({"type": "demorates", "minsurv": 0.1}, TypeError, "Did you mean 'minSurv'"),
        ({"type": "gof", "fancy": True}, ValueError, "Choose one"),
        ({"type": "demorates", "xlim": 5}, ValueError, "two rising numbers"),
        ({"type": "demorates", "names_legend": ["one"]}, ValueError, "needs 2 names"),
        ({"type": "demorates", "groups": "g"}, ValueError, "groups='g'"),
        ({"type": "gof", "by": "year"}, ValueError, "occasion"),
        ({"plot_trace": "FALSE"}, ValueError, "True or False"),
    ],
)
def test_bad_options_are_explained(out, options, error, message):
    with pytest.raises(error, match=message):
        out.plot(**options)


@pytest.mark.filterwarnings("error", "ignore::basta.DataWarning")
def test_a_group_whose_rows_add_nothing_breaks_no_table_or_plot():
    data = simulate(30, 2001, 2006, groups=["f", "m"], ringedShare=0.3, seed=1)
    data.loc[0, "birth":"2006"] = 0
    data.loc[0, ["birth", "sex"]] = 1995, "u"
    out = result_at(data, {"b0": -3, "b1": 0.15, "pi": 0.6}, 0.05)
    assert out.lifeTable["u"].empty and out.resightings()["u"].empty
    assert out.birthQuant.loc[1].tolist() == [1995] * 3 and out.ageFirst.loc[1].isna().all()
    assert "u" in words(out.plot("gof"))
