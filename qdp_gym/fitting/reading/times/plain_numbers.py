"""Starts that are plain numbers. Seconds since a log began, or the numbers of stations, may look like dates."""

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.headings import has_word, names_object
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.parsing import PACKED_DATE, parse_timestamps
from qdp_gym.fitting.reading.times.timestamps import Timestamps
from qdp_gym.fitting.units import DAY, DAYS_IN_YEAR, as_date

FIRST_LIKELY_DAY = (1990 - 1970) * DAYS_IN_YEAR
LAST_LIKELY_DAY = (2070 - 1970) * DAYS_IN_YEAR
_MAX_YEARS = 40  # that a log may span
_MAX_SPARSE_YEARS = 5  # that a log with under a row a day may span, unless its heading says that it holds dates
_MIN_READABLE_SHARE = 0.8


def require_likely_dates(starts: Timestamps, column: LogColumn) -> None:
    """Ask for the unit of a column of numbers, unless they make likely dates."""
    days = starts.day[~np.isnan(starts.day)]
    if not len(days) or len(days) < _MIN_READABLE_SHARE * (~starts.blank).sum():
        raise unit_question(column)
    first, last = np.quantile(days, [0.05, 0.95], method="nearest")
    years = (last - first) / DAYS_IN_YEAR
    sparse = years > _MAX_SPARSE_YEARS and len(days) < last - first
    unlikely = sparse or not FIRST_LIKELY_DAY < np.median(days) < LAST_LIKELY_DAY or names_object(column.name)
    if years > _MAX_YEARS or (unlikely and not has_word(column.name, r"\w*date\w*|day")):
        raise unit_question(column, f"{as_date(days.min() * DAY).year} to {as_date(days.max() * DAY).year}")


def are_packed_dates(column: LogColumn) -> bool:
    """Whether most of its numbers are dates such as 240131 in some one order, or all are too long to be so."""
    examples = LogColumn.of(column.name, list(dict.fromkeys(column.examples)))
    parsed = parse_timestamps(examples)
    readable = ~np.isnan(parsed.readings[:, parsed.codes]) & examples.matches(PACKED_DATE)
    return readable.mean(axis=1).max() >= _MIN_READABLE_SHARE or min(map(len, examples.texts)) > len("20240131")


def unit_question(column: LogColumn, years: str | None = None) -> ProblemError:
    """The error that asks for --time-unit. `years` are those that the numbers would span, if they can be dates."""
    finding = f"would run from {years} as dates" if years else "are no dates"
    alternative = "; if they are a spreadsheet's dates or Unix times, give --time-unit date" if years else ""
    return ProblemError(
        f"plain numbers such as {column.cite(~column.blank)} {finding}. If they count the time since the log began, "
        f"give their unit with --time-unit s, ms, min, h or d{alternative}"
    )
