"""Writes cmr.csv and census.csv: `python data/make_survival.py`."""

from pathlib import Path

from basta import simulate

CMR = {
    "b0.f": -3.4,
    "b0.m": -2.7,
    "b1.f": 0.16,
    "b1.m": 0.2,
    "gamma.weight": -0.3,
    "pi": 0.6,
    "rho": 0.15,
}
CENSUS = {"a0": -0.8, "a1": 1.5, "c": 0.01, "b0.f": -5.0, "b0.m": -4.3, "b1.f": 0.18, "b1.m": 0.2}

if __name__ == "__main__":
    folder = Path(__file__).parent
    simulate(700, parameters=CMR, ringedShare=0.2, agedShare=0.2, seed=1).to_csv(
        folder / "cmr.csv", index=False
    )
    census = simulate(
        900,
        1981,
        2020,
        dataType="census",
        shape="bathtub",
        parameters=CENSUS,
        agedShare=0.3,
        seed=1,
    )
    census.to_csv(folder / "census.csv", index=False)
