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
    """The `problem` at one `size`, and how its `policy` fares. `net` is the value less the cost of that size.

    `solution` is the method's, and `evaluation` scores the policy on the episodes that all sizes share. `judged` is
    that or a longer simulation, and gives the verdict, the waits and the occupancy.
    Where solving found no policy that keeps the limits, `policy` is the most cautious one and `message` says why.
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
        return self.judged.verdict

    @property
    def is_enough(self) -> bool:
        """Whether every limit is shown to be kept."""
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
    """The sizes of `key` that were scored in full, as `rows` in rising order, and the `best` or None if none is enough.

    `current` is `problem`'s own size, and `cost` that of one unit over the horizon. `is_held` says that one policy
    was kept at every size. `largest` is the largest size that was looked at, and `remarks` qualify the answer.
    `policy_class` is the one that sizes were solved within.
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
