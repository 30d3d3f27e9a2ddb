"""Who is present at time 0."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidatorFunctionWrapHandler, field_validator, model_validator

from qdp_gym._support.arrays import Floats, as_floats, tail_sums
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.schema import Record, numbers
from qdp_gym.problem.clock import Clock, checked_length, in_periods

_LENGTHS = str | timedelta | np.timedelta64


class Start(Record):
    """The customers who are present at time 0.

    Give at most one of `elapsed` and `remaining`. With neither, the services under way have the equilibrium
    distribution of ages, as in steady state. They follow the duration pmf of period 0.

    Attributes:
        count: The number of customers, in service or waiting. It may be left out when nobody waits.
        elapsed: For each customer in service, the periods served so far, from 0, or a length, as "90min" or a
            timedelta. A problem turns lengths into whole periods, rounding down. A service that is older than the
            longest duration ends in the first period.
        remaining: For each customer in service, the periods left, from 1.

    Raises:
        ProblemError: Both lists are given, or a number is out of range.
    """

    count: Annotated[int, numbers(0, whole=True)] | None = None
    elapsed: Annotated[Sequence[Any], numbers(1, whole=True)] | None = None
    remaining: Annotated[Sequence[int], numbers(1, low=1, whole=True)] | None = None

    @field_validator("elapsed", "remaining", mode="before")
    @classmethod
    def _empty_list_as_none(cls, times: Any) -> Any:
        return None if hasattr(times, "__len__") and len(times) == 0 else times

    @field_validator("elapsed", mode="wrap")
    @classmethod
    def _accept_lengths(cls, times: Any, as_numbers: ValidatorFunctionWrapHandler) -> Any:
        is_list = isinstance(times, list | tuple) or getattr(times, "ndim", 0) == 1
        if not is_list or not any(isinstance(time, _LENGTHS) for time in times):
            return as_numbers(times)
        return tuple(_as_length(time) if isinstance(time, _LENGTHS) else as_numbers([time])[0] for time in times)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elapsed and self.remaining:
            raise ProblemError("give elapsed or remaining, not both")
        return self

    @classmethod
    def from_observation(cls, observation: ArrayLike, information: str) -> Self:
        """Build the start that an environment's observation describes.

        Args:
            observation: [t, z, h...]: the period, the count, and the histogram of service times.
            information: What the environment shows: "count", "elapsed" or "remaining".

        Returns:
            A start with z customers and, unless the information is "count", the times in h.

        Raises:
            ProblemError: The information is unknown, or the observation is not one row of that form.
        """
        kinds = ("count", "elapsed", "remaining")
        if information not in kinds:
            raise unknown("information", information, kinds)
        row = as_floats(observation, "observation")
        if row.ndim != 1 or len(row) < 2 or (row % 1).any() or row.min() < 0 or row[2:].sum() > row[1]:
            raise ProblemError("expected one row [t, z, h...] of whole numbers, h summing to at most z", "observation")
        if information == "count":
            return cls(count=row[1])
        shortest = 1 if information == "remaining" else 0
        times = shortest + np.arange(len(row) - 2)
        return cls(count=row[1]).replace(**{information: np.repeat(times, row[2:].astype(np.int64))})

    @property
    def present(self) -> int:
        """The number of customers, in service or waiting."""
        return len(self.elapsed or self.remaining or ()) if self.count is None else self.count


def _as_length(length: str | timedelta | np.timedelta64) -> float | str:
    if isinstance(length, str):
        return checked_length(str(length))
    seconds = float(length / np.timedelta64(1, "s") if isinstance(length, np.timedelta64) else length.total_seconds())
    if not seconds >= 0:
        raise ProblemError(f"expected a length of at least 0, got {length}")
    return checked_length(f"{seconds:f}s" if seconds < 1e6 else f"{seconds / 3600:.12f}h")  # text has six digits


def in_whole_periods(start: Start, clock: Clock | None) -> Start:
    """The start with each elapsed time as the number of periods that have been completed."""
    if not any(isinstance(time, str) for time in start.elapsed or ()):
        return start
    return start.replace(elapsed=[math.floor(in_periods(time, clock, "elapsed")) for time in start.elapsed or ()])


def elapsed_periods(start: Start, duration_pmf: Floats) -> list[int]:
    """The elapsed times, if any. One that no duration outlasts counts as the last period of the longest."""
    oldest = int(np.flatnonzero(duration_pmf)[-1])
    return [min(time, oldest) for time in start.elapsed or ()]


def check_start(start: Start, servers: int, capacity: int, duration_pmf: Floats) -> None:
    """Raise `ProblemError` unless the start fits a station.

    `duration_pmf` is that of period 0, padded to the longest duration of any period.
    """
    if start.present > capacity:
        raise ProblemError(f"{start.present} customers do not fit in servers + buffer = {capacity}", "start")
    times = start.elapsed or start.remaining
    busy = min(start.present, servers)
    field = "start.elapsed" if start.elapsed else "start.remaining"
    if times and len(times) != busy:
        raise ProblemError(f"has {len(times)} entries; give one for each of the {busy} customers in service", field)
    longest, left = len(duration_pmf), max(start.remaining or [0])
    if left > longest:
        raise ProblemError(f"must be at most {longest}, got {left}; enter that, or allow longer services", field)


def elapsed_pmfs(start: Start, servers: int, duration_pmf: Floats) -> Floats:
    """[customer in service, elapsed periods]: the distribution of each one's time in service so far."""
    if start.remaining:
        raise ProblemError("elapsed times are needed, and this start gives remaining times", "start")
    return _pmfs(elapsed_periods(start, duration_pmf), min(start.present, servers), duration_pmf)


def remaining_pmfs(start: Start, servers: int, duration_pmf: Floats) -> Floats:
    """[customer in service, remaining periods - 1]: the distribution of each one's residual service time."""
    if start.elapsed:
        residuals = np.array([np.pad(duration_pmf[age:], (0, age)) for age in elapsed_periods(start, duration_pmf)])
        return np.asarray(residuals / residuals.sum(axis=1, keepdims=True))
    indices = [left - 1 for left in start.remaining] if start.remaining else None
    return _pmfs(indices, min(start.present, servers), duration_pmf)


def _pmfs(known: Sequence[int] | None, busy: int, duration_pmf: Floats) -> Floats:
    if known:
        return np.asarray(np.equal.outer(known, np.arange(len(duration_pmf))), dtype=np.float64)
    # In steady state, the elapsed time and the remaining time less one both have the equilibrium distribution.
    survival = tail_sums(duration_pmf)
    return np.tile(survival / survival.sum(), (busy, 1))
