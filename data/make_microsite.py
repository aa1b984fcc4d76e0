"""Writes microsite.csv: `python data/make_microsite.py`."""

from pathlib import Path

from basta import microsite

TRUTH = {"Intercept": 1.7, "group_size": 0.22, "predators": -0.14}

if __name__ == "__main__":
    census = microsite.simulate(
        "~ group_size + predators", TRUTH, sites=250, days=8, visited=0.8, seed=2007
    )
    census.to_csv(Path(__file__).with_name("microsite.csv"), index=False)
