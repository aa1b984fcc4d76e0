"""From the table of saplings, and any table of readings, to checked arrays.

A *row* is one measurement of growth. A *sapling* is all the rows of one ID, which share a light.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basta.lightgrowth.doubts import LeftOutWarning, LightReadingWarning
from basta.lightgrowth.light import (
    covariate_rows,
    inner_limits,
    lacks_covariates,
    naming,
    part_of,
    read_light,
)
from basta.lightgrowth.options import Options
from datacheck.cells import is_blank, name_rows, refuse, text_of
from datacheck.covariates import warn_of_twin_levels
from datacheck.doubts import CovariateWarning, warn
from datacheck.errors import DataError, list_briefly, suggest
from datacheck.formula import build_design
from datacheck.tables import as_table, find_column, label_column, numeric_column, optional_column


@dataclass(frozen=True)
class Study:
    """Plain data. The field names are part of the saved format."""

    columns: dict[str, str]  # by argument of `fit`
    unit: str  # of the readings as they were given
    rows: np.ndarray  # [row]: its place in the user's table
    growth: np.ndarray  # [row]
    log_size: np.ndarray  # [row]; zeros without a size
    sapling: np.ndarray  # [row]
    ids: list[Any] | None  # [sapling]
    species: np.ndarray  # [sapling]
    stand: np.ndarray  # [sapling]
    reading: np.ndarray  # [sapling], or NaN
    covariates: np.ndarray  # [sapling, light coefficient]; may be NaN where the fit needs none
    species_names: list[str]  # [""] without a species column; likewise stands and regions
    stand_names: list[str]
    stand_regions: list[str]  # [stand]
    free_stands: np.ndarray  # [stand]: whether its Q is estimated
    designs: list[dict[str, Any]]  # of the mean and of log V; none without a light submodel
    light_names: list[str]
    calibration: np.ndarray  # [reading, light coefficient]
    readings: np.ndarray  # [reading], strictly between 0 and 1

    @property
    def betas(self) -> int:
        return sum(name.startswith("beta.") for name in self.light_names)


class _Sheet(NamedTuple):
    """One of the two tables."""

    name: str
    table: pd.DataFrame
    ids: np.ndarray | None  # [row]
    place: np.ndarray  # [row]: the number of its light, counted across both tables
    light: np.ndarray  # [row]


def read_study(
    saplings: Any,
    calibration: Any,
    columns: Mapping[str, Any],
    formulas: tuple[str | None, str | None],
    fixed_stands: Any,
    unit: str | None,
    options: Options,
) -> tuple[Study, Options]:
    """The checked data, and the options with their method settled."""
    table = as_table(saplings)
    found = _find_columns(table, columns, light_elsewhere=calibration is not None)
    ids = texts(label_column(table, found["id"])) if "id" in found else None
    sheets, unit = _read_sheets(table, ids, calibration, found, unit)
    own = sheets[0]
    reading = _one_reading_each(sheets)

    growth = numeric_column(table, found["growth"], ids=ids, allow_missing=True)
    if options.error == "lognormal":
        remedy = "Lognormal error allows only growth above zero. Use error='normal'."
        refuse(growth <= 0, table[found["growth"]], ids, "is zero or negative", remedy)
    kept = ~np.isnan(growth)
    _warn_left_out(own, ~kept, f"no value of {found['growth']!r}")
    unread = kept & np.isnan(reading[own.place])
    if options.method is None:
        complete = options.use_readings and not unread.any()
        options = replace(options, method="observed" if complete else "uncertain")
    if options.method == "observed":
        _warn_left_out(own, unread, "no light reading", " method='uncertain' would use them.")
        kept &= ~unread
    if len(np.unique(growth[kept])) < 2:
        raise DataError(
            f"A curve needs at least two different values of {found['growth']!r}"
            + (" with a light reading" if options.method == "observed" else "")
            + ". Check the column, or the filter that made the table."
        )
    sapling, places = pd.factorize(own.place[kept])
    with part_of(table, kept, ids) as (part, labels):
        log_size = read_log_size(part, found, labels)
        species, species_names = _groups(part, found.get("species"), sapling, labels)
        stand, stand_names = _groups(part, found.get("stand"), sapling, labels)
        regions = _regions(part, found, stand[sapling], stand_names, labels)

    study = Study(
        columns=found,
        unit=unit,
        rows=np.flatnonzero(kept),
        growth=growth[kept],
        log_size=log_size,
        sapling=sapling,
        ids=None if ids is None else list(part[found["id"]][~pd.Series(sapling).duplicated()]),
        species=species,
        stand=stand,
        reading=reading[places],
        covariates=np.empty((len(places), 0)),
        species_names=species_names,
        stand_names=stand_names,
        stand_regions=regions,
        free_stands=_free_stands(fixed_stands, found, table, stand_names, regions),
        designs=[],
        light_names=[],
        calibration=np.empty((0, 0)),
        readings=np.empty(0),
    )
    if options.method != "observed" or calibration is not None or formulas != (None, None):
        needed = kept & (unread | (not options.trusts_readings))
        both = ["~ 1" if formula is None else formula for formula in formulas]
        study = _with_light_submodel(study, sheets, both, reading, places, needed)
    _require_variation(study, options)
    return _away_from_the_ends(study, options), options


def texts(labels: Iterable[Any]) -> np.ndarray:
    """Labels as text, so that 7, 7.0 and "7" are one."""
    codes, distinct = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
    return np.array([text_of(label) for label in distinct], dtype=object)[codes]


def read_log_size(table: pd.DataFrame, columns: Mapping[str, str], ids: Any) -> np.ndarray:
    if "size" not in columns:
        return np.zeros(len(table))
    column = find_column(table, columns["size"])
    size = numeric_column(table, column, ids=ids)
    remedy = "Growth scales with a power of size, so give the size itself and not its log."
    refuse(size <= 0, table[column], ids, "is zero or negative", remedy)
    return np.log(size)


def _find_columns(
    table: pd.DataFrame, columns: Mapping[str, Any], light_elsewhere: bool
) -> dict[str, str]:
    found = {}
    for argument, name in columns.items():
        if name is None and argument not in ("growth", "light"):
            continue
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be the name of a column, not {type(name).__name__}.")
        if argument == "light" and light_elsewhere:
            found[argument] = optional_column(table, name) or name
        else:
            found[argument] = find_column(table, name, argument=argument)
    if "region" in found and "stand" not in found:
        raise ValueError("region= groups the stands, so it needs stand= too.")
    if found["growth"] in (found["light"], found.get("size")):
        raise ValueError(f"Column {found['growth']!r} cannot be growth and also predict it.")
    return found


def _read_sheets(
    table: pd.DataFrame, ids: Any, calibration: Any, found: Mapping[str, str], unit: str | None
) -> tuple[list[_Sheet], str]:
    light, units = np.full(len(table), np.nan), [unit]
    if found["light"] in table:
        light, units[0] = read_light(table, found["light"], ids, unit, "the saplings")
    keys = [np.arange(len(table)) if ids is None else ids]
    parts = [("saplings", table, ids, light)]
    if calibration is not None:
        with naming("calibration"):
            other = as_table(calibration)
            keys.append(len(table) + np.arange(len(other)).astype(object))
            labels = None
            if ids is not None and (column := optional_column(other, found["id"])):
                blank = is_blank(other[column])
                keys[1][~blank] = texts(other[column][~blank])
                labels = None if blank.any() else keys[1]
            column = find_column(other, found["light"], argument="light")
            light, other_unit = read_light(other, column, labels, unit, "calibration")
        units.append(other_unit)
        parts.append(("calibration", other, labels, light))
    places = np.split(pd.factorize(np.concatenate(keys, dtype=object))[0], [len(table)])
    sheets = [_Sheet(*part[:3], place, part[3]) for part, place in zip(parts, places, strict=False)]
    if all(np.isnan(sheet.light).all() for sheet in sheets):
        raise DataError(
            f"Column {found['light']!r} holds no light reading. Some saplings need one, or give "
            "a table of readings as calibration=."
        )
    return sheets, next(each for each in units if each)


def _one_reading_each(sheets: list[_Sheet]) -> np.ndarray:
    """The reading of each place, or NaN."""
    places = np.concatenate([sheet.place for sheet in sheets])
    grouped = pd.Series(np.concatenate([sheet.light for sheet in sheets])).groupby(places)
    least, most = grouped.min().to_numpy(), grouped.max().to_numpy()
    for sheet in sheets:
        clash = (most - least > 1e-6)[sheet.place] & ~pd.Series(sheet.place).duplicated().to_numpy()
        if clash.any():
            both = [f"{least[place]:g} and {most[place]:g}" for place in sheet.place]
            raise DataError(
                "Rows with one ID share one light, but the readings differ at "
                f"{name_rows(clash, sheet.ids, both)}. Give each ID one reading, such as their "
                "mean; or, if these are different lights, give them different IDs."
            )
    return least


def _warn_left_out(sheet: _Sheet, rows: np.ndarray, lack: str, remedy: str = "") -> None:
    if rows.any():
        warn(
            LeftOutWarning(
                f"Left out {rows.sum():,} of the {len(rows):,} rows of {sheet.name}, with {lack}: "
                f"{name_rows(rows, sheet.ids)}.{remedy}"
            )
        )


def _levels(table: pd.DataFrame, column: str, ids: Any) -> tuple[np.ndarray, list[str]]:
    """Each row's level, and the levels in order: numbers by value, then text."""
    labels = texts(label_column(table, column, ids=ids))
    names = sorted(set(labels), key=lambda name: (int(name) if name.isdecimal() else np.inf, name))
    warn_of_twin_levels(column, names)
    return pd.Index(names).get_indexer(labels).astype(np.int64), names


