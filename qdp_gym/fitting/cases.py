"""Several rows for one stay: repeats, the legs of a call, or the events of a case."""

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.headings import SERVER, column_number, is_identifier, names_case, says
from qdp_gym.fitting.identifiers import UNKNOWN, case_codes
from qdp_gym.fitting.rows import MERGED, Rows
from qdp_gym.fitting.stays import describe_length

_MOST_ROWS_TO_A_CASE = 20
_MOST_LABELS = 30
_NEARLY_ALL = 0.8
_MOSTLY_IDLE = 3  # a case's length over that of its rows


def read_events(rows: Rows) -> bool:
    """For a log with neither ends nor durations: a case lasts from its first row to its last. False without cases."""
    if rows.reading.case is not None:
        found = [column_number(rows.layout.names, rows.reading.case)]
    else:
        found = [number for number in repeated_identifiers(rows, 0.3) if names_case(rows.layout.names[number])]
    if len(found) != 1:
        return False
    rows.length, rows.closing = np.zeros(len(rows.kept)), rows.start
    cases = _read_cases(rows, found[0])
    groups = _groups(cases)
    rows.open = np.bincount(groups, rows.kept)[groups] == 1  # its last event is lost, or yet to come
    rows.length[rows.open] = np.nan
    rows.drop("no case", cases == UNKNOWN)
    rows.account.notes.append("The rows are events, and a case lasts from its first to its last.")
    _merge(rows, groups)
    return True


def merge_as_asked(rows: Rows) -> None:
    if rows.reading.case is not None:
        groups = _groups(_read_cases(rows, column_number(rows.layout.names, rows.reading.case)))
        _close_exit_rows(rows, groups)
        own = np.where(rows.kept, rows.length, np.nan)
        _merge(rows, groups)
        rows.account.conflicts += _idle_cases(rows, groups, own)
    elif rows.reading.merge:
        _merge(rows, pair_codes(rows.times.absolute, rows.length))


def repeated_identifiers(rows: Rows, share: float) -> list[int]:
    """Columns that name something with a few rows each, and repeat in over this share of rows."""
    found, table = [], rows.layout.table
    for number, name in enumerate(table.names):
        if not is_identifier(name) or says(name, SERVER) or rows.layout.kinds[number] in ("moment", "time"):
            continue
        if len(table) / _MOST_ROWS_TO_A_CASE <= len(table.cells[number].distinct()[1]) < (1 - share) * len(table):
            found.append(number)
    return sorted(found, key=lambda number: not names_case(table.names[number]))


def _read_cases(rows: Rows, number: int) -> Ints:
    return case_codes(rows.take("case", number), rows.times.absolute, rows.length, rows.account.warnings)


def _groups(cases: Ints) -> Ints:
    """A row without a case stands alone."""
    return np.where(cases == UNKNOWN, cases.max() + 1 + np.arange(len(cases)), cases)


def pair_codes(first: Floats | Ints, second: Floats | Ints) -> Ints:
    """A number for each distinct pair."""
    one, other = (pd.factorize(values, use_na_sentinel=False)[0] for values in (first, second))
    return np.asarray(pd.factorize(one * len(other) + other)[0])


def _in_order(rows: Rows, groups: Ints) -> tuple[Ints, Ints, Ints]:
    """The kept rows by group and then by start; where in that order each group begins; and the sizes of the groups."""
    kept = np.flatnonzero(rows.kept)
    order = kept[np.lexsort((~rows.open[kept], rows.times.absolute[kept], groups[kept]))]
    heads = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return order, heads, np.diff(heads, append=len(order))


def _close_exit_rows(rows: Rows, groups: Ints) -> None:
    """If nearly every case ends in a row with no end, such a row records the departure, and lasts no time.

    Where a column labels these rows, as with an event "discharge", last rows with another label are still open.
    """
    order, heads, sizes = _in_order(rows, groups)
    last = order[heads + sizes - 1][sizes > 1]
    exits = last[rows.open[last]]
    if len(exits) <= max(1, _NEARLY_ALL * len(last)):
        return
    labelled = []
    for number in rows.spare:
        if len(rows.layout.sample[number].texts) <= _MOST_LABELS:
            labels = rows.layout.table.column(number).codes
            labelled.append(exits[~np.isin(labels[exits], labels[rows.kept & ~rows.open])])
    exits = min((some for some in labelled if 2 * len(some) > len(exits)), key=len, default=exits)
    rows.open, rows.length = rows.open.copy(), rows.length.copy()
    rows.open[exits], rows.length[exits] = False, 0
    rows.account.notes.append(
        f"In {len(exits):,} cases the last row has no {'duration' if 'duration' in rows.account.columns else 'end'}, "
        "and its start was taken for the departure."
    )


def _idle_cases(rows: Rows, groups: Ints, own: Floats) -> list[Doubt]:
    """Whether the merged stays consist mostly of the time between their rows, whose `own` lengths are given."""
    finished = rows.kept & (rows.length >= 0)
    merged, parts = rows.length[finished].sum(), np.nansum(own[np.isin(groups, groups[finished])])
    if not merged > _MOSTLY_IDLE * parts > 0:
        return []
    finding = (
        f"Rows that share {rows.account.columns['case'][0]!r} lie far apart: the merged stays average "
        f"{describe_length(merged / finished.sum())}, of which their rows cover {describe_length(parts / finished.sum())}. If that "  # noqa: E501
        "column names a customer, who may come again, leave out --case."
    )
    return [Doubt("idle cases", finding, float(merged / parts))]


def _merge(rows: Rows, groups: Ints) -> None:
    """The first row of each group lasts until the group's last end. It is open if the row that starts last is."""
    start, (order, heads, sizes) = rows.times.absolute, _in_order(rows, groups)
    first, last = order[heads], order[heads + sizes - 1]
    lengths = (np.fmax.reduceat((start + rows.length)[order], heads) - start[first]).round(3)
    rows.open[first] = rows.open[last]
    rows.length[first] = np.where(rows.open[first], np.nan, lengths)
    rows.times.local[order] = np.repeat(rows.times.local[first], sizes)  # so that all fall on the case's day
    rows.exclude_other_days()
    rows.merged[np.delete(order, heads)] = True
    rows.drop(MERGED, rows.merged)
