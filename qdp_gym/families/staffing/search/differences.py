"""The slopes of every constraint in every period's servers, by grouped finite differences.

A period's servers affect only nearby periods. So periods that are far enough apart are perturbed together, as in the
estimation of a sparse Jacobian, and the number of evaluations does not grow with the horizon.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Ints
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.search.surrogates import PlanSurrogate

_MOST_EARLIER_PERIODS = 4  # that one period's servers are taken to affect
_MOST_LATER_PERIODS = 9
_SMALLEST_SLOPE = 1e-4  # a smaller one is dropped, unless it is one of many terms in a sum over the horizon


class _Perturbation(NamedTuple):
    periods: Ints  # those whose servers are changed together
    causes: Ints  # [period]: the one of them to which a change in each period's terms is attributed


class FiniteDifferences:
    """The groups of periods for one problem. Its length is the number of evaluations in one set of slopes."""

    def __init__(self, problem: StaffingProblem, constraints: StaffingConstraints) -> None:
        self._constraints = constraints
        self._perturbations = _perturbations(problem)

    def __len__(self) -> int:
        return len(self._perturbations)

    def slopes(self, surrogate: PlanSurrogate, servers: Ints, steps: Ints) -> Any:
        """The change in the scaled ratios per server, over signed `steps` [period]: sparse [constraint, period]."""
        base = surrogate(servers)
        smallest = np.where(self._constraints.is_overall, 0, _SMALLEST_SLOPE)[:, None]
        values, columns = [], []
        for periods, causes in self._perturbations:
            perturbed = servers.copy()
            perturbed[periods] += steps[periods]
            slopes = (surrogate(perturbed) - base) * (steps[causes] != 0) / np.maximum(abs(steps[causes]), 1)
            slopes[abs(slopes) < smallest] = 0
            values.append(slopes.ravel())
            columns.append(np.tile(causes, len(base)))
        places = np.tile(np.arange(base.size), len(self)), np.concatenate(columns)
        by_term = sparse.csr_array((np.concatenate(values), places), shape=(base.size, len(servers)))
        return self._constraints.sums @ by_term


class Slopes:
    """The `FiniteDifferences.slopes` of one surrogate, which are reused for nearby plans, as in the chord method.

    A queue's measures bend on the scale of the square root of its servers. So a plan is near another if no period's
    servers differ by more than `spread` times that.
    """

    def __init__(self, differences: FiniteDifferences, surrogate: PlanSurrogate, spread: float) -> None:
        self._differences = differences
        self._surrogate = surrogate
        self._spread = spread
        self._latest: dict[bytes, tuple[Ints, Any]] = {}  # by steps: the servers, and the slopes there

    def __call__(self, servers: Ints, steps: Ints) -> Any:
        """The slopes at these `servers` or near them, over these `steps`."""
        key = steps.tobytes()
        if key not in self._latest or (abs(servers - self._latest[key][0]) > self._spread * np.sqrt(servers)).any():
            self._latest[key] = servers, self._differences.slopes(self._surrogate, servers, steps)
        return self._latest[key][1]


def _perturbations(problem: StaffingProblem) -> list[_Perturbation]:
    """A period's servers affect earlier arrivals who wait for them, and later ones for as long as services last."""
    waits = [problem.periods(target.within or target.mean_wait or 0) for target in problem.targets]
    longest_wait = max([1, *waits, *problem._periods_until_covered[problem.arrivals > 0]])
    earlier = math.ceil(min(longest_wait, _MOST_EARLIER_PERIODS))
    backlog_periods = 2 if problem.patience is None else 1
    later = min(math.ceil(2 * problem.service.mean(problem.clock)) + backlog_periods, _MOST_LATER_PERIODS)

    every_period = np.arange(problem.horizon)
    blocks = np.array_split(every_period, max(problem.horizon // (earlier + 1 + later), 1))
    perturbations = []
    for place in range(len(blocks[0])):
        periods = np.array([block[place] for block in blocks if place < len(block)])
        if problem.cycles > 1:
            latest_causes = (every_period + earlier) % problem.horizon
        else:
            latest_causes = np.maximum(every_period + earlier, periods[0])
        perturbations.append(_Perturbation(periods, periods[periods.searchsorted(latest_causes, "right") - 1]))
    return perturbations