def _groups(
    table: pd.DataFrame, column: str | None, sapling: np.ndarray, ids: Any
) -> tuple[np.ndarray, list[str]]:
    first_rows = np.unique(sapling, return_index=True)[1]
    if column is None:
        return np.zeros(len(first_rows), dtype=np.int64), [""]
    codes, names = _levels(table, column, ids)
    remedy = "Correct it or, if tags were reused, give each sapling an ID of its own."
    changed = codes != codes[first_rows][sapling]
    refuse(changed, table[column], ids, "changes within one sapling", remedy)
    return codes[first_rows], names


def _regions(
    table: pd.DataFrame, found: Mapping[str, str], stand: np.ndarray, stands: list[str], ids: Any
) -> list[str]:
    if "region" not in found:
        return [""] * len(stands)
    codes, names = _levels(table, found["region"], ids)
    of_stand = codes[np.unique(stand, return_index=True)[1]]
    if len(split := np.unique(stand[codes != of_stand[stand]])):
        raise DataError(
            f"Stand {list_briefly(stands[i] for i in split)} lies in more than one "
            f"{found['region']!r}. Correct the region or, if names of stands repeat from region "
            "to region, make them unique."
        )
    return [names[code] for code in of_stand]


def _free_stands(
    fixed: Any, found: Mapping[str, str], table: pd.DataFrame, stands: list[str], regions: list[str]
) -> np.ndarray:
    """A stand that is alone in its region has to be zero, like a fixed one."""
    if fixed is None:
        fixed = []
    elif "stand" not in found:
        raise ValueError("fixed_stands names stands, so it needs stand= too.")
    listed = isinstance(fixed, Iterable) and not isinstance(fixed, str)
    names = [text_of(name) for name in (fixed if listed else [fixed])]
    for name in names:
        if name not in texts(table[found["stand"]]):
            raise DataError(
                f"fixed_stands names {name!r}, which is not in column {found['stand']!r}."
                f"{suggest(name, stands)} The stands are {list_briefly(stands)}."
            )
    free = pd.Series([name not in names for name in stands])
    return (free & (free.groupby(np.array(regions)).transform("sum") > 1)).to_numpy()


