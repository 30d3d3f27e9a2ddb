"""A log whose rows may name a type of customer and a station. With a case, the rows are the stages of pathways."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.checks.cross_checks import cross_check
from qdp_gym.fitting.checks.mixtures import check_mixtures
from qdp_gym.fitting.checks.row_order import check_swapped_dates
from qdp_gym.fitting.class_names import POOLED
from qdp_gym.fitting.reading.cases import case_groups, close_exit_rows
from qdp_gym.fitting.reading.headings import column_index
from qdp_gym.fitting.reading.rows import MERGED, LogRows
from qdp_gym.fitting.reading.stay_log import clean_and_censor, read_stays
from qdp_gym.fitting.reading.table import LogColumn, factorize
from qdp_gym.fitting.stays import Labels, LoggedVisits, StayLog, Stays
from qdp_gym.fitting.units import DAY, describe_length, has_time_of_day

_MIN_EXIT_ROWS = 3  # with a value such as "Discharged", for it to be no station
_MAX_RETURNING_SHARE = 0.5  # in a log without ends, of the rows with such a value that the case's next row follows
_NOTABLE_GAP = 0.05  # between two rows of a case, as a share of the mean length of a row


def read_visits(rows: LogRows) -> StayLog:
    """Read the stays, with the type and the station of each visit."""
    options = rows.options
    types = _read_labels(rows, "class", options.customer_class)
    if options.station is not None and options.case is not None:
        return _read_pathways(rows, types)
    stations = _read_labels(rows, "station", options.station)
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


def _read_labels(rows: LogRows, role: str, heading: str | None) -> Labels:
    if heading is None:
        return Labels.absent(len(rows.kept))
    index = column_index(rows.layout.names, heading)
    if index not in rows.unused_columns:
        raise ProblemError(f"the column {heading!r} is already read for something else", f"--{role}")
    return _as_labels(rows.use_column(role, index))


def _as_labels(column: LogColumn) -> Labels:
    """Values that differ only in letter case or spacing are one, under their commonest spelling."""
    codes, written = factorize(column.written)
    printable = [tidy("".join(each if each.isprintable() else " " for each in text)) for text in written]
    is_blank = np.bincount(codes, column.blank, len(written)) > 0
    spellings = [POOLED if blank or not text else text for text, blank in zip(printable, is_blank, strict=True)]
    merged, _ = pd.factorize(np.array([text.casefold() for text in spellings], dtype=object))
    names = {merged[code]: spellings[code] for code in np.argsort(np.bincount(codes), kind="stable")}
    return Labels(merged[codes], [names[code] for code in range(len(names))])


def _read_pathways(rows: LogRows, types: Labels) -> StayLog:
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
    exits = _find_exits(rows, cases, order[rows.kept[order]], has_lengths)
    stations = _read_labels(rows, "station", rows.options.station)
    rows.drop(MERGED, exits)
    stay_of_row, _ = clean_and_censor(rows)

    order = order[(rows.kept | exits)[order]]
    continues = np.append(False, (np.diff(cases[order]) == 0) & ~exits[order[:-1]])
    order, continues = order[~exits[order]], continues[~exits[order]]
    return _link(rows, order, continues, stay_of_row, types, stations)


def _find_exits(rows: LogRows, cases: Ints, order: Ints, has_lengths: bool) -> Bools:
    """Which rows record a departure, and no stay. Any other row without an end lasts until its case's next row."""
    column = rows.layout.column(column_index(rows.layout.names, str(rows.options.station)))
    start = rows.times.absolute
    stated = rows.length > 0 if has_time_of_day(start[rows.kept]) else rows.length >= 0
    followed = (np.diff(cases[order]) == 0) & rows.open[order[:-1]]
    rows.length[order[:-1][followed]] = np.diff(start[order])[followed].round(3)
    rows.open = rows.open & ~np.isin(np.arange(len(cases)), order[:-1][followed])

    sizes = np.bincount(column.codes, rows.kept)
    lasting = np.bincount(column.codes, rows.kept & (stated if has_lengths else ~rows.open))
    is_exit = (lasting <= (0 if has_lengths else _MAX_RETURNING_SHARE) * sizes) & (sizes >= _MIN_EXIT_ROWS)
    exits = rows.kept & (is_exit[column.codes] | (column.blank & ~stated))
    if exits.any():
        rows.account.notes.append(f"Rows such as {column.cite(exits)} were taken for departures ({exits.sum():,}).")
        rows.open = rows.open & ~exits
        rows.length[exits] = 0
        return np.asarray(exits)
    were_open = rows.open
    close_exit_rows(rows, cases)
    return were_open & ~rows.open


def _link(rows: LogRows, order: Ints, continues: Bools, stays: Stays, types: Labels, stations: Labels) -> StayLog:
    """Join the rows in `order` into visits and pathways. `continues` says which have the case of the row before."""
    start = rows.times.absolute[order]
    end = start + stays.length[order]
    gaps = start - np.roll(end, 1)
    usual = float(stays.length[order].mean())
    continues = _split_at_absences(rows, continues, gaps, usual)
    same_visit = continues & (np.diff(stations.codes[order], prepend=-1) == 0) & (gaps <= _NOTABLE_GAP * usual)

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
