"""The Lagrangian penalties by which a lookahead policy keeps to a network's constraints.

Each scalar constraint has a price in money. A service level's is paid when its count is over the threshold, and a
target's for each customer who is lost or for each period of waiting.
"""

from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.lookahead.scenarios import Singles, combined
from qdp_gym.families.network.measures import classes_of
from qdp_gym.families.network.problem import NetworkProblem

_COSTS = ("blocking", "waiting", "abandonment")
_PRICED = {"blocked": ("blocking",), "mean_wait": ("waiting",), "abandoned": ("abandonment",), "answered": _COSTS}
_SMOOTHING = 0.25  # in customers. A count's tail is longer than a few scenarios show


class Penalties(NamedTuple):
    """The penalties of one period.

    Attributes:
        blocking: [class]: for a customer who is lost.
        waiting: [class]: for a customer who waits at the end of the period.
        abandonment: [class]: for a customer who gives up.
        levels: [service level]: for a count that is then over its threshold.
        thresholds: [service level].
    """

    blocking: Floats
    waiting: Floats
    abandonment: Floats
    levels: Floats
    thresholds: Floats

    @classmethod
    def by_period(cls, problem: NetworkProblem, prices: Floats) -> list[Self]:
        """Those of each period, from `prices` [constraint]: the service levels' by period, and then the targets'."""
        horizon = problem.horizon
        sizes = [problem.limits.size, *(horizon if each.over == "period" else 1 for each in problem.targets)]
        of_levels, *of_targets = np.split(prices, np.cumsum(sizes)[:-1])
        costs = {name: np.zeros((horizon, len(problem.classes))) for name in _COSTS}
        for target, own in zip(problem.targets, of_targets, strict=True):
            for name in _PRICED[target.measure]:
                costs[name][:, classes_of(problem, target._part)] += own[:, None]
        levels = of_levels.reshape(-1, horizon).T, problem.thresholds.reshape(-1, horizon).T
        return [cls(*each) for each in zip(*costs.values(), *levels, strict=True)]

    def of_counts(self, counts: Singles) -> Singles:
        """The penalty [scenario, state] on the `counts` [service level, scenario, state]."""
        excess = counts - (self.thresholds + 0.5).astype(np.float32)[:, None, None]
        logistic = (1 + np.tanh(excess / (2 * _SMOOTHING))) / 2  # several times faster than scipy's expit
        return combined(self.levels.astype(np.float32), logistic)