def _with_light_submodel(
    study: Study,
    sheets: list[_Sheet],
    formulas: list[str],
    reading: np.ndarray,
    places: np.ndarray,
    needed: np.ndarray,
) -> Study:
    own, source = sheets[0], sheets[-1]
    with naming(source.name):
        read = ~np.isnan(reading[source.place])
        complete = ~lacks_covariates(formulas, source.table).any(axis=1).to_numpy()
        if source is not own:
            _warn_left_out(source, ~read, "no light reading")
        used = read & complete
        lost = read & ~np.isin(source.place, source.place[used])
        _warn_left_out(source, lost, "a gap in the covariates, from the light submodel")
        if not used.any():
            raise DataError("No row has a light reading and all the covariates. Fill in the gaps.")
        with part_of(source.table, used, source.ids) as (part, labels):
            mean, variance = (build_design(formula, part, ids=labels) for formula in formulas)
        names = [f"beta.{name}" for name in mean.columns]
        names += [f"logV.{name}" for name in variance.columns]
        if not (mean.columns and variance.columns):
            raise ValueError("A light formula needs at least one term; '~ 1' is a constant.")
        calibration = _mean_by_place(np.hstack([mean.matrix, variance.matrix]), source, used)
        readings = reading[calibration.index]
        if len(readings) <= len(names) or np.ptp(readings) == 0:
            raise DataError(
                f"The light submodel has {len(names)} coefficients, and only {len(readings)} "
                f"readings with {len(set(readings))} different values. Give more readings, or a "
                "shorter light_formula."
            )
        for design in mean, variance:
            design.check_rank()
    designs = [mean.spec, variance.spec]
    with naming(own.name):
        covariates = _sapling_covariates(own, designs, formulas, needed, quiet=source is own)
    covariates = covariates.reindex(index=places, columns=range(len(names)))
    linked = calibration.reindex(places).to_numpy()
    apart = (
        np.abs(covariates.to_numpy() - linked) > 0.1 * calibration.std().to_numpy() + 1e-9
    ).any(1)
    if source is not own and apart.any():
        warn(
            CovariateWarning(
                f"The covariates of {name_rows(apart, study.ids)} differ between the saplings and "
                "calibration, yet one ID means one light. If the tables are numbered separately, "
                f"drop column {study.columns['id']!r} from calibration."
            )
        )
    return replace(
        study,
        covariates=covariates.to_numpy(dtype=float),
        designs=designs,
        light_names=names,
        calibration=calibration.to_numpy(),
        readings=readings,
    )


