"""Bands of time as people name them: "07:00", "Sat", "Mon-Fri 19:00", a date, or a period's number.

A band begins at one or more moments, which may recur. Each period belongs to the band that began most recently.
Times are in seconds or, without a clock, in periods.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import parse_length

DAY, WEEK = 86400, 604800
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_TIME = re.compile(r"(?:^| )(\d\d?)(?=:| ?[ap])(?::([0-5]\d))?(?::([0-5]\d))? ?(?:([ap])\.?m\.?)?$")
_NUMBER = re.compile(r"[0-9]{1,15}")
_DAY_RANGES = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}


class _Start(NamedTuple):
    moments: list[int]  # counted from period 0
    cycle: int | None


def period_groups(problem: BaseProblem, starts: Sequence[str | int] | None, repeat: str | int | None) -> Ints:
    """[period]: the band of each, where every band must have a period. Without `starts`, each of a cycle is a band."""
    cycle = None if repeat is None else _cycle(problem, repeat)
    if starts is None:
        return np.arange(problem.horizon) % (cycle or problem.horizon)
    if isinstance(starts, str):
        starts = starts.split(",")
    try:
        names = [str(start) for start in starts]
        bands = band_of_periods(problem, names, cycle)
        for unused in sorted(set(range(len(names))) - set(bands.tolist())):
            raise _no_such_start(problem, names[unused])
    except ProblemError as error:
        raise ProblemError(error.reason, "starts") from None
    return bands


def band_of_periods(problem: BaseProblem, names: Sequence[str], cycle: int | None = None) -> Ints:
    """[period]: the index of its band's name. Whatever does not recur by nature does so after `cycle` periods."""
    if not names:
        raise ProblemError("name at least one band")
    starts = [_start(problem, name, cycle) for name in names]
    seen: dict[tuple[int, int | None], str] = {}
    for name, (moments, every) in zip(names, starts, strict=True):
        for key in {(moment % every if every else moment, every) for moment in moments}:
            if key in seen:
                raise ProblemError(f"the bands {seen[key]!r:.40} and {name!r:.40} overlap; start each at its own time")
            seen[key] = name
    # Where two begin together, the rarer wins: "Sat" over "00:00".
    order = sorted(range(len(starts)), key=lambda index: -(starts[index].cycle or np.inf))
    bands, youngest = np.zeros(problem.horizon, dtype=np.int64), np.full(problem.horizon, np.inf)
    for index in order:
        ages = _ages(problem, names[index], starts[index])
        bands[ages < youngest], youngest = index, np.minimum(ages, youngest)
    if np.isinf(youngest[0]):
        raise ProblemError(f"leaves a gap: no band holds period 0; start the first at {problem.time_labels()[0]}")
    return bands


def without_recurrence(problem: BaseProblem, names: Sequence[str]) -> list[str]:
    """The names, with each weekday replaced by the period of the next such day. In one week, bands may still wrap."""
    found, latest = [], -1
    for name in names:
        named = _labelled(problem, name)
        if _NUMBER.fullmatch(name):
            latest = int(name)
        elif named:
            latest = next((t for t in named if t > latest and t - 1 not in named), named[0])
        found.append(str(latest) if named else name)
    wraps = found[:1] != ["0"] and problem.horizon * _step(problem) <= WEEK
    return list(names) if wraps or not all(map(_NUMBER.fullmatch, found)) else found


def week_seconds(problem: BaseProblem) -> Ints:
    """[t = 0..T]: the time since the Monday before the start, for a problem with a clock."""
    assert problem.clock
    origin = problem.clock._origin()[0]
    first = origin.weekday() * DAY + origin.hour * 3600 + origin.minute * 60 + origin.second
    return first + _step(problem) * np.arange(problem.horizon + 1)


def has_weekdays(problem: BaseProblem) -> bool:
    return bool(problem.clock and problem.clock._origin()[1])


def names_a_time(text: str) -> bool:
    """Whether it is a time of day, some weekdays, or both."""
    return _recurring(text) is not None


def recur_alike(names: Sequence[str]) -> bool:
    """Whether they are all times of day, or all times of the week."""
    cycles = {found[1] if (found := _recurring(name)) and _TIME.search(name.lower()) else None for name in names}
    return cycles in ({DAY}, {WEEK})


def same_moments(one: str, other: str) -> bool:
    """For names that recur alike, such as "24:00" and "12am"."""
    found = filter(None, map(_recurring, (one, other)))
    return len({frozenset(moment % cycle for moment in moments) for moments, cycle in found}) == 1


