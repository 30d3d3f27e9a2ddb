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
from qdp_gym.policy.recurrence import DAY, WEEK, parse_recurrence
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import parse_length

_NUMBER = re.compile(r"[0-9]{1,15}")


class _BandStart(NamedTuple):
    """When a band begins: at `moments` counted from period 0, and again every `cycle` if there is one."""

    moments: list[int]
    cycle: int | None


def period_groups(problem: BaseProblem, starts: Sequence[str | int] | None, repeat: str | int | None) -> Ints:
    """[period]: the number of its band. Every band must hold a period.

    The arguments are those of `PolicyClass.from_bands`. Without `starts`, each period of a cycle is a band.
    """
    cycle = None if repeat is None else _cycle_periods(problem, repeat)
    if starts is None:
        return np.arange(problem.horizon) % (cycle or problem.horizon)
    if isinstance(starts, str):
        starts = starts.split(",")
    try:
        names = [str(start) for start in starts]
        bands = band_of_periods(problem, names, cycle)
        if unused := set(range(len(names))) - set(bands.tolist()):
            raise _no_such_start(problem, names[min(unused)])
    except ProblemError as error:
        raise ProblemError(error.reason, "starts") from None
    return bands


def band_of_periods(problem: BaseProblem, names: Sequence[str], cycle: int | None = None) -> Ints:
    """[period]: the index in `names` of its band. A date or a period's number recurs after `cycle` periods."""
    if not names:
        raise ProblemError("name at least one band")
    starts = [_parse_start(problem, name, cycle) for name in names]
    _require_distinct(names, starts)
    # Where two bands begin together, the one that recurs less often wins: "Sat" over "00:00".
    order = sorted(range(len(starts)), key=lambda index: -(starts[index].cycle or np.inf))
    bands = np.zeros(problem.horizon, dtype=np.int64)
    since_latest_start = np.full(problem.horizon, np.inf)
    for index in order:
        since_start = _time_since_start(problem, names[index], starts[index])
        bands[since_start < since_latest_start] = index
        since_latest_start = np.minimum(since_start, since_latest_start)
    if np.isinf(since_latest_start[0]):
        raise ProblemError(f"leaves a gap: no band holds period 0; start the first at {problem.time_labels()[0]}")
    return bands


def without_recurrence(problem: BaseProblem, names: Sequence[str]) -> list[str]:
    """The names, with each weekday replaced by the period of the next such day, so that its band occurs once.

    They are returned unchanged if some are not days, or if the horizon is at most a week and the last band wraps round.
    """
    found = []
    latest = -1
    for name in names:
        named = _periods_labelled(problem, name)
        if _NUMBER.fullmatch(name):
            latest = int(name)
        elif named:
            latest = next((t for t in named if t > latest and t - 1 not in named), named[0])
        found.append(str(latest) if named else name)
    wraps = found[:1] != ["0"] and problem.horizon * _period_length(problem) <= WEEK
    return list(names) if wraps or not all(map(_NUMBER.fullmatch, found)) else found


def week_seconds(problem: BaseProblem) -> Ints:
    """[t = 0..T]: the seconds since the beginning of the week in which the problem's clock starts."""
    assert problem.clock
    origin = problem.clock._origin()[0]
    first = origin.weekday() * DAY + origin.hour * 3600 + origin.minute * 60 + origin.second
    return first + _period_length(problem) * np.arange(problem.horizon + 1)


def has_weekdays(problem: BaseProblem) -> bool:
    """Whether the problem has a clock that starts on a named weekday or date."""
    return bool(problem.clock and problem.clock._origin()[1])


def _require_distinct(names: Sequence[str], starts: Sequence[_BandStart]) -> None:
    seen: dict[tuple[int, int | None], str] = {}
    for name, (moments, cycle) in zip(names, starts, strict=True):
        for key in {(moment % cycle if cycle else moment, cycle) for moment in moments}:
            if key in seen:
                raise ProblemError(f"the bands {seen[key]!r:.40} and {name!r:.40} overlap; start each at its own time")
            seen[key] = name


def _period_length(problem: BaseProblem) -> int:
    """The length of a period in seconds, or 1 without a clock."""
    return int(problem.clock.length.total_seconds()) if problem.clock else 1


def _cycle_periods(problem: BaseProblem, repeat: str | int) -> int:
    """The number of periods in `repeat`."""
    if not isinstance(repeat, str) or _NUMBER.fullmatch(repeat):
        return require_whole("repeat", int(repeat) if isinstance(repeat, str) else repeat, 1)
    length = parse_length({"daily": "day", "weekly": "week"}.get(repeat, repeat), "repeat")
    if problem.clock is None:
        raise ProblemError(f"{repeat!r} needs a [clock]; add one, or give a number of periods", "repeat")
    if length % problem.clock.length:
        raise ProblemError(f"{repeat!r} is not a whole number of periods of {problem.clock.period}", "repeat")
    return length // problem.clock.length


def _parse_start(problem: BaseProblem, name: str, cycle: int | None) -> _BandStart:
    name = " ".join(name.split())
    step = _period_length(problem)
    if problem.clock and (recurrence := parse_recurrence(name)):
        moments, every, has_time = recurrence
        if every == WEEK and not has_weekdays(problem):
            raise ProblemError(f'{name!r} needs a clock that knows the day; set its start, such as "Mon 00:00"')
        if cycle and (cycle * step) % every:
            raise ProblemError(f"{name!r} does not come round in every cycle of {cycle} periods")
        first = int(week_seconds(problem)[0])
        if not has_time and not DAY % step:  # a day alone stands for its first period
            first -= first % step
        return _BandStart([moment - first for moment in moments], every)
    periods = [int(name)] if _NUMBER.fullmatch(name) else _periods_labelled(problem, name)
    if not periods:
        raise _no_such_start(problem, name)
    if periods[0] >= problem.horizon:
        raise ProblemError(f"there is no period {periods[0]}; the last is {problem.horizon - 1}")
    cycle = cycle or (problem.horizon if problem.cycles > 1 else None)
    return _BandStart([periods[0] * step], cycle and cycle * step)


def _time_since_start(problem: BaseProblem, name: str, start: _BandStart) -> Floats:
    """[period]: the time since the band last began, which is infinite if it has not yet begun."""
    step = _period_length(problem)
    since = step * np.arange(problem.horizon + 1.0) - np.array(start.moments)[:, None]
    ages = since % start.cycle if start.cycle else np.where(since < 0, np.inf, since)
    if ((ages[:, 1:] > 0) & (ages[:, 1:] < step)).any():
        raise _no_such_start(problem, name)
    return np.asarray(ages[:, :-1].min(axis=0))


def _periods_labelled(problem: BaseProblem, name: str) -> list[int]:
    """The periods whose label is this one, or begins with this day."""
    wanted = re.sub(r"^(.* )?(\d:)", r"\g<1>0\2", name.lower())
    labels = problem.time_labels()[:-1] if problem.clock else []
    return [t for t, label in enumerate(labels) if f"{label} ".lower().startswith(f"{wanted} ")]


def _no_such_start(problem: BaseProblem, name: str) -> ProblemError:
    labels = problem.time_labels()[:-1]
    remedy = "" if problem.clock else ", or give the problem a [clock]"
    choices = ", ".join(labels if len(labels) < 4 else [*labels[:2], "...", labels[-1]])
    return ProblemError(f"no period starts at {name!r:.40}; name one of {choices}{remedy}")
