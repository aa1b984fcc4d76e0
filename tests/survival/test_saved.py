"""Files in the first saved format must open in every later release. Never remake them."""

from pathlib import Path

import numpy as np
import pytest

from basta import load

FOLDER = Path(__file__).parents[1] / "fixtures" / "format1"


def assert_whole(out):
    assert all(out[name] is not None for name in out)
    assert "Coefficients" in str(out) and "<table" in out._repr_html_()
    # The model is rebuilt from the file, and must still give the deviance that was stored.
    deviances = [-2 * out.loglik(draw) for _, draw in out.params.iterrows()]
    assert np.mean(deviances) == pytest.approx(out.DIC["D.ave"])


@pytest.mark.parametrize(("name", "life_exp"), [("cmr", 1.4965194), ("census", 4.6051553)])
def test_a_saved_fit_opens(name, life_exp):
    out = load(FOLDER / f"{name}.basta")
    assert_whole(out)
    assert out.predict({"sex": "f", "weight": 1}, 5).life_exp[0] == pytest.approx(
        life_exp, rel=1e-5
    )
    assert len(out.birthQuant) == 60 and len(out.changes) == (name == "cmr")
    assert all(out.plot(type).axes for type in ("traces", "densities", "demorates", "fancy", "gof"))


def test_a_saved_comparison_opens():
    multi = load(FOLDER / "multibasta.basta")
    assert multi.DICs.index.tolist() == ["Go.Si", "Ex.Si", "We.Si"]
    assert list(multi.failures) == ["We.Si"] and "183.5" in str(multi)
    for out in multi.runs.values():
        assert_whole(out)
    assert multi.plot().axes and multi.plot("demorates").axes