def _step(problem: BaseProblem) -> int:
    return int(problem.clock.length.total_seconds()) if problem.clock else 1


def _cycle(problem: BaseProblem, repeat: str | int) -> int:
    """In periods."""
    if not isinstance(repeat, str) or _NUMBER.fullmatch(repeat):
        return require_whole("repeat", int(repeat) if isinstance(repeat, str) else repeat, 1)
    length = parse_length({"daily": "day", "weekly": "week"}.get(repeat, repeat), "repeat")
    if problem.clock is None:
        raise ProblemError(f"{repeat!r} needs a [clock]; add one, or give a number of periods", "repeat")
    if length % problem.clock.length:
        raise ProblemError(f"{repeat!r} is not a whole number of periods of {problem.clock.period}", "repeat")
    return length // problem.clock.length


def _start(problem: BaseProblem, name: str, cycle: int | None) -> _Start:
    name, step = " ".join(name.split()), _step(problem)
    if problem.clock and (recurring := _recurring(name)):
        moments, every = recurring
        if every == WEEK and not has_weekdays(problem):
            raise ProblemError(f'{name!r} needs a clock that knows the day; set its start, such as "Mon 00:00"')
        if cycle and (cycle * step) % every:
            raise ProblemError(f"{name!r} does not come round in every cycle of {cycle} periods")
        first = int(week_seconds(problem)[0])
        if not _TIME.search(name.lower()) and not DAY % step:  # a day alone stands for its first period
            first -= first % step
        return _Start([moment - first for moment in moments], every)
    periods = [int(name)] if _NUMBER.fullmatch(name) else _labelled(problem, name)
    if not periods:
        raise _no_such_start(problem, name)
    if periods[0] >= problem.horizon:
        raise ProblemError(f"there is no period {periods[0]}; the last is {problem.horizon - 1}")
    cycle = cycle or (problem.horizon if problem.cycles > 1 else None)
    return _Start([periods[0] * step], cycle and cycle * step)


def _ages(problem: BaseProblem, name: str, start: _Start) -> Floats:
    """[period]: the time since the band last began."""
    step = _step(problem)
    since = step * np.arange(problem.horizon + 1.0) - np.array(start.moments)[:, None]
    ages = since % start.cycle if start.cycle else np.where(since < 0, np.inf, since)
    if ((ages[:, 1:] > 0) & (ages[:, 1:] < step)).any():
        raise _no_such_start(problem, name)
    return np.asarray(ages[:, :-1].min(axis=0))


def _recurring(name: str) -> tuple[list[int], int] | None:
    """The moments from midnight or from Monday, and the cycle."""
    text, seconds = name.lower().strip(), 0
    if time := _TIME.search(text):
        hour, minute, second = (int(part or 0) for part in time.groups()[:3])
        if hour > (12 if time[4] else 24) or not (time[2] or time[4]):
            return None
        hour = hour % 12 + 12 * (time[4] == "p") if time[4] else hour
        text, seconds = text[: time.start()].strip(), 3600 * hour + 60 * minute + second
        if not text:
            return [seconds], DAY
    ends = [_weekday(end) for end in re.split(r" ?(?:[-\u2013]|\bto\b) ?", _DAY_RANGES.get(text, text))]
    if len(ends) > 2 or min(ends) < 0:
        return None
    return [(ends[0] + day) * DAY + seconds for day in range((ends[-1] - ends[0]) % 7 + 1)], WEEK


def _weekday(word: str) -> int:
    """From Monday; -1 if it is none."""
    stem = word.removesuffix("s").title()
    return next((day for day, name in enumerate(WEEKDAYS) if len(stem) >= 3 and name.startswith(stem)), -1)


def _labelled(problem: BaseProblem, name: str) -> list[int]:
    """The periods whose label is this one, or begins with this day."""
    wanted = re.sub(r"^(.* )?(\d:)", r"\g<1>0\2", name.lower())
    labels = problem.time_labels()[:-1] if problem.clock else []
    return [t for t, label in enumerate(labels) if f"{label} ".lower().startswith(f"{wanted} ")]


def _no_such_start(problem: BaseProblem, name: str) -> ProblemError:
    labels, remedy = problem.time_labels()[:-1], "" if problem.clock else ", or give the problem a [clock]"
    choices = ", ".join(labels if len(labels) < 4 else [*labels[:2], "...", labels[-1]])
    return ProblemError(f"no period starts at {name!r:.40}; name one of {choices}{remedy}")
