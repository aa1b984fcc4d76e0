"""Runs R's BaSTA, where it is installed, for the benchmarks that stand beside it."""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

_SCRIPT = """
library(BaSTA, lib.loc = c("{library}", .libPaths()))
set.seed({seed})
data <- read.csv("data.csv", stringsAsFactors = TRUE)
for (name in grep("Date$", names(data))) data[[name]] <- as.Date(as.character(data[[name]]))
seconds <- system.time(out <- basta(data, nsim = 1, {arguments}))
write.csv(out$params, "draws.csv", row.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]], file = "seconds")
"""


class RFit(NamedTuple):
    draws: pd.DataFrame
    cpu_seconds: float


def add_argument(parser: argparse.ArgumentParser) -> None:
    text = "an R library that holds BaSTA; give it once for each release (default: R's own)"
    parser.add_argument("--r-library", action="append", type=Path, default=[], help=text)


def releases(libraries: list[Path]) -> dict[str, Path]:
    """The library of each installed release, by version."""
    found = {}
    for library in (libraries or [Path()]) if shutil.which("Rscript") else []:
        place = library.resolve().as_posix()
        ask = f'cat(format(packageVersion("BaSTA", lib.loc = c("{place}", .libPaths()))))'
        answer = subprocess.run(["Rscript", "-e", ask], capture_output=True, text=True)
        if answer.returncode == 0:
            found[answer.stdout] = library.resolve()
    if not found:
        print("R's BaSTA is not installed, so only pybasta is measured.")
    return found


def fit(library: Path, table: pd.DataFrame, arguments: str, seed: int) -> RFit:
    """One chain. `arguments` is R code."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.to_csv(folder / "data.csv", index=False, na_rep="NA")
        script = _SCRIPT.format(library=library.as_posix(), seed=seed, arguments=arguments)
        run = subprocess.run(
            ["Rscript", "-"], input=script, cwd=folder, capture_output=True, text=True
        )
        if run.returncode:
            raise RuntimeError(f"R failed: {run.stderr}")
        return RFit(pd.read_csv(folder / "draws.csv"), float((folder / "seconds").read_text()))
