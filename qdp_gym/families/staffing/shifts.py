"""Shifts, as a problem states them."""

from collections.abc import Sequence
from datetime import time
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, PlainValidator

from qdp_gym._support.arrays import Bools, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.schema import Record, numbers
from qdp_gym.problem.clock import Clock, Length, in_periods

_SECONDS_IN = {"": 86400, "{weekday}": 604800}  # how often a time recurs, without a weekday and with one


def _checked_starts(starts: object) -> tuple[int | str, ...]:
    listed = starts if isinstance(starts, list | tuple) else [starts]
    if not listed:
        raise ProblemError("must not be empty")
    return tuple(str(start) if isinstance(start, str | time) else require_whole("", start, 0) for start in listed)


class Break(Record):
    """A rest of `length`, which begins `after` so much of the shift."""

    after: Length
    length: Length


class Shift(Record):
    """A kind of shift. Its `length` includes its `breaks`, and all are whole numbers of periods.

    `starts` lists periods by number or by time: "08:00" is that time on every day, and "Mon 08:00" on Mondays. By
    default it may start at any period that lets it end in time; in a repeating cycle it may run into the next cycle.
    `cost` is by default that of a server over its length. A plan has from `at_least` to `at_most` of it in all.
    """

    length: Length
    name: str | None = None
    starts: Annotated[Sequence[int | str], PlainValidator(_checked_starts)] | None = None
    breaks: Annotated[Sequence[Break], AfterValidator(tuple)] = ()
    cost: Annotated[float, numbers(0)] | None = None
    at_least: Annotated[int, numbers(0, whole=True, high=1e6)] = 0
    at_most: Annotated[int, numbers(0, whole=True)] | None = None

    def _pattern(self, clock: Clock, horizon: int) -> Bools:
        """Whether it is at work in each of its periods."""
        length = _whole_periods(self.length, clock, "length")
        if not 1 <= length <= horizon:
            raise ProblemError(f"must be from one period to the whole horizon, of {horizon} periods", "length")
        working = np.ones(length, dtype=bool)
        for index, rest in enumerate(self.breaks):
            after = _whole_periods(rest.after, clock, f"breaks[{index}].after")
            end = after + _whole_periods(rest.length, clock, f"breaks[{index}].length")
            if end > length:
                raise ProblemError("ends after the shift does", f"breaks[{index}]")
            working[after:end] = False
        if not working.any():
            raise ProblemError("leave no time for work", "breaks")
        return working

    def _start_periods(self, clock: Clock, horizon: int, repeats: bool) -> Ints:
        """The periods in which it may begin. `repeats` says whether the horizon is a cycle."""
        possible = np.arange(horizon if repeats else horizon - len(self._pattern(clock, horizon)) + 1)
        if self.starts is None:
            return possible
        listed = [np.intersect1d(_periods_at(start, clock, horizon, "starts"), possible) for start in self.starts]
        for start, periods in zip(self.starts, listed, strict=True):
            if not periods.size:
                raise ProblemError(f"a shift that starts at {start!r} would end after the horizon", "starts")
        return np.unique(np.concatenate(listed))


def name_key(name: str) -> str:
    """A key for comparing names, which ignores what a spreadsheet or a person might respell."""
    return tidy(name).casefold()


def _periods_at(start: int | str, clock: Clock, horizon: int, field: str) -> Ints:
    """The periods that have this number, or begin at this time."""
    periods = np.arange(horizon)
    if isinstance(start, str):
        try:
            moment, day = Clock(period=clock.period, start=start)._origin()
        except ProblemError as error:
            raise ProblemError(error.reason, field) from None
        seconds = (clock._origin()[0] - moment).total_seconds() + periods * clock.length.total_seconds()
        matching = periods[seconds % _SECONDS_IN.get(day, np.inf) == 0]
    else:
        matching = periods[periods == min(start, horizon)]
    if not matching.size:
        raise ProblemError(f"no period begins at {start!r}", field)
    return np.asarray(matching)


def _whole_periods(length: float | str, clock: Clock, field: str) -> int:
    periods = in_periods(length, clock)
    if abs(periods - round(periods)) > 1e-9:
        raise ProblemError(f"must be a whole number of periods of {clock.period}; change it, or the period", field)
    return round(periods)
