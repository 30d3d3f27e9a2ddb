"""Who is present at time 0."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator, model_validator

from qdp_gym._support.arrays import Floats, as_floats, tail_sums
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.schema import Record, numbers


class Start(Record):
    """`count` customers, with either the `elapsed` or the `remaining` periods of each one in service.

    Given neither, services have run as long as they would have in a steady system. `count` may be left out when
    nobody waits. Services under way follow the duration pmf of period 0.
    """

    count: Annotated[int, numbers(0, whole=True)] | None = None
    elapsed: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    remaining: Annotated[Sequence[int], numbers(1, low=1, whole=True)] | None = None

    @field_validator("elapsed", "remaining", mode="before")
    @classmethod
    def _nobody_is_no_list(cls, times: Any) -> Any:
        return None if hasattr(times, "__len__") and len(times) == 0 else times

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elapsed and self.remaining:
            raise ProblemError("give elapsed or remaining, not both")
        return self

    @classmethod
    def from_observation(cls, observation: ArrayLike, information: str) -> Self:
        """Who is present in an environment's observation [t, z, h...], made with this information."""
        if information not in (kinds := ("count", "elapsed", "remaining")):
            raise unknown("information", information, kinds)
        row = as_floats(observation, "observation")
        if row.ndim != 1 or len(row) < 2 or (row % 1).any() or row.min() < 0 or row[2:].sum() > row[1]:
            raise ProblemError("expected one row [t, z, h...] of whole numbers, h summing to at most z", "observation")
        if information == "count":
            return cls(count=row[1])
        times = np.arange(len(row) - 2) + (information == "remaining")
        return cls(count=row[1]).replace(**{information: np.repeat(times, row[2:].astype(np.int64))})

    @property
    def present(self) -> int:
        """The number of customers, in service or waiting."""
        return len(self.elapsed or self.remaining or ()) if self.count is None else self.count


def check_start(start: Start, servers: int, capacity: int, duration_pmf: Floats) -> None:
    """`duration_pmf` is that of period 0, as long as the longest duration of any period."""
    if start.present > capacity:
        raise ProblemError(f"{start.present} customers do not fit in servers + buffer = {capacity}", "start")
    times, busy = start.elapsed or start.remaining, min(start.present, servers)
    field = "start.elapsed" if start.elapsed else "start.remaining"
    if times and len(times) != busy:
        raise ProblemError(f"has {len(times)} entries; give one for each of the {busy} customers in service", field)
    largest = int(np.flatnonzero(duration_pmf)[-1]) if start.elapsed else len(duration_pmf)
    if times and max(times) > largest:
        raise ProblemError(f"must be at most {largest}, got {max(times)}; enter that, or allow longer services", field)


def elapsed_pmfs(start: Start, servers: int, duration_pmf: Floats) -> Floats:
    """[customer in service, elapsed periods]."""
    if start.remaining:
        raise ProblemError("elapsed times are needed, and this start gives remaining times", "start")
    return _pmfs(start.elapsed, min(start.present, servers), duration_pmf)


def remaining_pmfs(start: Start, servers: int, duration_pmf: Floats) -> Floats:
    """[customer in service, remaining periods - 1]."""
    if start.elapsed:
        rests = np.array([np.pad(duration_pmf[age:], (0, age)) for age in start.elapsed])
        return np.asarray(rests / rests.sum(axis=1, keepdims=True))
    indices = [left - 1 for left in start.remaining] if start.remaining else None
    return _pmfs(indices, min(start.present, servers), duration_pmf)


def _pmfs(known: Sequence[int] | None, busy: int, duration_pmf: Floats) -> Floats:
    if known:
        return np.asarray(np.equal.outer(known, np.arange(len(duration_pmf))), dtype=np.float64)
    # In a steady system the elapsed time and the remaining time less one share this distribution.
    survival = tail_sums(duration_pmf)
    return np.tile(survival / survival.sum(), (busy, 1))
