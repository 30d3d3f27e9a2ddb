"""A problem's limits as ratios of the simulator's records, and on a scale on which they are nearly linear."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, QUICK, SERVERS, WAITS, WORKED

_FLOOR = 0.03  # of what is allowed: smaller ratios all look alike, so that their noise counts for nothing


@dataclass(frozen=True, eq=False)
class Limits:
    """The targets, and then the cap on occupancy. Each allows so much of X / Y, which are weighted sums of records.

    A *bound* is a limit in one period, or over the horizon.
    """

    weights: Floats  # [(X, Y), limit, row of the records]
    allowed: Floats  # [limit]
    is_share: Bools  # [limit]
    overall: Bools  # [limit]
    bounds: Any  # sparse [bound, limit * period]: what each one sums

    @classmethod
    def of(cls, problem: StaffingProblem) -> Self:
        targets, horizon = problem.targets, problem.horizon
        unit = np.eye(IN_TIME + sum(target.answered is not None for target in targets))
        in_time, counted = iter(unit[IN_TIME:]), unit[ARRIVALS] - unit[QUICK]
        limits = []
        for target in targets:
            if target.answered is not None:
                ratio = counted - next(in_time), counted
            else:
                ratio = unit[WAITS if target.abandoned is None else ABANDONED], unit[ARRIVALS]
            limits.append((ratio, target._allowed(problem.clock), target.mean_wait is None, target.over == "horizon"))
        if problem.max_occupancy is not None:
            limits.append(((unit[WORKED], unit[SERVERS]), problem.max_occupancy, True, False))
        weights, allowed, is_share, overall = (np.array([limit[part] for limit in limits]) for part in range(4))
        sums = [np.ones((1, horizon)) if whole else sparse.eye_array(horizon) for whole in overall]
        bounds = sparse.csr_array(sparse.block_diag(sums) if sums else (0, 0))
        return cls(weights.reshape(-1, 2, len(unit)).swapaxes(0, 1), allowed, is_share, overall, bounds)

    def by_bound(self, values: Any) -> Any:
        """[limit] to [bound]."""
        return np.repeat(values, np.where(self.overall, 1, self.bounds.shape[1] // len(self.overall)))

    def terms(self, records: Floats) -> Floats:
        """[limit, period]: `bounds` sums these to the `scaled` ratios."""
        x, y = self.weights @ records
        totals = np.where(self.overall[:, None], y.sum(axis=1, keepdims=True), y)
        ratios = np.divide(x, totals, out=np.zeros_like(x), where=totals > 0)
        return _scaled(ratios, self.allowed[:, None], self.is_share[:, None], self.overall[:, None])

    def scaled(self, ratios: Floats) -> Floats:
        """[bound]: the log odds of a period's share, the log of its mean wait, or a multiple of what is allowed."""
        return _scaled(ratios, *map(self.by_bound, (self.allowed, self.is_share, self.overall)))

    def to_logs(self, scaled: Floats) -> Floats:
        """[bound]. Those over the horizon are `scaled` linearly, so that periods add up; this takes their logs too."""
        return np.where(self.by_bound(self.overall), np.log(np.maximum(scaled, 0) + _FLOOR), scaled)

    def from_logs(self, logs: Floats) -> Floats:
        """The inverse of `to_logs`, but that no bound over the horizon comes out as 0 or less."""
        return np.where(self.by_bound(self.overall), np.maximum(np.exp(logs) - _FLOOR, np.exp(logs) / 10), logs)


def _scaled(ratios: Floats, allowed: Floats, is_share: Bools, overall: Bools) -> Floats:
    allowed, ratios = np.maximum(allowed, 1e-9), np.maximum(ratios, 0)
    rest = np.where(is_share, np.maximum(1 - ratios, 0) + _FLOOR * np.maximum(1 - allowed, 1e-3), 1)
    return np.asarray(np.where(overall, ratios / allowed, np.log((ratios + _FLOOR * allowed) / rest)))
