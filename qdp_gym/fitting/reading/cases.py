"""Several rows for one stay: repeated rows, the legs of a call, or the events of a case."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.reading.headings import SERVER, column_index, has_word, is_identifier, names_case
from qdp_gym.fitting.reading.identifiers import UNKNOWN, case_codes
from qdp_gym.fitting.reading.rows import MERGED, LogRows
from qdp_gym.fitting.units import describe_length

EVENT_REPEAT_SHARE = 0.3  # in an event log, over this share of the rows repeat an identifier
_MAX_ROWS_PER_CASE = 20
_MAX_EVENT_LABELS = 30  # the distinct values in a column that names events
_EXIT_ROW_SHARE = 0.8  # if over this share of cases end in a row with no end, such rows are departures
_IDLE_RATIO = 3  # merged stays that are this many times longer than their rows get a warning


class _SortedGroups(NamedTuple):
    """The kept `rows` by group and then by start, the position in them of each group's first row, and its size."""

    rows: Ints
    heads: Ints
    sizes: Ints

    @property
    def first_rows(self) -> Ints:
        return self.rows[self.heads]

    @property
    def last_rows(self) -> Ints:
        return self.rows[self.heads + self.sizes - 1]


def read_events(rows: LogRows) -> bool:
    """Read an event log, in which a case lasts from its first row to its last. Returns False if it has no cases."""
    names = rows.layout.names
    if rows.options.case is not None:
        found = [column_index(names, rows.options.case)]
    else:
        found = [index for index in repeated_identifiers(rows, EVENT_REPEAT_SHARE) if names_case(names[index])]
    if len(found) != 1:
        return False
    rows.length = np.zeros(len(rows.kept))
    rows.length_columns = rows.start_columns
    cases = _read_cases(rows, found[0])
    groups = _as_groups(cases)
    rows.open = np.bincount(groups, rows.kept)[groups] == 1  # the case's last event is lost, or yet to come
    rows.length[rows.open] = np.nan
    rows.drop("no case", cases == UNKNOWN)
    rows.account.notes.append("The rows are events, and a case lasts from its first to its last.")
    _merge(rows, groups)
    return True


def merge_as_asked(rows: LogRows) -> None:
    """Apply --case or --merge, if either was given."""
    if rows.options.case is not None:
        groups = case_groups(rows)
        close_exit_rows(rows, groups)
        row_lengths = np.where(rows.kept, rows.length, np.nan)
        _merge(rows, groups)
        rows.account.reading_diagnostics += _check_idle_cases(rows, groups, row_lengths)
    elif rows.options.merge:
        _merge(rows, pair_codes(rows.times.absolute, rows.length))


def case_groups(rows: LogRows) -> Ints:
    """A code for each row, which rows with one value in the column of --case share."""
    return _as_groups(_read_cases(rows, column_index(rows.layout.names, str(rows.options.case))))


def repeated_identifiers(rows: LogRows, share: float) -> list[int]:
    """The columns of identifiers that have a few rows each, and repeat in over this share of rows. Cases come first."""
    table = rows.layout.table
    found = []
    for index, name in enumerate(table.names):
        if not is_identifier(name) or has_word(name, SERVER) or rows.layout.has_times(index):
            continue
        if len(table) / _MAX_ROWS_PER_CASE <= len(table.cells[index].unique()) < (1 - share) * len(table):
            found.append(index)
    return sorted(found, key=lambda index: not names_case(table.names[index]))


def pair_codes(first: Floats | Ints, second: Floats | Ints) -> Ints:
    """A code for each row, which rows with an equal pair of values share."""
    first_codes, _ = pd.factorize(first, use_na_sentinel=False)
    second_codes, _ = pd.factorize(second, use_na_sentinel=False)
    return np.asarray(pd.factorize(first_codes * len(second_codes) + second_codes)[0])


def _read_cases(rows: LogRows, index: int) -> Ints:
    return case_codes(rows.use_column("case", index), rows.times.absolute, rows.length, rows.account.warnings)


def _as_groups(cases: Ints) -> Ints:
    """Give each row without a case a group of its own."""
    return np.where(cases == UNKNOWN, cases.max() + 1 + np.arange(len(cases)), cases)


def _sort_groups(rows: LogRows, groups: Ints) -> _SortedGroups:
    kept = np.flatnonzero(rows.kept)
    order = kept[np.lexsort((~rows.open[kept], rows.times.absolute[kept], groups[kept]))]
    heads = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return _SortedGroups(order, heads, np.diff(heads, append=len(order)))


def close_exit_rows(rows: LogRows, groups: Ints) -> None:
    """If nearly every case ends in a row with no end, such a row records the departure, and lasts no time.

    Where a column labels these rows, as with an event "discharge", last rows with another label are still open.
    """
    cases = _sort_groups(rows, groups)
    last_rows = cases.last_rows[cases.sizes > 1]
    exits = last_rows[rows.open[last_rows]]
    if len(exits) <= max(1, _EXIT_ROW_SHARE * len(last_rows)):
        return
    labelled = []  # for each column of labels, the exits whose label no finished row has
    for index in rows.unused_columns:
        if len(rows.layout.sample[index].texts) <= _MAX_EVENT_LABELS:
            labels = rows.layout.table.column(index).codes
            labelled.append(exits[~np.isin(labels[exits], labels[rows.kept & ~rows.open])])
    exits = min((some for some in labelled if 2 * len(some) > len(exits)), key=len, default=exits)
    is_exit = np.isin(np.arange(len(groups)), exits)
    rows.open = rows.open & ~is_exit
    rows.length = np.where(is_exit, 0.0, rows.length)
    rows.account.notes.append(
        f"In {len(exits):,} cases the last row has no {'duration' if rows.has_duration_column else 'end'}, "
        "and its start was taken for the departure."
    )


def _check_idle_cases(rows: LogRows, groups: Ints, row_lengths: Floats) -> list[Diagnostic]:
    """Whether the merged stays consist mostly of the time between their rows."""
    finished = rows.kept & (rows.length >= 0)
    merged = rows.length[finished].sum()
    covered = np.nansum(row_lengths[np.isin(groups, groups[finished])])
    if not merged > _IDLE_RATIO * covered > 0:
        return []
    finding = (
        f"Rows that share {rows.account.columns['case'][0]!r} lie far apart: the merged stays average "
        f"{describe_length(merged / finished.sum())}, of which their rows cover "
        f"{describe_length(covered / finished.sum())}. If that column names a customer, who may come again, leave out "
        "--case."
    )
    return [Diagnostic("idle cases", finding, float(merged / covered))]


def _merge(rows: LogRows, groups: Ints) -> None:
    """Make the first row of each group last until the group's last end. It is open if the row that starts last is."""
    start = rows.times.absolute
    cases = _sort_groups(rows, groups)
    first = cases.first_rows
    last_ends = np.fmax.reduceat((start + rows.length)[cases.rows], cases.heads)
    rows.open[first] = rows.open[cases.last_rows]
    rows.length[first] = np.where(rows.open[first], np.nan, (last_ends - start[first]).round(3))
    rows.times.local[cases.rows] = np.repeat(rows.times.local[first], cases.sizes)  # all fall on the case's day
    rows.exclude_other_days()
    rows.merged[np.delete(cases.rows, cases.heads)] = True
    rows.drop(MERGED, rows.merged)
