"""Two evaluators of policies on the true system: its exact Markov chain where that is small, or else simulation."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol, Self

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import TooLargeError
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.sizes import chain_work
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.control_variates import corrected, mean_returns, value_functions
from qdp_gym.solver.refinement.greedy import GreedyImprovement
from qdp_gym.solver.refinement.simulations import SIGNIFICANT, Simulations
from qdp_gym.solver.refinement.value_fitting import Visits, fit_sigma, sample_visits

_LARGEST_CHAIN = 5e6  # states times periods, for the exact evaluator
_RANKING_WORK = 2e6  # random draws in a simulation that ranks policies
_ESTIMATING_WORK = 4e6  # and in one whose estimate is reported


class Improvement(NamedTuple):
    """A policy's value, and its `gain` over another policy, each with its standard error.

    `settled` is False only for a repeating cycle whose periodic steady state was not reached.
    """

    value: float
    standard_error: float
    gain: float
    gain_error: float
    settled: bool = True

    @classmethod
    def of(cls, tally: Tally) -> Self:
        """Compare the first policy of a simulation with its last."""
        value, error = _first_value(tally)
        gain, last = value - float(mean_returns(tally)[-1]), len(tally.sums) - 1
        return cls(value, error, gain, tally.difference_error(0, last), all(w.converged for w in tally.warm_ups[:1]))

    @property
    def is_significant(self) -> bool:
        """Whether the gain is beyond sampling error and rounding error."""
        return self.gain > SIGNIFICANT * self.gain_error + 1e-9 * abs(self.value)


class PolicyEvaluator(Protocol):
    """The true system, as policy iteration needs it."""

    def sweep(self, greedy: GreedyImprovement, exploration: float) -> None:
        """Improve `greedy`'s policy once, on the states that it visits with this probability of a random action."""

    def values(self, policies: Sequence[CountPolicy]) -> Floats:
        """The values of several policies, on common random numbers if they are simulated."""

    def value(self, policy: CountPolicy) -> tuple[float, float]:
        """The value of a policy, and its standard error."""

    def improvement(self, policy: CountPolicy, other: CountPolicy) -> Improvement:
        """Compare `policy` with `other`, on fresh random numbers if they are simulated."""


def evaluator_for(simulations: Simulations, warm_up: int) -> PolicyEvaluator:
    """The exact evaluator if it is affordable, or else one that simulates after `warm_up` periods."""
    if chain_work(simulations.problem, "count") <= _LARGEST_CHAIN:
        with suppress(TooLargeError):
            return _ChainEvaluator(simulations.problem)
    return _SimulatingEvaluator(simulations, warm_up)


class _ChainEvaluator(PolicyEvaluator):
    """It has an exact chain for each level of demand."""

    def __init__(self, problem: TabularProblem) -> None:
        self._weights, levels = zip(*problem.demand_scenarios, strict=True)
        self._chains = [ExactChain(level) for level in levels]
        self._horizon = problem.horizon

    @override
    def sweep(self, greedy: GreedyImprovement, exploration: float) -> None:
        chains = self._chains
        counts = chains[0].counts
        pmfs = np.array([chain.long_run_distributions(greedy.policy(exploration)) for chain in chains])
        values = np.array([chain.long_run_values(greedy.policy()) for chain in chains])
        for period in reversed(range(self._horizon)):
            check_time()
            q = np.array([chain.q_values(period, later) for chain, later in zip(chains, values, strict=True)])
            actions = greedy.choose(period, counts, np.einsum("k,ks,ksa->sa", self._weights, pmfs[:, period], q))
            values = q[:, np.arange(len(counts)), actions]

    @override
    def values(self, policies: Sequence[CountPolicy]) -> Floats:
        by_level = [[chain.evaluate(each).value for chain in self._chains] for each in policies]
        return np.asarray(np.dot(by_level, self._weights))

    @override
    def value(self, policy: CountPolicy) -> tuple[float, float]:
        return float(self.values([policy])[0]), 0.0

    @override
    def improvement(self, policy: CountPolicy, other: CountPolicy) -> Improvement:
        value, other_value = self.values([policy, other]).tolist()
        return Improvement(value, 0.0, value - other_value, 0.0)


class _SimulatingEvaluator(PolicyEvaluator):
    """It fits Q-values to simulated states, and estimates values with control variates."""

    def __init__(self, simulations: Simulations, warm_up: int) -> None:
        self._simulations = simulations
        self._problem = simulations.problem
        self._warm_up = warm_up

    @override
    def sweep(self, greedy: GreedyImprovement, exploration: float) -> None:
        def choose(visits: Visits, q: Floats) -> Ints:
            return greedy.choose(period=visits.rows[0, 0], states=visits.rows[:, 1], weighted_q=q)

        residuals = value_functions(self._problem, greedy.policy()._by_experts(self._problem)).residuals()
        visits = sample_visits(self._simulations, residuals, greedy.policy(exploration), self._warm_up)
        fit_sigma(self._problem, residuals, visits, choose)

    @override
    def values(self, policies: Sequence[CountPolicy]) -> Floats:
        return mean_returns(self._play(policies, _RANKING_WORK))

    @override
    def value(self, policy: CountPolicy) -> tuple[float, float]:
        return _first_value(self._play([policy], _ESTIMATING_WORK))

    @override
    def improvement(self, policy: CountPolicy, other: CountPolicy) -> Improvement:
        return Improvement.of(self._play([policy, other], _ESTIMATING_WORK))

    def _play(self, policies: Sequence[CountPolicy], work: float) -> Tally:
        return self._simulations.play([corrected(self._problem, each, 0) for each in policies], work)


def _first_value(tally: Tally) -> tuple[float, float]:
    return float(mean_returns(tally)[0]), float(tally.covariance()[0, 0]) ** 0.5
