"""Writes the example files of `basta.lightgrowth`: python data/make_lightgrowth.py"""

from pathlib import Path

from basta import lightgrowth

if __name__ == "__main__":
    folder = Path(__file__).parent
    species = {"species": ["fir", "pine"], "a": [16, 32], "s": [180, 100], "delta": 0.5}
    saplings = lightgrowth.simulate(
        320, **species, sigma=2.5, r=0.2, stands=8, regions=2, measured=0.3, seed=1
    )
    extra = lightgrowth.simulate(60, seed=2).eval("tag = tag + 1000")
    for table in saplings, extra:
        table[["light", "growth"]] = table[["light", "growth"]].round({"light": 4, "growth": 1})
    saplings = saplings.drop(columns=["year", "true_light"])
    saplings.to_csv(folder / "lightgrowth.csv", index=False, na_rep="NA")
    readings = saplings.dropna().merge(extra, "outer")[["tag", "cover", "height", "light"]]
    readings.to_csv(folder / "lightgrowth_calibration.csv", index=False)
