"""The log's own staffing as a plan, and the shrinkage at which the model waits as the log does.

Shrinkage is the share of those at work who are not serving. A log does not show it, so it is estimated by the method of
simulated moments: the model is run with the log's people, less that share, until one of its figures matches the log's.
"""

from bisect import bisect_left
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.staffing.problem import ROUNDING, StaffingProblem
from qdp_gym.results.evaluation import Evaluation

if TYPE_CHECKING:
    from qdp_gym.families.staffing.plan import StaffingPlan

_CALLS_SIMULATED = 1e6
_MIN_EPISODES = 20
_MAX_EPISODES = 5000
_SHRINKAGES = np.arange(81) / 100  # those that are tried
_ALIKE = 1.05  # two plans whose figures are within this ratio fit the log equally well
_STRIDE = 5  # the first pass takes every fifth of them


def mean_present(periods: Ints, counts: Floats, cycle: int) -> Floats:
    """[period of the cycle]: the mean of the `counts` of those at work, over the `periods` that show any."""
    return np.bincount(periods % cycle, counts, cycle) / np.maximum(np.bincount(periods % cycle, minlength=cycle), 1)


class LoggedStaffing:
    """A problem staffed by the mean number that its log shows to be `present` [period], at any shrinkage."""

    def __init__(self, problem: StaffingProblem, present: Floats) -> None:
        self._problem = problem.replace(targets=(), shifts=())
        self._people = present.round()
        self._evaluations: dict[bytes, Evaluation] = {}  # by plan, since nearby shrinkages give the same one

    def plan(self, shrinkage: float) -> "StaffingPlan":
        """The servers that are left after this shrinkage."""
        from qdp_gym.families.staffing.plan import StaffingPlan

        return StaffingPlan(self._servers(shrinkage))

    def evaluation(self, shrinkage: float) -> Evaluation:
        """A short simulation of that plan, on the same random numbers for every shrinkage."""
        from qdp_gym.harness.evaluate import evaluate

        problem = self._problem
        key = self._servers(shrinkage).tobytes()
        if key not in self._evaluations:
            calls = problem.arrivals.sum() * problem.cycles
            episodes = np.clip(_CALLS_SIMULATED / calls, _MIN_EPISODES, _MAX_EPISODES)
            self._evaluations[key] = evaluate(problem, self.plan(shrinkage), episodes=int(episodes))
        return self._evaluations[key]

    def reconciling_shrinkage(self, metric: str, observed: float) -> float:
        """The shrinkage at which a `metric` that rises with it is nearest to the `observed` value, by ratio."""

        def model(shrinkage: float) -> float:
            return self.evaluation(shrinkage).metrics[metric]

        if model(0.0) >= observed:
            return 0.0
        # Plain bisection would begin with a queue that grows without bound, which is slow to simulate.
        strides = range(_STRIDE, len(_SHRINKAGES), _STRIDE)
        top = next((index for index in strides if model(_SHRINKAGES[index]) >= observed), strides[-1])
        above = bisect_left(_SHRINKAGES, observed, top - _STRIDE + 1, top, key=model)
        low, high = _SHRINKAGES[above - 1 : above + 1]
        best = low if model(low) * model(high) >= observed**2 else high
        if np.array_equal(self._servers(best), self._servers(0.0)):
            return 0.0
        # Servers are rounded down, so a range of shrinkages gives much the same plan. Its end is the true share.
        alike = list(takewhile(lambda each: model(each) <= _ALIKE * model(best), _SHRINKAGES[best <= _SHRINKAGES]))
        return float(best if alike[-1] == _SHRINKAGES[-1] else alike[-1])

    def _servers(self, shrinkage: float) -> Ints:
        serving = np.floor(self._people * (1 - shrinkage) + ROUNDING)
        return np.asarray(np.maximum(serving, self._problem.arrivals > 0), dtype=np.int64)
