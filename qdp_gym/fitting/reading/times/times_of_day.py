"""Times of day that only a whole column can explain: 08.30 or 0830, ranges, and twelve-hour clocks."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.table import LogColumn, combine
from qdp_gym.fitting.reading.times.parsing import AM_OR_PM
from qdp_gym.fitting.reading.times.timestamps import Timestamps
from qdp_gym.fitting.units import HOUR

_DOTTED = re.compile(rf"([01]?\d|2[0-4])[.h]([0-5]\d)(?:\.([0-5]\d))?( ?{AM_OR_PM})?")
_PACKED = re.compile(r"([01]\d|2[0-4])([0-5]\d)()()")  # with the same four groups
_RANGE = re.compile(rf"(.*\d:\d\d(?: ?{AM_OR_PM})?) ?(?:[-\u2013]|to) ?(\d\d?:\d\d(?::00)?(?: ?{AM_OR_PM})?)")
_MAX_OFFSETS = 3  # more distinct values than this after a dash are ends of ranges, and not UTC offsets
_TIMES_TO_JUDGE = 20


def respell_times(texts: list[str]) -> list[str]:
    """The distinct texts of a column, spelt so that each can be parsed by itself."""
    return _with_colons(_without_range_ends(texts))


def with_am_or_pm(times: LogColumn, halves: LogColumn) -> LogColumn:
    """The times, each followed by the AM or PM that another column gives it."""
    return replace(times, cells=combine([times, halves], lambda time, half: f"{time} {half}" if time else ""))


def check_twelve_hours(sides: Sequence[tuple[Timestamps, list[LogColumn]]], warnings: list[str]) -> None:
    """Warn if hours run only within 1 to 12, as they may lack their AM and PM. Raise if both 1 and 12 occur."""
    hours = np.zeros(0)
    names = []
    for timestamps, columns in sides:
        if not any(re.search(AM_OR_PM, text) for column in columns for text in column.examples):
            hours = np.append(hours, timestamps.second[(timestamps.second > 0) & np.isnan(timestamps.offset)] / HOUR)
            names.append(repr(columns[-1].name))
    if len(hours) < _TIMES_TO_JUDGE or hours.min() < 1 or hours.max() >= 13:
        return
    first, last = int(hours.min()), int(hours.max())
    finding = f"hours in {' and '.join(names)} run only from {first} to {last}"
    remedy = "add AM or PM to each time, in its cell or in the next column"
    if (first, last) == (1, 12):
        raise ProblemError(f"the {finding}: are they on a twelve-hour clock? Write 24-hour times, or {remedy}")
    warnings.append(f"The {finding}, and were read as 24-hour times. If they are not, {remedy}.")


def _with_colons(texts: list[str]) -> list[str]:
    """08.30 or 0830 as 08:30, if every number fits that form and they could not as well be decimals or whole hours."""
    for pattern, width in ((_DOTTED, 0), (_PACKED, 4)):
        if not all(pattern.fullmatch(text.zfill(width)) for text in texts if text[:1].isdigit()):
            continue
        found = {text: match for text in texts if text and (match := pattern.fullmatch(text.zfill(width)))}
        minutes = {match[2] for match in found.values()}
        may_be_decimals = pattern is _DOTTED and minutes != {"00"} and minutes <= {"00", "25", "50"}
        has_hours = any(int(match[1]) for match in found.values())
        if has_hours and not may_be_decimals:
            return ["{}:{}:{:0>2}{}".format(*found[text].groups("")) if text in found else text for text in texts]
    return texts


def _without_range_ends(texts: list[str]) -> list[str]:
    """09:00-09:30 as 09:00."""
    found = [_RANGE.fullmatch(text) for text in texts[:_TIMES_TO_JUDGE]]
    if len({match[2] for match in found if match}) <= _MAX_OFFSETS:
        return texts
    return [match[1] if (match := _RANGE.fullmatch(text)) else text for text in texts]
