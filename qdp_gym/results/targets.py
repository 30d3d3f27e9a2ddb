"""Whether a policy keeps its targets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.constraints import Target
from qdp_gym.results.ratios import Ratios, ratio, sampled_ratios
from qdp_gym.results.verdicts import ConstraintBounds, Verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetResult:
    """A measure against its `limit`, as `description` puts it in words.

    `values` has an entry for each period's arrivals, or one `over` the horizon.

    The share "answered" must be at least the limit, and any other `measure` at most. A wait is in periods. Simulated
    `intervals` [entry, 2] share the evaluation's risk with the service levels; computed ones have no width.
    """

    description: str
    measure: str
    over: str
    limit: float
    _bounds: ConstraintBounds = field(repr=False)  # for "answered", of the share that is not

    @property
    def values(self) -> Floats:
        return self._as_stated(self._bounds.values)

    @property
    def intervals(self) -> Floats:
        return np.sort(self._as_stated(np.column_stack([self._bounds.lower, self._bounds.upper])))

    @property
    def verdict(self) -> Verdict:
        return self._bounds.verdict

    @property
    def worst_period(self) -> int:
        """The entry that is furthest past the limit, or nearest to it."""
        return int(np.argmax(self._bounds.values))

    @property
    def worst_value(self) -> float:
        return float(self.values[self.worst_period])

    def to_dict(self) -> dict[str, Any]:
        """Fit for JSON."""
        names = ("description", "measure", "over", "limit", "verdict", "worst_period", "worst_value")
        arrays = {"values": self.values.tolist(), "intervals": self.intervals.tolist()}
        return {name: getattr(self, name) for name in names} | arrays

    def _as_stated(self, values: Floats) -> Floats:
        return 1 - values if self.measure == "answered" else values


def sampled_targets(
    problem: BaseProblem, sums: Sequence[Floats], episodes: int, confidence: float
) -> tuple[TargetResult, ...]:
    """`sums` has [MOMENTS, entry] for each of the problem's targets. For "answered", X counts those who are not."""
    risk = (1 - confidence) / max(problem.constraint_count, 1)
    results = []
    for target, moments in zip(problem.targets, sums, strict=True):
        is_share = target.measure != "mean_wait"
        ratios = sampled_ratios(moments, episodes, risk, 1.0 if is_share else target._allowed(problem.clock))
        ratios = ratios._replace(upper=np.minimum(ratios.upper, 1)) if is_share else ratios
        results.append(_result(problem, target, ratios, episodes))
    return tuple(results)


def computed_targets(problem: BaseProblem, means: Sequence[tuple[Floats, Floats]]) -> tuple[TargetResult, ...]:
    """`means` has E[X] and E[Y] by period for each of the problem's targets."""
    results = []
    for target, (x, y) in zip(problem.targets, means, strict=True):
        values = ratio(x, y) if target.over == "period" else ratio([x.sum()], [y.sum()])
        results.append(_result(problem, target, Ratios.computed(values), 0))
    return tuple(results)


def ratio_bounds(ratios: Ratios, allowed: float, episodes: int) -> ConstraintBounds:
    variances = ratio(ratios.standard_errors**2 * episodes, ratios.values)
    limits = np.full(len(ratios.values), allowed)
    return ConstraintBounds(ratios.values, ratios.lower, ratios.upper, limits, variances, ratios.steps * episodes)


def _result(problem: BaseProblem, target: Target, ratios: Ratios, episodes: int) -> TargetResult:
    allowed = target._allowed(problem.clock)
    return TargetResult(
        description=str(target),
        measure=target.measure,
        over=target.over,
        limit=allowed if target.answered is None else target.answered,
        _bounds=ratio_bounds(ratios, allowed, episodes),
    )
