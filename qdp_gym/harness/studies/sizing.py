"""The table that `size` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qdp_gym.policy.classes import PolicyClass
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.results.verdicts import Verdict

PERCENTILES = (50, 95, 99)


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeRow:
    """The problem at one size, and how its policy performs.

    Attributes:
        size: The number of servers or waiting places.
        problem: The problem at this size.
        policy: The method's, or the one that is held. If solving found no feasible policy, it is the most cautious one.
        solution: The method's, if it ran and succeeded.
        evaluation: The policy's score on the episodes that all sizes share.
        judged: That or a longer simulation. It gives the verdict, the waits and the occupancy.
        net: The value less the cost of this size.
        message: Why solving failed, or the method's own message.
    """

    size: int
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
        """The 50th, 95th and 99th percentiles of the number present, over all periods."""
        below = self.judged.count_pmf[1:].mean(axis=0).cumsum()
        return {percentile: int((below < percentile / 100 - 1e-12).sum()) for percentile in PERCENTILES}

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        figures = {name: getattr(self.evaluation, name) for name in ("value", "standard_error")}
        figures |= {"metrics": self.judged.metrics, "episodes": self.judged.episodes}
        own = {name: getattr(self, name) for name in ("size", "verdict", "net", "message")}
        return own | figures | {"occupancy": {str(percentile): n for percentile, n in self.occupancy.items()}}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """The result of `size`. Iterating over it gives its rows.

    Attributes:
        problem: The problem as it was given.
        key: What was sized.
        best: The row of the answer, or None if no size is enough.
        rows: The sizes that were scored in full, in rising order.
        current: The problem's own size, or None where the size is a control, as in staffing.
        cost: The cost of one unit over the horizon, if one was given.
        is_held: Whether one policy was used at every size.
        largest: The largest size that was screened.
        remarks: What qualifies the answer.
        policy_class: The class within which each size was solved.
    """

    problem: BaseProblem = field(repr=False)
    key: str
    best: SizeRow | None
    rows: tuple[SizeRow, ...] = field(repr=False)
    current: int | None
    cost: float | None
    is_held: bool
    largest: int
    remarks: tuple[str, ...] = ()
    policy_class: PolicyClass | None = None

    def __iter__(self) -> Iterator[SizeRow]:
        return iter(self.rows)

    @property
    def size(self) -> int | None:
        """The answer; None if no size is enough."""
        return self.best.size if self.best else None

    @property
    def servers(self) -> int | None:
        """The servers that go with the answer."""
        return self._of("servers")

    @property
    def buffer(self) -> int | None:
        """The waiting places that go with the answer, in a problem that has such a key."""
        return self._of("buffer")

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        names = ("servers", "buffer", "key", "size", "current", "cost", "is_held", "largest")
        lists = {"remarks": list(self.remarks), "rows": [row.to_dict() for row in self.rows]}
        return {name: getattr(self, name) for name in names} | lists

    def _of(self, key: str) -> int | None:
        return self.size if key == self.key or not self.best else self.best.problem.to_dict().get(key)
