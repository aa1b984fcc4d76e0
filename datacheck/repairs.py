"""The seven types of error in a capture table, their repairs, and the faults that have none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from datacheck.cells import Flags, Floats, is_blank, name_rows, text_of
from datacheck.doubts import EmptyOccasionWarning, WithdrawalWarning
from datacheck.errors import DataWarning, list_briefly
from datacheck.sheet import UNSURVEYED, WITHDRAWN, Sheet

# For each type: what is wrong, and what each code from 1 up does about it.
TYPES = {
    1: ("death before the study starts", ["removes the row"]),
    2: ("no birth, death or sighting", ["removes the row"]),
    3: (
        "birth later than death",
        ["makes the death unknown", "makes the birth unknown", "makes both unknown"],
    ),
    4: ("sightings after death", ["sets those sightings to 0"]),
    5: ("sightings before birth", ["sets those sightings to 0"]),
    6: ("a sighting in the year of birth", ["sets that cell to 0"]),
    7: ("a sighting in the year of death", ["sets that cell to 0"]),
}
CHANGE_COLUMNS = ["ID", "type", "column", "old", "new"]


class Problem(NamedTuple):
    """A fault that autofix cannot mend."""

    name: str
    rows: Flags
    message: str


@dataclass
class Repairs:
    """What was found and done. Every mask has one flag for each row of the input."""

    found: dict[int, Flags]
    remaining: dict[int, Flags]
    kept: Flags
    changes: pd.DataFrame
    table: pd.DataFrame


def autofix_codes(autofix: Sequence[int] | None) -> tuple[int, ...]:
    """Seven checked codes, from seven, six or none."""
    if autofix is None or autofix is False:
        return (0,) * 7
    if np.ndim(autofix) != 1 or len(autofix) not in (6, 7):
        raise ValueError(
            f"autofix={autofix!r} must list one code for each of the 7 types of error (or for the "
            "first 6), such as [0, 0, 0, 0, 0, 1, 0]."
        )
    for (kind, (fault, actions)), code in zip(TYPES.items(), autofix, strict=False):
        if code not in range(len(actions) + 1):
            choices = "; ".join(f"{n} {action}" for n, action in enumerate(actions, 1))
            raise ValueError(
                f"autofix has {code!r} for type {kind} ({fault}). 0 does nothing; {choices}."
            )
    return (*map(int, autofix), 0)[:7]


def _offending(sheet: Sheet, kind: int) -> Flags:
    """The rows (types 1 to 3) or the cells of the history (types 4 to 7) with an error."""
    birth, death = sheet.times["birth"], sheet.times["death"]
    if kind == 1:
        return death < sheet.layout.start
    if kind == 2:
        return np.isnan(birth) & np.isnan(death) & ~(sheet.history > 0).any(axis=1)
    if kind == 3:
        return birth > death
    compare, event = {
        4: (np.greater, death),
        5: (np.less, birth),
        6: (np.equal, birth),
        7: (np.equal, death),
    }[kind]
    return (sheet.history > 0) & compare(sheet.occasion_times, event[:, None])


def _rows(offending: Flags) -> Flags:
    return offending if offending.ndim == 1 else offending.any(axis=1)


def repair(sheet: Sheet, codes: tuple[int, ...]) -> Repairs:
    """Apply the codes to the sheet's arrays, type by type, until there is nothing left to do."""
    kept = np.ones(len(sheet.ids), dtype=bool)
    found = {kind: ~kept for kind in TYPES}
    table = sheet.table.copy()
    log: list[tuple[Any, ...]] = []

    def remove(rows: Flags, kind: int) -> None:
        kept[rows] = False
        log.extend((label, kind, "(row)", "present", "removed") for label in sheet.ids[rows])

    def overwrite(rows: Flags, kind: int, name: str, new: float) -> None:
        old = table[name].to_numpy(dtype=object)[rows]
        log.extend((i, kind, name, cell, new) for i, cell in zip(sheet.ids[rows], old, strict=True))
        table[name] = _with_value(table[name], rows, new)

    logged = -1
    while logged < len(log):  # a repair can leave a row with nothing in it: a new type 2
        logged = len(log)
        for kind, code in zip(TYPES, codes, strict=True):
            offending = _offending(sheet, kind)
            rows = _rows(offending) & kept
            found[kind] = found[kind] | rows
            if not code or not rows.any():
                continue
            if kind < 3:
                remove(rows, kind)
            elif kind == 3:
                for role in (["death"], ["birth"], ["birth", "death"])[code - 1]:
                    name = sheet.layout.times[role]
                    overwrite(rows, kind, name, _unknown_mark(sheet, name))
                    sheet.times[role][rows] = np.nan
            else:
                if kind == 6:
                    # Withdrawn as soon as born: a 0 would leave it at large and never seen again.
                    remove(rows & _rows(offending & (sheet.history == WITHDRAWN)), kind)
                offending &= kept[:, None]
                for position in np.flatnonzero(offending.any(axis=0)):
                    overwrite(
                        offending[:, position], kind, sheet.layout.occasions.columns[position], 0
                    )
                sheet.history[offending] = 0
    remaining = {kind: _rows(_offending(sheet, kind)) & kept for kind in TYPES} if log else found
    changes = pd.DataFrame(log, columns=CHANGE_COLUMNS)
    return Repairs(found, remaining, kept, changes, table[kept].reset_index(drop=True))


def _unknown_mark(sheet: Sheet, name: str) -> float:
    """0 as in R, unless that is a real time or the column has its own way of saying unknown."""
    column = sheet.table[name]
    return (
        0
        if sheet.zero_is_unknown and column.dtype.kind != "M" and not is_blank(column).any()
        else np.nan
    )


