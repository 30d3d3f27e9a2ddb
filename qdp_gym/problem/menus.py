"""Menus whose entries need not be numbers: any hashable value may name an action."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")  # in the default text of an object, which changes from run to run


def is_numeric(menu: Sequence[Any]) -> bool:
    """Whether every entry is a number, as prices and quotas are."""
    return all(isinstance(x, int | float | np.integer | np.floating) and not isinstance(x, bool | Enum) for x in menu)


def as_numbers(menu: Sequence[Any]) -> Floats:
    """Numbers that can be averaged and charted: the entries themselves, or else their positions."""
    return np.array(menu if is_numeric(menu) else range(len(menu)), dtype=np.float64)


def stored_entries(menu: Sequence[Any]) -> tuple[Hashable, ...]:
    """The entries as a file keeps them: numbers, text, truth values, None and tuples of those, and otherwise text."""
    return _made_distinct([_stored(entry) for entry in menu])


def entry_names(menu: Sequence[Any]) -> tuple[str, ...]:
    """What reports and tables call the entries. No two are alike, even once a spreadsheet has tidied them."""
    names = [tidy(str(entry)) or '""' for entry in stored_entries(menu)]
    return _made_distinct(names)


def are_same_entries(ours: Sequence[Any], theirs: Sequence[Any]) -> bool:
    """Whether two menus of one length agree, to within what a file loses."""
    if is_numeric(ours) and is_numeric(theirs):
        return all(map(math.isclose, ours, theirs))
    return entry_names(ours) == entry_names(theirs)


def as_menu(given: Any, field: str) -> tuple[Any, ...]:
    """Check a list of entries, which may have been read from JSON. Numbers become Python's own, all of one type."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise ProblemError(f"expected a list, got {given!r:.60}", field)
    entries = tuple(map(_with_tuples, given))
    if is_numeric(entries):
        as_floats(entries, field)
        return tuple(np.asarray(entries).tolist())
    try:
        hash(entries)
    except TypeError:
        raise ProblemError("each must be hashable, such as a number, text or a tuple", field) from None
    return entries


def _with_tuples(entry: Any) -> Any:
    return tuple(map(_with_tuples, entry)) if isinstance(entry, list) else entry


def _stored(entry: Any) -> Any:
    if isinstance(entry, Enum):
        return str(entry.value) if isinstance(entry, str) else entry.name
    if isinstance(entry, np.generic):
        entry = entry.item()
    if entry is None or isinstance(entry, int | str) or (isinstance(entry, float) and math.isfinite(entry)):
        return entry
    if isinstance(entry, tuple):
        return tuple(map(_stored, entry))
    if isinstance(entry, frozenset):
        return tuple(sorted(map(_stored, entry), key=repr))
    return _ADDRESS.sub("", str(entry))


def _made_distinct(entries: list[Any]) -> tuple[Any, ...]:
    """The same `entries` or, if two are alike, text that begins with the position of each."""
    return tuple(entries if len(set(entries)) == len(entries) else (f"{at}: {x}" for at, x in enumerate(entries)))