def _sapling_covariates(
    own: _Sheet, designs: list[dict[str, Any]], formulas: list[str], needed: np.ndarray, quiet: bool
) -> pd.DataFrame:
    """Those of every sapling if that can be done, for `predict`; at least those that are needed."""
    try:
        gaps = lacks_covariates(formulas, own.table)
    except DataError:
        if needed.any():
            raise
        return pd.DataFrame()
    complete = ~gaps.any(axis=1).to_numpy()
    stranded = needed & ~np.isin(own.place, own.place[complete])
    for name, empty in gaps.items():
        remedy = "It is needed to predict the light. Fill in the value, or remove the row."
        refuse(stranded & empty.to_numpy(), own.table[name], own.ids, "has no value", remedy)
    watched = needed & (np.isnan(own.light) | (not quiet))
    with suppress(DataError):
        matrix = covariate_rows(designs, own.table, complete, own.ids)
        return _mean_by_place(matrix, own, complete, watched)
    if not (rows := needed & complete).any():
        return pd.DataFrame()
    return _mean_by_place(covariate_rows(designs, own.table, rows, own.ids), own, rows, watched)


def _mean_by_place(
    matrix: np.ndarray, sheet: _Sheet, rows: np.ndarray, watched: np.ndarray | bool = True
) -> pd.DataFrame:
    """One light needs one set of covariates. Warns if that changes any of the `watched` rows."""
    means = pd.DataFrame(matrix).groupby(sheet.place[rows]).mean()
    varies = np.zeros(len(rows), dtype=bool)
    varies[rows] = ~np.isclose(matrix, means.loc[sheet.place[rows]], 1e-9, 1e-12).all(axis=1)
    varies &= watched
    varies[varies] = ~pd.Series(sheet.place[varies]).duplicated().to_numpy()
    if varies.any():
        warn(
            CovariateWarning(
                f"In {sheet.name}, the covariates of light change between the rows of "
                f"{name_rows(varies, sheet.ids)}. Those rows share one light, so their mean was "
                "used. To give each row its own light, leave id= out."
            )
        )
    return means


def _require_variation(study: Study, options: Options) -> None:
    for k, name in enumerate(study.species_names):
        sizes = study.log_size[study.species[study.sapling] == k]
        if "size" in study.columns and len(sizes) > 1 and np.ptp(sizes) == 0:
            raise DataError(
                f"Column {study.columns['size']!r} is the same for every sapling"
                f"{' of ' + name if name else ''}, so the effect of size cannot be estimated. "
                "Leave size= out."
            )
    if options.method == "observed" and np.ptp(study.reading) == 0:
        raise DataError(
            f"Column {study.columns['light']!r} is the same for every sapling, so it cannot "
            "show how growth depends on light. Check the column."
        )
    if options.method == "predicted" and not np.ptp(study.covariates, axis=0).any():
        raise DataError(
            "method='predicted' would give every sapling the same light. Name covariates that "
            "differ between saplings, as in light_formula='~ cover'."
        )


def _away_from_the_ends(study: Study, options: Options) -> Study:
    """0 and 1 have no logit, and lognormal growth cannot have a mean of zero."""
    low, high = inner_limits(np.concatenate([study.readings, study.reading]))
    changes = []
    if ends := int(np.isin(study.readings, (0, 1)).sum()):
        changes.append(f"{ends} in the light submodel, where they have no logit")
        study = replace(study, readings=np.clip(study.readings, low, high))
    dark = study.reading == 0
    if options.error == "lognormal" and options.trusts_readings and dark.any():
        changes.append(f"{dark.sum()} in the growth submodel, where lognormal growth needs light")
        study = replace(study, reading=np.where(dark, low, study.reading))
    if changes:
        warn(
            LightReadingWarning(
                f"Readings of exactly 0 or 1 were taken as {low:.6g} or {high:.6g}: "
                f"{'; '.join(changes)}. If 0 stands for no reading, write NA."
            )
        )
    elif options.trusts_readings and dark.any():
        warn(
            LightReadingWarning(
                f"The light is exactly 0 for {dark.sum():,} of the saplings, and was taken as "
                "total darkness. If 0 stands for no reading, write NA."
            )
        )
    return study
