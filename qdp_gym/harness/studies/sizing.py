"""The table that `size` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.harness.studies.capacity import Capacity
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogCheck
from qdp_gym.results.solution import Solution
from qdp_gym.results.verdicts import Verdict

PERCENTILES = (50, 95, 99)


def occupancy_percentiles(count_pmf: Floats) -> dict[int, int]:
    """The `PERCENTILES` of the number present over all periods, from its distribution [t = 0..T, count]."""
    below = count_pmf[1:].mean(axis=0).cumsum()
    return {percentile: int((below < percentile / 100 - 1e-12).sum()) for percentile in PERCENTILES}


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeRow:
    """The problem at one size, and how its policy performs.

    Attributes:
        size: The number of servers or waiting places. If several are sized together, it is their total.
        sizes: The number of each thing that is sized, by its full key.
        problem: The problem at this size.
        policy: The method's policy, or the fixed one that was given. If the method found no feasible policy, it is the
            one that leaves the system least crowded.
        solution: The method's `Solution`, if it ran and succeeded.
        evaluation: The policy's `Evaluation` on the episodes that all sizes share.
        judged: The `Evaluation` that gives the verdict, the waits and the occupancy: `evaluation`, or a longer
            simulation.
        net: The value less the cost of this size.
        message: Why solving failed, or the method's own message.
    """

    size: int
    sizes: Mapping[str, int]
    problem: BaseProblem = field(repr=False)
    policy: Any = field(repr=False)
    solution: Solution | None = field(repr=False)
    evaluation: Evaluation
    judged: Evaluation = field(repr=False)
    net: float
    message: str = ""

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict on any constraint, or None if the problem has none."""
        return self.judged.verdict

    @property
    def is_enough(self) -> bool:
        """Whether every constraint is shown to be met."""
        return self.verdict in (None, "met")

    @property
    def occupancy(self) -> dict[int, int]:
        """The 50th, 95th and 99th percentiles of the number present over all periods, at the station that is sized."""
        stations = {f"station.{name}": part for name, part in self.judged.by_station.items()}
        (first, *others) = (key.rpartition(".")[0] for key in self.sizes)
        return occupancy_percentiles((self.judged if others else stations.get(first, self.judged)).count_pmf)

    def to_dict(self) -> dict[str, Any]:
        """Convert the row to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        figures = {name: getattr(self.evaluation, name) for name in ("value", "standard_error")}
        figures |= {"metrics": self.judged.metrics, "episodes": self.judged.episodes} | self.judged._part_metrics()
        own = {name: getattr(self, name) for name in ("size", "sizes", "verdict", "net", "message")}
        return own | figures | {"occupancy": {str(percentile): n for percentile, n in self.occupancy.items()}}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """The result of `size`. Iterating over it gives its rows.

    Attributes:
        problem: The problem as it was given, with any changes.
        key: What was sized. Several keys are joined by commas.
        best: The `SizeRow` of the answer, or None if no size is enough.
        rows: A `SizeRow` for each size that was scored in full, in increasing order.
        current: The problem's own size, or None where the size is a control, as in staffing.
        cost: The cost of one unit over the horizon, if one was given. Where they differ, it is their mean.
        is_held: Whether one fixed policy was used at every size.
        largest: The largest size that the search simulated, however briefly.
        policy_class: The class within which each size was solved.
        changes: Each change that was made to the problem before it was sized, in words.
        log_check: For a problem that was fitted from a log, a `LogCheck` of the answer on that log. It is None for any
            other problem, or with `check_log=False`.
    """

    problem: BaseProblem = field(repr=False)
    key: str
    best: SizeRow | None
    rows: tuple[SizeRow, ...] = field(repr=False)
    current: int | None
    cost: float | None
    is_held: bool
    largest: int
    policy_class: PolicyClass | None = None
    changes: tuple[str, ...] = ()
    log_check: LogCheck | None = None
    _capacities: tuple[Capacity, ...] = field(repr=False)
    _search_remarks: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[SizeRow]:
        return iter(self.rows)

    @property
    def size(self) -> int | None:
        """The answer, or the total if several things were sized; None if no size is enough."""
        return self.best.size if self.best else None

    @property
    def sizes(self) -> Mapping[str, int] | None:
        """The answer for each full key, such as "station.icu.servers", or None if no size is enough."""
        return self.best.sizes if self.best else None

    @property
    def remarks(self) -> tuple[str, ...]:
        """Warnings that qualify the answer, from the search and from the check against the log."""
        is_broken = self.log_check is not None and self.log_check.is_broken
        return (*self._search_remarks, *(["the log breaks a target at this size"] if is_broken else []))

    @property
    def servers(self) -> int | None:
        """The servers that go with the answer. In a network, they are the total of the stations that were sized."""
        return self._of("servers")

    @property
    def buffer(self) -> int | None:
        """The waiting places that go with the answer, in a problem that has such a key."""
        return self._of("buffer")

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        names = ("servers", "buffer", "key", "size", "sizes", "current", "cost", "is_held", "largest")
        lists = {"changes": list(self.changes), "remarks": list(self.remarks), "rows": [row.to_dict() for row in self]}
        check = {"log_check": self.log_check and self.log_check.to_dict()}
        return {name: getattr(self, name) for name in names} | lists | check

    def _of(self, kind: str) -> int | None:
        if self.best is None:
            return None
        names = {each.station.name for each in self._capacities if each.station}
        if stations := [each for each in self.best.problem.description.stations if each.name in names]:
            return sum(int(np.max(getattr(each, kind))) for each in stations)
        return self.size if kind == self.key else self.best.problem.to_dict().get(kind)