def _with_value(column: pd.Series, rows: Flags, value: float) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if np.isnan(value):
        return column.mask(rows)
    is_text = isinstance(column[rows].iloc[0], str)
    return column.mask(rows, "0" if is_text else False if column.dtype.kind == "b" else 0)


def describe_type(kind: int, rows: Flags, ids: np.ndarray) -> str:
    """One line on one type of error."""
    count = int(rows.sum())
    listed = list_briefly(map(text_of, ids[rows]))
    return f"Type {kind}, {TYPES[kind][0]}: {count:,} record{'s' * (count > 1)}, ID {listed}."


def describe_cure(codes: tuple[int, ...], kinds: list[int]) -> str:
    """The autofix argument that would mend these types, and what it would do."""
    mending = [1 if kind in kinds else code for kind, code in zip(TYPES, codes, strict=True)]
    actions = "; ".join(f"{TYPES[kind][1][0]} (type {kind})" for kind in kinds)
    return f"Correct the records, or give autofix={mending}, which {actions}."


def duplicate_problems(ids: np.ndarray, kept: Flags) -> list[Problem]:
    """IDs that occur twice. They are compared as written: 007 is not 7."""
    rows = np.zeros(len(ids), dtype=bool)
    rows[kept] = pd.Series(ids[kept]).duplicated(keep=False)
    if not rows.any():
        return []
    repeated = list_briefly(map(text_of, pd.unique(ids[rows])))
    message = (
        f"Duplicate IDs: {repeated}. Each animal needs one row: merge the rows, or rename them."
    )
    return [Problem("duplicates", rows, message)]


def _sighting_range(sheet: Sheet) -> tuple[Floats, Floats]:
    seen = (sheet.history > 0) & (sheet.occasion_times != sheet.times["death"][:, None])
    first = sheet.layout.start + seen.argmax(axis=1)
    last = sheet.layout.end - seen[:, ::-1].argmax(axis=1)
    ever = seen.any(axis=1)
    return np.where(ever, first, np.nan), np.where(ever, last, np.nan)


def other_problems(sheet: Sheet, kept: Flags) -> list[Problem]:
    """Duplicates, bounds that contradict the record, and deaths of withdrawn animals."""
    first, last = _sighting_range(sheet)
    unknown_birth = np.isnan(sheet.times["birth"])
    times = {**sheet.times, "first": np.where(unknown_birth, first, np.nan), "last": last}
    names = {role: repr(name) for role, name in sheet.layout.times.items()}
    names |= {"first": "the first sighting", "last": "the last sighting"}
    problems = duplicate_problems(sheet.ids, kept)
    for early, late in (
        ("min_birth", "max_birth"),
        ("min_birth", "birth"),
        ("birth", "max_birth"),
        ("min_birth", "first"),
        ("min_birth", "death"),
        ("min_birth", "max_death"),
        ("birth", "max_death"),
        ("min_death", "max_death"),
        ("min_death", "death"),
        ("death", "max_death"),
        ("last", "max_death"),
    ):
        rows = kept & (times[early] + (late == "first") > times[late])
        if rows.any():
            pairs = [f"{a:g} and {b:g}" for a, b in zip(times[early], times[late], strict=True)]
            relation = "is not before" if late == "first" else "is later than"
            message = (
                f"Bounds contradict the record: {names[early]} {relation} {names[late]} at "
                f"{name_rows(rows, sheet.ids, pairs)}. Correct the bound, or leave it empty."
            )
            problems.append(Problem("bounds", rows, message))
    rows = kept & (sheet.history == WITHDRAWN).any(axis=1) & ~np.isnan(times["death"])
    if rows.any():
        message = (
            f"A final 2 (withdrawn alive) and a death in column {names['death']} are both recorded "
            f"at {name_rows(rows, sheet.ids, times['death'])}. Write 1 if the animal died in the "
            "population, or leave the death empty if it was taken out."
        )
        problems.append(Problem("withdrawals", rows, message))
    if not kept.any():
        problems.append(Problem("empty", ~kept, "autofix removed every row. Check the study span."))
    return problems


def history_doubts(sheet: Sheet, kept: Flags) -> list[DataWarning]:
    """Warnings about withdrawals, and about occasions that may not have been surveyed."""
    history, names = sheet.history[kept], np.array(sheet.layout.occasions.columns)
    doubts: list[DataWarning] = []
    withdrawn = (history == WITHDRAWN).any(axis=1)
    if count := int(withdrawn.sum()):
        doubts.append(
            WithdrawalWarning(
                f"{count:,} {'history ends' if count == 1 else 'histories end'} in a 2, read as seen "
                f"and then withdrawn alive: {name_rows(withdrawn, sheet.ids[kept])}. If a 2 counts "
                "sightings, write 1; if it marks a death, put the year in the death column."
            )
        )
    empty = history == UNSURVEYED
    barren = ~(history > 0).any(axis=0) & ~empty.all(axis=0)
    # Before anyone is born there is no one to see.
    barren &= sheet.occasion_times > np.nan_to_num(sheet.times["birth"], nan=-np.inf).min()
    if barren.any():
        doubts.append(
            EmptyOccasionWarning(
                f"No animal was seen in column {list_briefly(names[barren])}. If there was no "
                "fieldwork then, leave the column empty (NA) to mark it as unsurveyed: zeros say "
                "that every animal was looked for and missed."
            )
        )
    if (patchy := empty.any(axis=0) & ~empty.all(axis=0)).any():
        rows = empty[:, patchy].any(axis=1)
        doubts.append(
            EmptyOccasionWarning(
                f"Column {list_briefly(names[patchy])} is empty for some animals only "
                f"({name_rows(rows, sheet.ids[kept])}). Those cells are read as unsurveyed. Write 0 "
                "where an animal was looked for and not seen."
            )
        )
    return doubts
