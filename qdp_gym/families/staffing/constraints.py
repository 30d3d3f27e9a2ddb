"""A staffing problem's constraints as ratios of the simulator's records, on a scale where they are nearly linear."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, QUICK, SERVERS, WAITS, WORKED

_OFFSET = 0.03  # this share of the limit is added before taking logarithms, so that noise in tiny ratios is harmless
_SMALLEST_LIMIT = 1e-9  # stands in for a limit of 0


class _TargetRatio(NamedTuple):
    numerator: Floats  # the weight of each row of the records
    denominator: Floats
    limit: float
    is_share: bool
    is_overall: bool


@dataclass(frozen=True, eq=False)
class StaffingConstraints:
    """The problem's targets, followed by its cap on occupancy, which is treated as one more target.

    Each target bounds a ratio X / Y of weighted sums of the records. It gives one constraint for each period, or a
    single one over the horizon.

    The *scaled* form of a ratio is nearly linear in the servers. For one period it is the log odds of a share or the
    log of a mean wait. Over the horizon it is the ratio divided by its limit, so that the periods' terms add up.

    Attributes:
        weights: The weights that give X and Y, [2, target, row of the records].
        limits: The largest ratio that is allowed, [target].
        is_share: Whether the ratio is a share, and not a mean wait, [target].
        is_overall: Whether it is taken over the horizon, [target].
        sums: A sparse matrix [constraint, target * period] that adds up the `terms` of each constraint.
    """

    weights: Floats
    limits: Floats
    is_share: Bools
    is_overall: Bools
    sums: Any

    @classmethod
    def of(cls, problem: StaffingProblem) -> Self:
        """The constraints of `problem`."""
        rows = IN_TIME + sum(target.answered is not None for target in problem.targets)
        ratios = _target_ratios(problem, np.eye(rows))
        weights = np.array([(each.numerator, each.denominator) for each in ratios]).reshape(-1, 2, rows)
        horizon = problem.horizon
        blocks = [np.ones((1, horizon)) if each.is_overall else sparse.eye_array(horizon) for each in ratios]
        return cls(
            weights=weights.swapaxes(0, 1),
            limits=np.array([each.limit for each in ratios]),
            is_share=np.array([each.is_share for each in ratios]),
            is_overall=np.array([each.is_overall for each in ratios]),
            sums=sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0)),
        )

    def by_constraint(self, values: Any) -> Any:
        """Repeat `values` [target] for each of the target's constraints."""
        horizon = self.sums.shape[1] // len(self.is_overall)
        return np.repeat(values, np.where(self.is_overall, 1, horizon))

    def terms(self, records: Floats) -> Floats:
        """From mean `records` [row, period] to the terms [target, period] that `sums` adds up to the scaled ratios."""
        x, y = self.weights @ records
        denominators = np.where(self.is_overall[:, None], y.sum(axis=1, keepdims=True), y)
        ratios = np.divide(x, denominators, out=np.zeros_like(x), where=denominators > 0)
        return _scaled(ratios, self.limits[:, None], self.is_share[:, None], self.is_overall[:, None])

    def scaled(self, ratios: Floats) -> Floats:
        """The scaled form of `ratios` [constraint]."""
        return _scaled(ratios, *map(self.by_constraint, (self.limits, self.is_share, self.is_overall)))

    def unscaled(self, scaled: Floats) -> Floats:
        """The inverse of `scaled`."""
        limits = np.maximum(self.by_constraint(self.limits), _SMALLEST_LIMIT)
        is_overall = self.by_constraint(self.is_overall)
        odds = np.exp(np.where(is_overall, 0, scaled))
        waits = odds - _OFFSET * limits
        shares = (waits + odds * _complement_offset(limits)) / (1 + odds)
        by_period = np.where(self.by_constraint(self.is_share), shares, waits)
        return np.asarray(np.maximum(np.where(is_overall, scaled * limits, by_period), 0))

    def to_logs(self, scaled: Floats) -> Floats:
        """Take the logarithms of the scaled ratios over the horizon, so that all [constraint] are logarithms."""
        return np.where(self.by_constraint(self.is_overall), np.log(np.maximum(scaled, 0) + _OFFSET), scaled)

    def from_logs(self, logs: Floats) -> Floats:
        """The inverse of `to_logs`, except that a ratio over the horizon is always positive."""
        overall = np.maximum(np.exp(logs) - _OFFSET, np.exp(logs) / 10)
        return np.where(self.by_constraint(self.is_overall), overall, logs)


def _target_ratios(problem: StaffingProblem, row: Floats) -> list[_TargetRatio]:
    """`row[i]` is the vector of weights that picks out row i of the records."""
    in_time_rows = iter(row[IN_TIME:])
    counted = row[ARRIVALS] - row[QUICK]
    ratios = []
    for target in problem.targets:
        if target.answered is not None:
            x, y = counted - next(in_time_rows), counted
        else:
            x, y = row[WAITS if target.abandoned is None else ABANDONED], row[ARRIVALS]
        limit = target._allowed(problem.clock)
        ratios.append(_TargetRatio(x, y, limit, is_share=target.mean_wait is None, is_overall=target.over == "horizon"))
    if problem.max_occupancy is not None:
        ratios.append(_TargetRatio(row[WORKED], row[SERVERS], problem.max_occupancy, is_share=True, is_overall=False))
    return ratios


def _scaled(ratios: Floats, limits: Floats, is_share: Bools, is_overall: Bools) -> Floats:
    limits = np.maximum(limits, _SMALLEST_LIMIT)
    ratios = np.maximum(ratios, 0)
    complements = np.where(is_share, np.maximum(1 - ratios, 0) + _complement_offset(limits), 1)
    return np.asarray(np.where(is_overall, ratios / limits, np.log((ratios + _OFFSET * limits) / complements)))


def _complement_offset(limits: Floats) -> Floats:
    return np.asarray(_OFFSET * np.maximum(1 - limits, 1e-3))
