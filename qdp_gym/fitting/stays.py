"""What reading a log produces, and estimation consumes: its stays, and for a call log its waits and its staffing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.estimation.patience import PatienceEstimate
from qdp_gym.fitting.units import DAY, has_time_of_day

# Takes the seconds in a period. Returns some periods, counted from `MONDAY`, and the servers at work in each.
ObservedStaffing = Callable[[int], tuple[Ints, Floats]]


@dataclass(frozen=True, eq=False)
class Stays:
    """Each stay's `start` by the local clock and its `length`, in seconds. The length of an `open` stay is censored."""

    start: Floats
    length: Floats
    open: Bools

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Bools) -> Self:
        return self if rows.all() else type(self)(self.start[rows], self.length[rows], self.open[rows])

    def before(self, cut: float) -> Self:
        """The stays as a log would have shown them at `cut`, when those under way were open."""
        begun = self[self.start < cut]
        age = cut - begun.start
        return type(self)(begun.start, np.minimum(begun.length, age), begun.open | (begun.length > age))

    @cached_property
    def dates_only(self) -> bool:
        """Whether no start has a time of day."""
        return not has_time_of_day(self.start)

    @cached_property
    def sorted_starts(self) -> Floats:
        """The starts in increasing order."""
        return np.sort(self.start)

    @cached_property
    def sorted_ends(self) -> Floats:
        """The ends in increasing order. Those of open stays are infinite."""
        return np.sort(np.where(self.open, np.inf, self.start + self.length))

    @property
    def span(self) -> float:
        """The time from the first arrival to the last."""
        return float(self.sorted_starts[-1] - self.sorted_starts[0])

    @cached_property
    def by_day(self) -> tuple[Floats, Ints]:
        """The days since 1970 that have arrivals, and how many each has."""
        return count_sorted(np.floor(self.sorted_starts / DAY))

    def present(self, times: Floats) -> Floats:
        """How many are present just before each time, as the model counts them."""
        return np.asarray(np.searchsorted(self.sorted_starts, times) - np.searchsorted(self.sorted_ends, times), float)


class Labels(NamedTuple):
    """Entry i has the name `names[codes[i]]`. Where a log has no such column, the only name is empty."""

    codes: Ints
    names: Sequence[str]

    @classmethod
    def absent(cls, size: int) -> Self:
        """The labels of a column that was not given."""
        return cls(np.zeros(size, dtype=np.int64), [""])

    def take(self, positions: Bools | Ints) -> Self:
        """The labels of some entries."""
        return type(self)(self.codes[positions], self.names)


@dataclass(frozen=True, eq=False)
class LoggedVisits:
    """One stay at one station each. A customer's visits are consecutive, and in order of time.

    Attributes:
        stays: When each visit starts, and how long it lasts.
        types: The customer's type.
        stations: The station.
        is_transfer: Whether it follows the visit before it. The others are arrivals from outside.
    """

    stays: Stays
    types: Labels
    stations: Labels
    is_transfer: Bools

    def __getitem__(self, chosen: Bools) -> Self:
        return type(self)(
            self.stays[chosen], self.types.take(chosen), self.stations.take(chosen), self.is_transfer[chosen]
        )

    @cached_property
    def moves_on(self) -> Bools:
        """Whether each visit ends in a transfer, which is the next visit."""
        return np.append(self.is_transfer[1:], False)


class ServerColumn(NamedTuple):
    """The `name` of a column of servers, and a code for each stay's server, which is negative if unknown."""

    name: str
    codes: Ints


@dataclass(frozen=True, eq=False)
class ObservedWaits:
    """The outcomes in each row of a call log or an interval report.

    Attributes:
        start: When the row's callers arrived.
        answered: How many were answered.
        abandoned: How many hung up, if the log shows it.
        wait: The mean wait of those answered, or NaN.
        queued: Where each row is one call, its time in the queue whatever its outcome, or NaN.
    """

    start: Floats
    answered: Floats
    abandoned: Floats | None
    wait: Floats
    queued: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class StayLog:
    """A log that has been read.

    Attributes:
        stays: The arrivals to fit.
        served: Those of them that show a duration of service. Callers who hung up do not.
        all_stays: `stays` and those that began outside the selected days, which also take up room.
        weekdays: [weekday]: which were selected.
        dated: False where the log counts from its own beginning, or has only times of day.
        cut: The time up to which the log was read, if the user chose one.
        interval: The seconds in a row of an interval report, or 0.
        lengths_observed: False where the log gives only a mean, around which the lengths were drawn.
        servers: The column that names each stay's server, if there is one.
        visits: For capacity, the visits to stations that make up `stays`, with the type of each customer.
        waits: For staffing, the callers' outcomes, if the log shows them.
        patience: For staffing, the callers' patience, if the log shows it.
        staffing: For staffing, the servers at work, if the log shows them.
    """

    stays: Stays
    served: Stays
    all_stays: Stays
    weekdays: Bools
    dated: bool
    cut: float | None = None
    interval: int = 0
    lengths_observed: bool = True
    servers: ServerColumn | None = None
    visits: LoggedVisits | None = None
    waits: ObservedWaits | None = None
    patience: PatienceEstimate | None = None
    staffing: ObservedStaffing | None = None

    def before(self, cut: float) -> Self:
        """The log of stays and visits as it would have been at `cut`."""
        visits = self.visits and replace(
            self.visits[self.visits.stays.start < cut], stays=self.visits.stays.before(cut)
        )
        stays, served, all_stays = (each.before(cut) for each in (self.stays, self.served, self.all_stays))
        return replace(self, stays=stays, served=served, all_stays=all_stays, visits=visits)

    @cached_property
    def occupancy_at_arrivals(self) -> Floats:
        """How many are present as each stay begins, itself included, in order of time."""
        just_after = self.stays.sorted_starts + 1e-3
        if self.all_stays is not self.stays:
            return self.all_stays.present(just_after)
        return np.arange(1.0, len(just_after) + 1) - np.searchsorted(self.stays.sorted_ends, just_after)


def count_sorted(ordered: Floats) -> tuple[Floats, Ints]:
    """The distinct values and their counts, as `np.unique` gives them, for values that are sorted already."""
    firsts = np.flatnonzero(np.append(len(ordered) > 0, ordered[1:] != ordered[:-1]))
    return ordered[firsts], np.diff(firsts, append=len(ordered))
