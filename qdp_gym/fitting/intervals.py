"""Interval reports: a row is a half hour or the like, with a count of arrivals and often their mean duration.

A report becomes stays, spread at random over each interval, so that all else treats it as it does a log.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.cases import merge_as_asked
from qdp_gym.fitting.headings import (
    GAVE_UP,
    MEAN,
    column_number,
    has_column,
    is_count,
    is_duration,
    is_identifier,
    says,
    says_only,
)
from qdp_gym.fitting.lengths import read_numbers
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import DAY, WEEK, Stays, describe_length

NO_COUNT = "none"
_SERVED = "answered|handled|served"
_BYTES_PER_ARRIVAL = 100
_INTERVALS_TO_JUDGE = 4


@dataclass(frozen=True)
class Report:
    """The column of the counts, and the seconds in an interval: 0 where each row is a group that arrives at once."""

    count: int
    interval: int


def find_report(rows: Rows) -> Report | None:
    """None for a log of stays."""
    names, named = rows.layout.names, rows.reading.count
    if named == NO_COUNT and not has_column(names, named):
        return None
    if named is not None:
        return Report(column_number(names, named), _interval(rows)[0])
    numeric = [at for at in rows.spare if rows.layout.sample[at].numeric and not is_duration(names[at])]
    if not numeric or not (found := _interval(rows))[0]:
        return None
    interval, one_each = found
    counts = [at for at in numeric if is_count(names[at])] or [at for at in numeric if at == _outcome(rows, _SERVED)]
    counts = [at for at in counts if says(names[at], "offered|nco")] or counts
    bounded = bool(rows.times.ends) and np.mean(np.abs(rows.length[rows.kept] - interval) <= 60) > 0.9
    certain = any(is_duration(name) and says(name, MEAN) for name in names) or any(
        says(name, "offered") for name in names
    )
    lengths = (bool(rows.times.ends) and not bounded) or any(map(is_duration, names))
    if counts and (certain or not lengths or (one_each and interval < DAY)):
        if len(counts) > 1:
            raise rows.layout.several("count", counts)
        if says(names[counts[0]], _SERVED) and _outcome(rows, GAVE_UP) is None:
            rows.account.warnings.append(f"{names[counts[0]]!r} leaves out those who gave up, so demand may be higher.")
        return Report(counts[0], interval)
    finding = f"seem to be intervals of {describe_length(interval)}"
    if certain:
        raise rows.layout.not_found(
            f"how many arrived, though the rows {finding}",
            f"name that column with --count COLUMN, or give --count {NO_COUNT} if each row is one stay",
        )
    if one_each and (interval < DAY or bounded or counts) and not all(is_identifier(names[at]) for at in numeric):
        rows.account.warnings.append(
            f"Each row was read as one stay, but the rows {finding}. If a column counts arrivals, name it with --count."
        )
    return None


def report_stays(rows: Rows, report: Report) -> Stays:
    counted = rows.take("count", report.count)
    counts, answered, _ = outcome_counts(rows, report)
    if report.interval or not rows.times.ends:  # the end of an interval is no end of a stay
        rows.account.columns.pop("end", None)
        if not rows.read_durations():
            raise rows.layout.not_found(
                "how long the stays in this interval report last",
                "state their mean, as --duration 4min, or name its column with --duration COLUMN",
            )
    merge_as_asked(rows)
    rows.exclude_other_days()
    if (uncounted := rows.kept & ~(counts >= 0)).any():
        rows.account.warnings.append(
            f"Rows with no count were taken as no arrivals, such as {counted.cite(uncounted)}."
        )
    rows.drop("no count", counted.blank)
    rows.drop_unreadable("count", ~(counts >= 0), [counted])
    rows.drop_unreadable("duration", ~(rows.length >= 0) & ~rows.open & (answered > 0), rows.closing)
    if rows.kept.any() and counts[rows.kept].sum() < 1:
        raise ProblemError(f"nobody arrives: {counted.name!r} adds up to {counts[rows.kept].sum():g}")
    mean = _mean_duration(rows, answered)
    rows.close_account()
    starts, counts = rows.times.local[rows.kept], counts[rows.kept]
    if report.interval:
        rows.account.notes.append(f"Each row is an interval of {describe_length(report.interval)}.")
        if (shared := pd.Series(starts).duplicated().sum()) and not rows.reading.merge:
            rows.account.warnings.append(
                f"{shared:,} rows share an interval with another, and were added up. If they are repeats, use --merge."
            )
    require_memory(_BYTES_PER_ARRIVAL * counts.sum(), f"a report of {counts.sum():,.0f} arrivals")
    starts = np.repeat(
        starts, np.diff(np.cumsum(counts).round(), prepend=0).astype(np.int64)
    )  # a forecast has fractions
    within = np.random.default_rng(0).random(len(starts)) * report.interval
    return assumed_stays(
        starts + (within if report.interval < DAY else within // DAY * DAY), mean, rows.reading.duration_cv
    )


def assumed_stays(starts: Floats, mean: float, cv: float | None) -> Stays:
    """The lengths are evenly spaced quantiles with just this mean: exponential, or lognormal with this `cv`."""
    levels = (np.random.default_rng(1).permutation(len(starts)) + 0.5) / len(starts)
    lengths = -np.log1p(-levels) if cv is None else np.exp(np.sqrt(np.log1p(cv**2)) * ndtri(levels))
    return Stays(starts, lengths * mean / lengths.mean(), np.zeros(len(starts), dtype=bool))


def outcome_counts(rows: Rows, report: Report) -> tuple[Floats, Floats, Floats | None]:
    """How many arrived in each row, how many of them were served, and, if the report shows it, how many gave up."""
    columns = report.count, _outcome(rows, _SERVED), _outcome(rows, GAVE_UP)
    counts, served, gave_up = (None if at is None else read_numbers(rows.layout.column(at), []) for at in columns)
    assert counts is not None
    if columns[2] is not None and gave_up is not None:
        rows.take("abandoned", columns[2])
        gave_up = np.nan_to_num(gave_up)
        counts = counts + gave_up * (columns[0] == columns[1])
    elif served is not None and columns[0] != columns[1]:
        gave_up = np.nan_to_num(np.maximum(counts - served, 0))
    if served is None:
        served = counts if gave_up is None else np.maximum(counts - gave_up, 0)
    return counts, np.nan_to_num(served), gave_up


def _outcome(rows: Rows, pattern: str) -> int | None:
    """The column that counts those with an outcome: not their share, nor those within some time."""
    for number, column in enumerate(rows.layout.sample):
        alone = says_only(column.name, f"{pattern}|calls|contacts|total|number|of|acd|count") and not re.search(
            r"[%\d]", column.name
        )
        if says(column.name, pattern) and alone and column.numeric:
            return number
    return None


def _mean_duration(rows: Rows, served: Floats) -> float:
    """Each row's mean weighs as much as the number that it is a mean of."""
    rows.require_some(timed := (rows.length > 0) & (served > 0))
    timed &= rows.kept
    totals = rows.closing and says(rows.closing[0].name, "total|sum") and not says(rows.closing[0].name, MEAN)
    return float((rows.length if totals else rows.length * served)[timed].sum() / served[timed].sum())


def _interval(rows: Rows) -> tuple[int, bool]:
    """The seconds between starts, if they lie on a grid and mostly side by side; and whether each has one row."""
    starts = np.unique(rows.times.local[rows.kept].round())
    if len(starts) < (_INTERVALS_TO_JUDGE if rows.reading.count is None else 2):
        return 0, False
    steps = np.diff(starts)
    sizes, times = np.unique(steps, return_counts=True)
    step = int(sizes[times.argmax()])
    if step < 60 or WEEK % step or np.mean(steps % step == 0) < 0.95 or np.mean(steps == step) < 0.3:
        return 0, False
    return step, len(starts) >= 0.95 * rows.kept.sum()
