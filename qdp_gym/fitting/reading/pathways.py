"""A log whose rows may name a type of customer and a station. With a case, the rows are the stages of pathways."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.checks.cross_checks import cross_check
from qdp_gym.fitting.checks.mixtures import check_mixtures
from qdp_gym.fitting.checks.row_order import check_swapped_dates
from qdp_gym.fitting.reading.cases import case_groups, close_exit_rows
from qdp_gym.fitting.reading.labels import empty_cells, note_empty_labels, read_labels
from qdp_gym.fitting.reading.rows import MERGED, LogRows
from qdp_gym.fitting.reading.stay_log import clean_and_censor, read_stays
from qdp_gym.fitting.stays import Labels, LoggedVisits, StayLog, Stays
from qdp_gym.fitting.units import DAY, describe_length, has_time_of_day

_MIN_EXIT_ROWS = 3  # with a value such as "Discharged", for it to be no station
_MAX_RETURNING_SHARE = 0.5  # in a log without ends, of the rows with such a value that the case's next row follows
_MAX_UNENDED_SHARE = 0.1  # in such a log, of the cases that may lack a departure and be too old to be open
_LOST_END_RATIO = 2  # of the time until a case's next row to its station's longest stay, beyond which an end was lost
_EXITS_LISTED = 8
_ROUNDED_OVERLAP = 0.01  # as a share of the mean length of a row, up to which an overlap is put down to rounding
_NOTABLE_GAP = 0.05  # between two rows of a case, as a share of the mean length of a row


def read_visits(rows: LogRows) -> StayLog:
    """Read the stays, with the type and the station of each visit."""
    options = rows.options
    types = read_labels(rows, "class", options.customer_class)
    stations = read_labels(rows, "station", options.station)
    read = _read_single_visits if options.station is None or options.case is None else _read_pathways
    log = read(rows, types, stations)
    assert log.visits is not None
    note_empty_labels(rows, log.visits)
    return log


def _read_single_visits(rows: LogRows, types: Labels, stations: Labels) -> StayLog:
    options = rows.options
    log = read_stays(rows, partial(check_mixtures, as_classes=options.customer_class is None))
    if "count" not in rows.account.columns:
        types, stations = types.take(rows.kept), stations.take(rows.kept)
    elif flags := {"--class", "--station"} & options.given:
        reason = "needs a row for each stay, and this log counts arrivals; fit each kind of row by itself with --where"
        raise ProblemError(reason, min(flags))
    else:
        types = stations = Labels.absent(len(log.stays))
    if options.station is not None:
        rows.account.notes.append("Each row is an arrival from outside. To follow transfers, add --case COLUMN.")
    return replace(log, visits=LoggedVisits(log.stays, types, stations, np.zeros(len(log.stays), dtype=bool)))


def _read_pathways(rows: LogRows, types: Labels, stations: Labels) -> StayLog:
    """Each row is a stay at a station, and a case's rows follow one another. The log's stays are whole pathways."""
    has_lengths = rows.times.ends is not None or rows.read_durations()
    if has_lengths and not rows.length_columns:
        raise ProblemError("a pathway needs the length of each stay, and not only their mean", "--duration")
    rows.account.reading_diagnostics += check_swapped_dates(rows)
    if has_lengths:
        rows.account.reading_diagnostics += cross_check(rows)
    else:
        rows.open = np.ones_like(rows.kept)
        rows.length_columns = rows.start_columns
        rows.account.notes.append("The rows have no ends, so each lasts until the next row of its case.")
    cases = case_groups(rows)
    order = np.lexsort((np.nan_to_num(rows.length, nan=np.inf), rows.times.absolute, cases))
    exits = _complete_rows(rows, cases, order[rows.kept[order]], stations, has_lengths)
    rows.drop(MERGED, exits)
    stay_of_row, _ = clean_and_censor(rows)
    if not has_lengths and (lost := rows.account.dropped.get("no end", 0)) > _MAX_UNENDED_SHARE * len(np.unique(cases)):
        raise ProblemError(
            f"the rows have no ends, and {lost:,} cases have no last row for their departure either; name the ends "
            "with --end COLUMN, or add such rows, with a station such as 'discharged'"
        )

    # Where rows have ends, their gaps show who left, and a row that is no stay may also mark an event on the way.
    order = order[(rows.kept if has_lengths else rows.kept | exits)[order]]
    continues = np.append(False, (np.diff(cases[order]) == 0) & ~exits[order[:-1]])
    order, continues = order[~exits[order]], continues[~exits[order]]
    return _link(rows, order, continues, stay_of_row, types, stations)


def _complete_rows(rows: LogRows, cases: Ints, order: Ints, stations: Labels, has_lengths: bool) -> Bools:
    """Let a row without an end last until its case's next row. Returns which rows record a departure, and no stay."""
    start = rows.times.absolute
    stated = rows.length > 0 if has_time_of_day(start[rows.kept]) else rows.length >= 0
    until_next = np.full(len(cases), np.nan)
    until_next[order[:-1]] = np.where(np.diff(cases[order]) == 0, np.diff(start[order]).round(3), np.nan)
    followed = rows.open & ~np.isnan(until_next)

    sizes = np.bincount(stations.codes, rows.kept)
    lasting = np.bincount(stations.codes, rows.kept & (stated if has_lengths else followed))
    is_exit = (lasting <= (0 if has_lengths else _MAX_RETURNING_SHARE) * sizes) & (sizes >= _MIN_EXIT_ROWS)
    unnamed = empty_cells(rows, str(rows.options.station))
    exits = rows.kept & (is_exit[stations.codes] | (unnamed & ~stated))
    if has_lengths:
        # After a lost end, the case's next row may be that of another admission, long afterwards.
        longest = pd.Series(rows.length).where(rows.kept & stated).groupby(stations.codes).transform("max").to_numpy()
        rows.drop("no end", followed & ~exits & (until_next > _LOST_END_RATIO * longest))
        if count := (followed & ~exits & rows.kept).sum():
            rows.account.notes.append(f"Rows with no end last until the next row of their case ({count:,}).")
    rows.length = np.where(exits, 0.0, np.where(followed, until_next, rows.length))
    rows.open = rows.open & ~followed & ~exits
    if exits.any():
        listing = ", ".join(repr(stations.names[code]) for code in np.unique(stations.codes[exits])[:_EXITS_LISTED])
        rows.account.notes.append(f"Rows at {listing} were taken for events such as departure ({exits.sum():,}).")
        return np.asarray(exits)
    were_open = rows.open
    close_exit_rows(rows, cases)
    return np.asarray(were_open & ~rows.open)


