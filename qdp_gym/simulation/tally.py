"""Running totals of simulated episodes."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.problem.problem import Problem
from qdp_gym.results.evaluation import Evaluation, summarise
from qdp_gym.simulation.sampler import COUNTED

_exact = np.vectorize(Fraction, otypes=[object])


@dataclass(frozen=True, eq=False)
class Tally:
    """Totals for several policies that played the same episodes.

    They are integers and fractions, so the order in which workers' tallies are added cannot change a digit.
    """

    episodes: int
    histograms: Ints  # [policy, t, count]
    counted: Ints  # [policy, COUNTED]
    money: NDArray[Any]  # [policy, MONEY]
    products: NDArray[Any]  # [policy, policy]: the sum over episodes of return * return

    @classmethod
    def of(cls, histograms: Ints, counted: Ints, money: Floats) -> Self:
        """`money` is [policy, MONEY, episode]."""
        episodes, means = money.shape[2], money.mean(axis=2)
        deviations, mean_returns = money[:, 0] - means[:, :1], _exact(means[:, 0])
        products = _exact(np.einsum("pe,qe->pq", deviations, deviations))
        products += episodes * np.outer(mean_returns, mean_returns)
        return cls(episodes, histograms, counted, episodes * _exact(means), products)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def covariance(self) -> NDArray[Any]:
        """Of the policies' mean returns."""
        returns = self.money[:, 0]
        scatter = self.products - np.outer(returns, returns) / self.episodes
        return np.asarray(scatter / (self.episodes * (self.episodes - 1)))

    def difference_error(self, first: int, second: int) -> float:
        """The standard error of the difference between two policies' values."""
        covariance = self.covariance()
        return _root(covariance[first, first] + covariance[second, second] - 2 * covariance[first, second])

    def evaluation(self, problem: Problem, confidence: float, policy: int = 0) -> Evaluation:
        flows = dict(zip(COUNTED, (self.counted[policy] / self.episodes).tolist(), strict=True))
        return summarise(
            problem,
            "simulation",
            self.histograms[policy] / self.episodes,
            flows | {"revenue": float(self.money[policy, 1] / self.episodes)},
            standard_error=_root(self.covariance()[policy, policy]),
            episodes=self.episodes,
            confidence=confidence,
        )


def _root(variance: Fraction) -> float:
    return float(max(float(variance), 0.0) ** 0.5)
