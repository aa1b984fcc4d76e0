"""Arguments that pick some of a known set of names."""

from collections.abc import Iterable, Sequence
from typing import Any

from datacheck.errors import check_choice


def choose(name: str, given: Any, known: Sequence[str]) -> list[str]:
    """Those of `known` that the user asked for, as one name or several; by default, all."""
    if given is None:
        return list(known)
    wanted = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not wanted:
        raise ValueError(f"{name} is empty. Name at least one, or leave it out for all.")
    return list(dict.fromkeys(check_choice(name, item, known) for item in wanted))
