"""Whether the chains agree and have enough draws (Vehtari et al. 2021)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datacheck.errors import list_briefly

MAX_RHAT = 1.01
MIN_ESS = 400
_FEWEST_DRAWS = 8


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    """Bulk effective sample size of each parameter of `draws[chain, draw, parameter]`."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        sizes = np.atleast_1d(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))
    # arviz gives a constant its full length, but here a constant is a stuck chain.
    return np.where(np.ptp(draws, axis=(0, 1)) > 0, sizes, 0.0)


def diagnose(draws: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """Rank-normalised split R-hat, and bulk and tail ESS, by parameter."""
    from arviz_stats.base import array_stats

    table = pd.DataFrame(np.nan, index=list(names), columns=["Rhat", "ESSbulk", "ESStail"])
    if draws.shape[1] < _FEWEST_DRAWS:
        return table
    half = draws.shape[1] // 2
    compared = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        table["Rhat"] = array_stats.rhat(compared, method="rank", **axes)
        table["ESStail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
    table["ESSbulk"] = bulk_ess(draws)
    return table


def unconverged(diagnostics: pd.DataFrame) -> list[str]:
    """The parameters that miss either criterion."""
    enough = (diagnostics[["ESSbulk", "ESStail"]] >= MIN_ESS).all(axis=1)
    return list(diagnostics.index[~(enough & (diagnostics["Rhat"] < MAX_RHAT))])


def shortfall(diagnostics: pd.DataFrame) -> float:
    """Roughly how many times longer the chains must be."""
    ess = diagnostics[["ESSbulk", "ESStail"]].to_numpy().min()
    excess = (diagnostics["Rhat"].to_numpy().max() - 1) / (MAX_RHAT - 1)
    return float(np.nan_to_num(np.max([MIN_ESS / max(ess, 1), excess]), nan=np.inf))


def describe_failure(diagnostics: pd.DataFrame) -> str:
    """Which parameters have not converged, and by how much."""
    if diagnostics["ESSbulk"].isna().all():
        return "too few draws were kept to judge convergence"
    ess = diagnostics[["ESSbulk", "ESStail"]].min().min()
    return (
        f"{list_briefly(unconverged(diagnostics), 6)} did not converge (largest R-hat "
        f"{diagnostics['Rhat'].max():.3f}, smallest ESS {ess:.0f}; the aim is R-hat below "
        f"{MAX_RHAT} and ESS of {MIN_ESS})"
    )
