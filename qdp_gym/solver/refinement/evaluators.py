"""Two ways to meet the true system: its exact chain where that is small, and otherwise its simulation."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import TooLargeError
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.sizes import chain_work
from qdp_gym.policy.count import CountPolicy
from qdp_gym.solver.control_variates import corrected, guide_for, mean_returns
from qdp_gym.solver.refinement.greedy import Greedy
from qdp_gym.solver.refinement.simulations import CLEAR, Simulations
from qdp_gym.solver.refinement.value_fitting import refit, visit

_LARGEST_CHAIN = 5e6  # states * periods
_TRIAL_WORK = 2e6


class Gain(NamedTuple):
    """A policy's value, and how much more that is than another's."""

    value: float
    standard_error: float
    gain: float
    gain_error: float

    @property
    def is_clear(self) -> bool:
        return self.gain > CLEAR * self.gain_error + 1e-9 * abs(self.value)


class Ground(Protocol):
    def sweep(self, greedy: Greedy, exploration: float) -> None:
        """Let `greedy` choose anew, on the states that its policy meets when it explores."""

    def values(self, policies: Sequence[CountPolicy]) -> Floats: ...

    def value(self, policy: CountPolicy) -> tuple[float, float]:
        """With its standard error."""

    def gain(self, policy: CountPolicy, other: CountPolicy) -> Gain: ...


def ground_for(trials: Simulations, warm_up: int) -> Ground:
    problem = trials.problem
    if chain_work(problem, "count") <= _LARGEST_CHAIN:
        with suppress(TooLargeError):
            return _Exact(trials)
    return _Sampled(trials, warm_up)


class _Exact:
    def __init__(self, trials: Simulations) -> None:
        self._weights, levels = zip(*trials.problem.demand_scenarios, strict=True)
        self._chains, self._horizon = [ExactChain(level) for level in levels], trials.problem.horizon

    def sweep(self, greedy: Greedy, exploration: float) -> None:
        chains, states = self._chains, self._chains[0].counts
        pmfs = np.array([chain.long_run_distributions(greedy.policy(exploration)) for chain in chains])
        values = np.array([chain.long_run_values(greedy.policy()) for chain in chains])
        for period in reversed(range(self._horizon)):
            check_time()
            q = np.array([chain.q_values(period, later) for chain, later in zip(chains, values, strict=True)])
            actions = greedy.choose(period, states, np.einsum("k,ks,ksa->sa", self._weights, pmfs[:, period], q))
            values = q[:, np.arange(len(states)), actions]

    def values(self, policies: Sequence[CountPolicy]) -> Floats:
        by_level = [[chain.evaluate(each).value for chain in self._chains] for each in policies]
        return np.asarray(np.dot(by_level, self._weights))

    def value(self, policy: CountPolicy) -> tuple[float, float]:
        return float(self.values([policy])[0]), 0.0

    def gain(self, policy: CountPolicy, other: CountPolicy) -> Gain:
        ours, theirs = self.values([policy, other]).tolist()
        return Gain(ours, 0.0, ours - theirs, 0.0)


class _Sampled:
    def __init__(self, trials: Simulations, warm_up: int) -> None:
        self._trials, self._problem, self._warm_up = trials, trials.problem, warm_up

    def sweep(self, greedy: Greedy, exploration: float) -> None:
        residuals = guide_for(self._problem, greedy.policy()._by_experts(self._problem)).residuals()
        visits = visit(self._trials, residuals, greedy.policy(exploration), self._warm_up)
        refit(self._problem, residuals, visits, lambda met, q: greedy.choose(met.rows[0, 0], met.rows[:, 1], q))

    def values(self, policies: Sequence[CountPolicy]) -> Floats:
        return mean_returns(self._trials.play([corrected(self._problem, each, 0) for each in policies], _TRIAL_WORK))

    def value(self, policy: CountPolicy) -> tuple[float, float]:
        tally = self._trials.play([corrected(self._problem, policy, 0)], 2 * _TRIAL_WORK)
        return float(mean_returns(tally)[0]), float(tally.covariance()[0, 0]) ** 0.5

    def gain(self, policy: CountPolicy, other: CountPolicy) -> Gain:
        tally = self._trials.play([corrected(self._problem, each, 0) for each in (policy, other)], 2 * _TRIAL_WORK)
        (ours, theirs), error = mean_returns(tally).tolist(), float(tally.covariance()[0, 0]) ** 0.5
        return Gain(ours, error, ours - theirs, tally.difference_error(0, 1))
