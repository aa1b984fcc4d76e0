import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from basta import vlt
from basta.result import BastaResult, load
from tests.vlt import oracles


def test_loglik_is_the_sum_over_pairs_and_peaks_at_the_maximum(tows, out):
    best = out.maximum
    expected = sum(
        oracles.joint(n1, n2, *values[:2], *days, *values[2:])
        for pair, days, values in zip(
            (["CI", "CII"], ["CII", "CIII"]),
            ([4, 5], [5, 6]),
            best.to_numpy().reshape(2, 4),
            strict=True,
        )
        for n1, n2 in tows[pair].to_numpy()
    )
    assert out.loglik(best) == pytest.approx(expected, abs=1e-4)
    assert out.loglik(best) > max(out.loglik(draw) for _, draw in out.params[::20].iterrows())
    assert out.loglik({**best, "theta.CI": -1}) == -np.inf


def test_pairs_and_predictions(tows, out):
    assert out["pairs"].loc["CII", "total_older"] == tows["CIII"].sum()
    theta = out.params["theta.CII"].median()
    predicted = out.predict()["Median"]
    assert predicted["survival.CII"] == pytest.approx(np.exp(-5 * theta))
    assert predicted["ratio.CII"] == pytest.approx(oracles.expected_ratio(theta, 5, 6))
    assert out.predict(2).loc["survival.CII", "Median"] == pytest.approx(np.exp(-2 * theta))


def test_saved_and_pickled_results_work_as_before(out, tmp_path):
    out.save(tmp_path / "fit.basta")
    for copy in load(tmp_path / "fit.basta"), pickle.loads(pickle.dumps(out)):
        assert isinstance(copy, vlt.VltResult) and isinstance(copy, BastaResult)
        assert str(copy) == str(out) and copy.loglik(copy.maximum) == out.loglik(out.maximum)
    assert "pairs.csv" in [path.name for path in out.to_csv(tmp_path)]


def test_the_first_saved_format_still_opens():
    old = load(Path(__file__).parents[1] / "fixtures/format1/vlt.basta")
    assert old.modelSpecs["durations"] == [5, np.inf] and old.pairs.loc["CV", "tows"] == 30
    assert old.coefficients.loc["theta.CV", "Estimate"] == pytest.approx(0.15049476)
    assert old.loglik(old.maximum) == pytest.approx(-210.88206)
    assert "Vertical life table" in str(old) and old.plot("ratios").axes


def test_the_default_plot_states_the_hpd_intervals(out):
    panels = out.plot().axes
    assert [panel.get_xlabel().split()[0] for panel in panels] == [
        "theta.CI",
        "theta.CII",
        "k.CI",
        "k.CII",
    ]
    assert panels[0].get_title() == "{:.3g} to {:.3g}".format(*out.hpd().loc["theta.CI"])


def test_the_ratio_plot_shows_every_tow_that_caught_something(tows, out):
    lines = {line.get_label(): line for line in out.plot("ratios").axes[0].lines}
    both = tows[(tows["CI"] > 0) & (tows["CII"] > 0)]
    np.testing.assert_allclose(lines["Observed"].get_ydata(), both["CI"] / both["CII"])
    marked = [line.get_xdata() for line in lines.values() if line.get_marker() in "o^v"]
    assert sum(map(len, marked)) == (tows["CI"] + tows["CII"] > 0).sum()
    np.testing.assert_allclose(lines["No mortality"].get_ydata(), 4 / 5)


def test_stage_names_stay_text(tows):
    names = [r"$\oops$ 1.5", "<b>late</b>"]
    out = vlt.fit(tows[["CI", "CII"]].set_axis(names, axis=1), names, [4, 5], seed=1)
    assert "<b>" not in out._repr_html_() and "&lt;b&gt;late" in out._repr_html_()
    for figure in out.plot(), out.plot("ratios"), vlt.plot_estimates({names[0]: out}):
        figure.savefig(io.BytesIO(), dpi=30)  # bad mathematics would fail here


def test_the_three_comparison_plots(out):
    figure = vlt.plot_estimates({"A": [out, out], "B": out}, {"theta.CI": {"B": (0.8, 0.2)}})
    (panel,) = [each for each in figure.axes if each.get_ylabel() == "theta.CI (per day)"]
    mean = out.coefficients.loc["theta.CI", "Estimate"]
    heights = [list(line.get_ydata()) for line in panel.lines]
    assert heights == [[mean, mean], [mean], [0.8, 0.8], [0.2, 0.2]]

    days, ratio = vlt.plot_expected_ratios(0.3).axes[0].lines[0].get_data()
    np.testing.assert_allclose(ratio, np.exp(0.3 * days))

    rows = {"durations": ["3, 3", "7, 7"] * 2, "parameter": ["k.CI"] * 2 + ["theta.CI"] * 2}
    table = pd.DataFrame(rows).assign(Estimate=[1, 2, 3, 4], Lower=0, Upper=5)
    panel = vlt.plot_sensitivity(table).axes[1]
    assert [line.get_ydata()[0] for line in panel.lines] == [3, 4]
    with pytest.raises(TypeError, match="must map labels"):
        vlt.plot_estimates([out])
