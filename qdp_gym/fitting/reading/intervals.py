"""Interval reports, in which a row is a half hour or the like, with a count of arrivals and often their mean duration.

A report becomes stays, spread at random over each interval, so that estimation treats it as it does a log.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.cases import merge_as_asked
from qdp_gym.fitting.reading.headings import (
    ABANDONED,
    MEAN,
    column_index,
    has_column,
    has_only_words,
    has_word,
    is_count,
    is_duration,
    is_identifier,
    is_total,
)
from qdp_gym.fitting.reading.lengths import read_numbers
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY, MINUTE, WEEK, describe_length

_NO_COUNT = "none"  # the value of --count which says that each row is one stay
_SERVED = "answered|handled|served"
_MEMORY_PER_ARRIVAL = 100  # bytes
_MIN_INTERVALS = 4  # that it takes to recognise a report by its spacing
_ON_GRID_SHARE = 0.95  # of the steps between starts, the share that must be multiples of the interval
_ADJACENT_SHARE = 0.3  # and the share that must be just one interval


@dataclass(frozen=True)
class IntervalReport:
    """The column of the counts, and the seconds in an interval: 0 where each row is a group that arrives at once."""

    count_column: int
    interval: int


class OutcomeCounts(NamedTuple):
    """How many were `offered` in each row, how many were `served`, and how many `abandoned`, if the report shows it."""

    offered: Floats
    served: Floats
    abandoned: Floats | None


def find_report(rows: LogRows) -> IntervalReport | None:
    """Recognise a report by --count, or by evenly spaced times and its headings. None for a log of stays."""
    names = rows.layout.names
    named = rows.options.count
    if named == _NO_COUNT and not has_column(names, named):
        return None
    if named is not None:
        return IntervalReport(column_index(names, named), _interval(rows))
    numeric = [
        index for index in rows.unused_columns if rows.layout.sample[index].numeric and not is_duration(names[index])
    ]
    interval = _interval(rows) if numeric else 0
    if not interval:
        return None
    counts = _count_candidates(rows, numeric)
    one_row_each = len(np.unique(rows.times.local[rows.kept].round())) >= 0.95 * rows.kept.sum()
    has_ends = rows.times.ends is not None
    ends_close_intervals = has_ends and np.mean(np.abs(rows.length[rows.kept] - interval) <= MINUTE) > 0.9
    headed_as_report = any((is_duration(name) and has_word(name, MEAN)) or has_word(name, "offered") for name in names)
    shows_lengths = (has_ends and not ends_close_intervals) or any(map(is_duration, names))
    if counts and (headed_as_report or not shows_lengths or (one_row_each and interval < DAY)):
        if len(counts) > 1:
            raise rows.layout.ambiguity_error("count", counts)
        if has_word(names[counts[0]], _SERVED) and _outcome_column(rows, ABANDONED) is None:
            rows.account.warnings.append(f"{names[counts[0]]!r} leaves out those who gave up, so demand may be higher.")
        return IntervalReport(counts[0], interval)
    finding = f"seem to be intervals of {describe_length(interval)}"
    if headed_as_report:
        raise rows.layout.not_found_error(
            f"how many arrived, though the rows {finding}",
            f"name that column with --count COLUMN, or give --count {_NO_COUNT} if each row is one stay",
        )
    may_be_report = one_row_each and (interval < DAY or ends_close_intervals or counts)
    if may_be_report and not all(is_identifier(names[index]) for index in numeric):
        rows.account.warnings.append(
            f"Each row was read as one stay, but the rows {finding}. If a column counts arrivals, name it with --count."
        )
    return None


def read_report(rows: LogRows, report: IntervalReport) -> StayLog:
    """A stay for each arrival that the report counts."""
    count_column = rows.use_column("count", report.count_column)
    counts, served, _ = outcome_counts(rows, report)
    if report.interval or not rows.times.ends:  # the end of an interval is no end of a stay
        rows.account.columns.pop("end", None)
        if not rows.read_durations():
            raise rows.layout.not_found_error(
                "how long the stays in this interval report last",
                "state their mean, as --duration 4min, or name its column with --duration COLUMN",
            )
    merge_as_asked(rows)
    rows.exclude_other_days()
    uncounted = rows.kept & ~(counts >= 0)
    if uncounted.any():
        example = count_column.cite(uncounted)
        rows.account.warnings.append(f"Rows with no count were taken as no arrivals, such as {example}.")
    rows.drop("no count", count_column.blank)
    rows.drop_unreadable("count", uncounted, [count_column])
    rows.drop_unreadable("duration", ~(rows.length >= 0) & ~rows.open & (served > 0), rows.length_columns)
    if rows.kept.any() and counts[rows.kept].sum() < 1:
        raise ProblemError(f"nobody arrives: {count_column.name!r} adds up to {counts[rows.kept].sum():g}")
    mean = _mean_duration(rows, served)
    starts = rows.times.local[rows.kept]
    arrivals = _spread_arrivals(starts, counts[rows.kept], report.interval)
    log = rows.finish(assumed_stays(arrivals, mean, rows.options.duration_cv))
    if report.interval:
        rows.account.notes.append(f"Each row is an interval of {describe_length(report.interval)}.")
        shared = pd.Series(starts).duplicated().sum()
        if shared and not rows.options.merge:
            rows.account.warnings.append(
                f"{shared:,} rows share an interval with another, and were added up. If they are repeats, use --merge."
            )
    return replace(log, interval=report.interval, lengths_observed=False)


def assumed_stays(starts: Floats, mean: float, cv: float | None) -> Stays:
    """Stays whose lengths are evenly spaced quantiles with just this mean: exponential, or lognormal with this `cv`."""
    levels = (np.random.default_rng(1).permutation(len(starts)) + 0.5) / len(starts)
    lengths = -np.log1p(-levels) if cv is None else np.exp(np.sqrt(np.log1p(cv**2)) * ndtri(levels))
    return Stays(starts, lengths * mean / lengths.mean(), np.zeros(len(starts), dtype=bool))


def outcome_counts(rows: LogRows, report: IntervalReport) -> OutcomeCounts:
    """Read whichever of the three counts the report has, and derive the others."""
    served_column = _outcome_column(rows, _SERVED)
    abandoned_column = _outcome_column(rows, ABANDONED)
    counts_only_served = report.count_column == served_column
    offered = read_numbers(rows.layout.column(report.count_column))
    served = None if served_column is None else read_numbers(rows.layout.column(served_column))
    abandoned = None
    if abandoned_column is not None:
        abandoned = np.nan_to_num(read_numbers(rows.use_column("abandoned", abandoned_column)))
        if counts_only_served:
            offered = offered + abandoned
    elif served is not None and not counts_only_served:
        abandoned = np.nan_to_num(np.maximum(offered - served, 0))
    if served is None:
        served = offered if abandoned is None else np.maximum(offered - abandoned, 0)
    return OutcomeCounts(offered, np.nan_to_num(served), abandoned)


def _count_candidates(rows: LogRows, numeric: list[int]) -> list[int]:
    names = rows.layout.names
    counts = [index for index in numeric if is_count(names[index])]
    counts = counts or [index for index in numeric if index == _outcome_column(rows, _SERVED)]
    return [index for index in counts if has_word(names[index], "offered|nco")] or counts


def _outcome_column(rows: LogRows, pattern: str) -> int | None:
    """The column that counts those with an outcome: not their share, nor those within some time."""
    for index, column in enumerate(rows.layout.sample):
        plain_count = has_only_words(column.name, f"{pattern}|calls|contacts|total|number|of|acd|count")
        if has_word(column.name, pattern) and plain_count and not re.search(r"[%\d]", column.name) and column.numeric:
            return index
    return None


def _mean_duration(rows: LogRows, served: Floats) -> float:
    """Each row's mean is weighted by the number that it is a mean of."""
    known = rows.kept & (rows.length > 0) & (served > 0)
    rows.require_some(known)
    holds_totals = bool(rows.length_columns) and is_total(rows.length_columns[0].name)
    totals = rows.length if holds_totals else rows.length * served
    return float(totals[known].sum() / served[known].sum())


def _spread_arrivals(starts: Floats, counts: Floats, interval: int) -> Floats:
    """Uniform arrival times within each interval, or uniform dates if it lasts a day or more."""
    require_memory(_MEMORY_PER_ARRIVAL * counts.sum(), f"a report of {counts.sum():,.0f} arrivals")
    whole_counts = np.diff(np.cumsum(counts).round(), prepend=0).astype(np.int64)  # a forecast has fractions
    within = np.random.default_rng(0).random(whole_counts.sum()) * interval
    return np.asarray(np.repeat(starts, whole_counts) + (within if interval < DAY else within // DAY * DAY))


def _interval(rows: LogRows) -> int:
    """The seconds between starts, if they lie on a grid and often side by side; otherwise 0."""
    starts = np.unique(rows.times.local[rows.kept].round())
    if len(starts) < (_MIN_INTERVALS if rows.options.count is None else 2):
        return 0
    steps = np.diff(starts)
    sizes, frequencies = np.unique(steps, return_counts=True)
    step = int(sizes[frequencies.argmax()])
    if step < MINUTE or WEEK % step:
        return 0
    return step if np.mean(steps % step == 0) >= _ON_GRID_SHARE and np.mean(steps == step) >= _ADJACENT_SHARE else 0