def _link(rows: LogRows, order: Ints, continues: Bools, stays: Stays, types: Labels, stations: Labels) -> StayLog:
    """Join the rows in `order` into visits and pathways. `continues` says which have the case of the row before."""
    start = rows.times.absolute[order]
    end = start + stays.length[order]
    usual = float(stays.length[order].mean())
    # One row may lie within another, as when a patient keeps a bed during an operation.
    covered_until = np.roll(pd.Series(end).groupby(np.cumsum(~continues)).cummax().to_numpy(), 1)
    continues = _split_at_absences(rows, continues, start - covered_until, usual)
    adjoins = start - np.roll(end, 1) <= _NOTABLE_GAP * usual
    same_visit = continues & adjoins & (np.diff(stations.codes[order], prepend=-1) == 0)
    _check_overlaps(rows, (np.minimum(covered_until, end) - start)[continues & ~same_visit], usual)

    def joined(heads: Ints) -> Stays:
        """The stays that run from each of these positions to the row before the next."""
        length = (np.maximum.reduceat(end, heads) - start[heads]).round(3)
        return Stays(stays.start[order[heads]], length, np.logical_or.reduceat(stays.open[order], heads))

    first_rows = order[~continues][np.cumsum(~continues) - 1]
    selected = rows.on_selected_days[first_rows]
    rows.account.excluded += int((~selected).sum())
    rows.kept[order[~selected]] = False
    rows.drop(MERGED, np.isin(np.arange(len(rows.kept)), order[same_visit]))
    rows.require_some(rows.length > 0)

    heads = np.flatnonzero(~same_visit)
    visits = LoggedVisits(joined(heads), types.take(first_rows[heads]), stations.take(order[heads]), continues[heads])
    pathways = joined(np.flatnonzero(~continues))
    log = rows.finish(pathways[selected[~continues]])
    return replace(log, all_stays=pathways, visits=visits[selected[heads]])


def _split_at_absences(rows: LogRows, continues: Bools, gaps: Floats, usual: float) -> Bools:
    """A case that returns after more than a day, and more than the `usual` length of a row, arrives anew."""
    longest = max(DAY, usual)
    returns = continues & (gaps > longest)
    if returns.any():
        rows.account.notes.append(
            f"Cases that came back after over {describe_length(longest)} count as new arrivals ({returns.sum():,})."
        )
    continues = continues & ~returns
    if not continues.any():
        rows.account.warnings.append("No case goes from one row to another, so there are no transfers. Check --case.")
    elif (mean_gap := np.maximum(gaps[continues], 0).mean()) > _NOTABLE_GAP * usual:
        rows.account.warnings.append(
            f"Cases spend {describe_length(mean_gap)} on average between one row and the next. In the model a transfer "
            "takes no time."
        )
    return np.asarray(continues)


def _check_overlaps(rows: LogRows, overlaps: Floats, usual: float) -> None:
    """`overlaps` has, for each transfer, the time for which its case is also elsewhere. It is negative after a gap."""
    overlaps = overlaps[overlaps > _ROUNDED_OVERLAP * usual]
    if len(overlaps):
        rows.account.warnings.append(
            f"Rows overlap an earlier row of their case ({len(overlaps):,}), by {describe_length(overlaps.mean())} on "
            "average. Each keeps its own length, so every station's load is the log's, but in the model they follow "
            "one another."
        )
