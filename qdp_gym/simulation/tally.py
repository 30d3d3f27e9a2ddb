"""Running totals of simulated episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats
from qdp_gym.numerics.round_off import denoised
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.sampler import REVENUE, REWARD, Sample, Sums, Totals, sampler_of
from qdp_gym.simulation.warm_up import WarmUp

_exact = np.frompyfunc(Fraction, 1, 1)


@dataclass(frozen=True, eq=False)
class Tally:
    """Totals for several policies that played the same episodes.

    Money is held in exact fractions, so that variances lose no digits to cancellation.
    """

    episodes: int
    sums: tuple[Sums, ...]  # [policy]
    money: NDArray[Any]  # [policy, MONEY]
    products: NDArray[Any]  # [policy, policy]: the sum over episodes of return * return
    returns: tuple[Floats, ...]  # [policy, episode] of each chunk, if they are kept
    warm_ups: tuple[WarmUp, ...] = ()  # [policy], for the whole sample of a repeating cycle

    @classmethod
    def of(cls, totals: Sequence[Totals], keep_returns: bool = False) -> Self:
        """Build the tally of one chunk of episodes from each policy's totals."""
        money = totals[0].money[None] if len(totals) == 1 else np.array([each.money for each in totals])
        episodes = money.shape[2]
        means = money.mean(axis=2)
        deviations = money[:, REWARD] - means[:, REWARD, None]
        mean_returns = _exact(means[:, REWARD])
        products = _exact(np.einsum("pe,qe->pq", deviations, deviations))
        products += episodes * np.outer(mean_returns, mean_returns)
        returns = (money[:, REWARD].copy(),) if keep_returns else ()
        return cls(episodes, tuple(each.sums for each in totals), episodes * _exact(means), products, returns)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.episodes + other.episodes,
            tuple(map(_added, self.sums, other.sums)),
            self.money + other.money,
            self.products + other.products,
            self.returns + other.returns,
        )

    def covariance(self) -> NDArray[Any]:
        """Return the covariance matrix of the policies' mean returns."""
        returns = self.money[:, REWARD]
        scatter = self.products - np.outer(returns, returns) / self.episodes
        return np.asarray(scatter / (self.episodes * (self.episodes - 1)))

    def difference_error(self, first: int, second: int) -> float:
        """The standard error of the difference between two policies' values."""
        covariance = self.covariance()
        total = covariance[first, first] + covariance[second, second]
        return self._error(total - 2 * covariance[first, second], first, second)

    def _error(self, variance: Fraction, *policies: int) -> float:
        """A standard error, which is 0 where the episodes of these policies differ only by rounding."""
        return denoised(_root(variance), *map(float, self.money[list(policies)].ravel() / self.episodes))

    def evaluation(self, problem: BaseProblem, confidence: float, policy: int = 0) -> Evaluation:
        """Return the evaluation of the policy that has this index."""
        sample = Sample(
            episodes=self.episodes,
            value=float(self.money[policy, REWARD] / self.episodes),
            standard_error=self._error(self.covariance()[policy, policy], policy),
            revenue=float(self.money[policy, REVENUE] / self.episodes),
            sums=self.sums[policy],
        )
        returns = np.concatenate([chunk[policy] for chunk in self.returns]) if self.returns else None
        evaluation = replace(sampler_of(problem).evaluation(sample, confidence), returns=returns)
        if not self.warm_ups:
            return evaluation
        warm_up = self.warm_ups[policy]
        return replace(evaluation, settled=warm_up.converged, warm_up=warm_up.mean_cycles * problem.horizon)


def joined(parts: Sequence[Totals]) -> Totals:
    """Merge the totals of several groups of episodes into those of one group."""
    if len(parts) == 1:
        return parts[0]
    return Totals(np.concatenate([part.money for part in parts], axis=1), reduce(_added, (part.sums for part in parts)))


def _added(first: Sums, second: Sums) -> Sums:
    return {name: _padded_sum(array, second[name]) for name, array in first.items()}


def _padded_sum(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    if first.shape == second.shape:
        return np.asarray(first + second)
    total = np.zeros(np.maximum(first.shape, second.shape), first.dtype)
    total[tuple(map(slice, first.shape))] = first
    total[tuple(map(slice, second.shape))] += second
    return total


def _root(variance: Fraction) -> float:
    return float(max(float(variance), 0.0) ** 0.5)
