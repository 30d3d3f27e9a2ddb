"""Whether a policy satisfies its targets, each of which constrains a ratio of expectations."""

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
    """A policy's performance against one target.

    Its arrays have an entry for each period's arrivals, or a single entry if the target is over the horizon.

    Attributes:
        description: The target in words.
        measure: "answered", "abandoned", "blocked" or "mean_wait".
        over: "period" if each period's arrivals are constrained separately, and "horizon" if they are together.
        limit: The least share allowed for "answered", and the greatest value for any other. A wait is in periods.
    """

    description: str
    measure: str
    over: str
    limit: float
    _bounds: ConstraintBounds = field(repr=False)  # for "answered", these bound the share that is not answered in time

    @property
    def values(self) -> Floats:
        """The estimate of the measure, [entry]."""
        return self._as_stated(self._bounds.values)

    @property
    def intervals(self) -> Floats:
        """The lower and upper confidence bounds, [entry, 2]. They are equal if the values were not simulated.

        They hold simultaneously with those of the other targets and the service levels, at the evaluation's confidence.
        """
        return np.sort(self._as_stated(np.column_stack([self._bounds.lower, self._bounds.upper])))

    @property
    def verdict(self) -> Verdict:
        """Whether the bounds show that it is "met" in all entries or "violated" in one, or leave it "undecided"."""
        return self._bounds.verdict

    @property
    def worst_period(self) -> int:
        """The entry that is furthest past the limit, or nearest to it."""
        return int(np.argmax(self._bounds.values))

    @property
    def worst_value(self) -> float:
        """The value at `worst_period`."""
        return float(self.values[self.worst_period])

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            Its attributes and properties, ready for JSON.
        """
        names = ("description", "measure", "over", "limit", "verdict", "worst_period", "worst_value")
        arrays = {"values": self.values.tolist(), "intervals": self.intervals.tolist()}
        return {name: getattr(self, name) for name in names} | arrays

    def _as_stated(self, values: Floats) -> Floats:
        return 1 - values if self.measure == "answered" else values


def sampled_targets(
    problem: BaseProblem, sums: Sequence[Floats], episodes: int, confidence: float
) -> tuple[TargetResult, ...]:
    """Judge each of the problem's targets from a sample of `episodes`.

    `sums` has the `moment_sums` [MOMENTS, entry] of each target. For "answered", X counts those not answered in time.
    """
    risk = (1 - confidence) / max(problem.constraint_count, 1)
    results = []
    for target, moments in zip(problem.targets, sums, strict=True):
        is_share = target.measure != "mean_wait"
        ratios = sampled_ratios(moments, episodes, risk, 1.0 if is_share else target._allowed(problem.clock))
        if is_share:
            ratios = ratios._replace(upper=np.minimum(ratios.upper, 1))
        results.append(_result(problem, target, ratios, episodes))
    return tuple(results)


def computed_targets(problem: BaseProblem, means: Sequence[tuple[Floats, Floats]]) -> tuple[TargetResult, ...]:
    """Judge each of the problem's targets from its E[X] and E[Y], which are both [period]."""
    results = []
    for target, (x, y) in zip(problem.targets, means, strict=True):
        values = ratio(x, y) if target.over == "period" else ratio([x.sum()], [y.sum()])
        results.append(_result(problem, target, Ratios.computed(values), 0))
    return tuple(results)


def ratio_bounds(ratios: Ratios, allowed: float, episodes: int) -> ConstraintBounds:
    """The bounds on constraints that `ratios` be at most `allowed`. `episodes` is 0 if they were computed."""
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
