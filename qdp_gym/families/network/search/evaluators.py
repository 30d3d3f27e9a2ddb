"""Two ways to rank a network's policies on the true system: its exact chain where that is small, or else simulation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np
from typing_extensions import override

from qdp_gym._support.errors import TooLargeError
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.sizes import chain_work
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.solver.refinement.evaluators import Improvement
from qdp_gym.solver.refinement.simulations import Simulations

_LARGEST_CHAIN = 2e7  # states times periods times joint actions, for the exact evaluator
_ROUNDING = 1e-9  # an exact value must be higher by this share in order to count as higher

# Simulations. Each has the given number of episodes, unless that would take more than the given random draws.
_FIRST_ROUND = 400, 1e6  # of a race
_ESTIMATE = 10_000, 2e7  # of the value that is reported
_FEWEST_EPISODES = 20
_ROUNDS = 5  # of a race. Each after the first doubles the sample
_ELIMINATED = 2.5  # standard errors behind the leader


class Evaluator(Protocol):
    """The true system, as the search needs it."""

    def best(self, policies: Sequence[ControlTablePolicy]) -> int:
        """The position of the policy with the highest value; of equals, the first."""

    def improvement(self, policy: ControlTablePolicy, other: ControlTablePolicy) -> Improvement:
        """Compare `policy` with `other`, on fresh random numbers if they are simulated."""


def network_evaluator(simulations: Simulations[NetworkProblem]) -> Evaluator:
    """The exact evaluator if it is affordable, or else one that simulates."""
    problem = simulations.problem
    actions = math.prod(map(len, problem.menus.values()))
    if problem.time == "discrete" and chain_work(problem, "count") * actions <= _LARGEST_CHAIN:
        with suppress(TooLargeError):
            return _ExactValues(problem)
    return SimulatedValues(simulations)


class _ExactValues(Evaluator):
    def __init__(self, problem: NetworkProblem) -> None:
        self._chain = ExactChain(problem)
        self._values: dict[bytes, float] = {}

    def _value(self, policy: ControlTablePolicy) -> float:
        key = policy.probabilities.tobytes()
        if key not in self._values:
            check_time()
            self._values[key] = self._chain.evaluate(policy).value
        return self._values[key]

    @override
    def best(self, policies: Sequence[ControlTablePolicy]) -> int:
        values = np.array([self._value(policy) for policy in policies])
        return int(np.argmax(values >= values.max() - _ROUNDING * np.abs(values).max()))

    @override
    def improvement(self, policy: ControlTablePolicy, other: ControlTablePolicy) -> Improvement:
        return Improvement(self._value(policy), 0.0, self._value(policy) - self._value(other), 0.0)


class SimulatedValues(Evaluator):
    """Ranking and selection by racing: on common random numbers, policies drop out once they are clearly behind."""

    def __init__(self, simulations: Simulations[NetworkProblem]) -> None:
        self._simulations = simulations

    def episodes(self, most: int, work: float) -> int:
        """The `most` episodes, or as many as take so much `work`."""
        return int(np.clip(work / self._simulations.problem.workload.episode_cost(), _FEWEST_EPISODES, most))

    @override
    def best(self, policies: Sequence[ControlTablePolicy]) -> int:
        firsts = {policy.probabilities.tobytes(): index for index, policy in reversed(list(enumerate(policies)))}
        racing = np.sort(list(firsts.values()))
        returns = np.zeros((len(racing), 0))
        leader = 0
        for _ in range(_ROUNDS):
            if len(racing) == 1:
                break
            episodes = returns.shape[1] or self.episodes(*_FIRST_ROUND)
            tally = self._simulations.sample([policies[index] for index in racing], episodes, returns=True)
            returns = np.hstack([returns, *tally.returns])
            position = returns.mean(axis=1).argmax()
            leader, shortfalls = int(racing[position]), returns[position] - returns
            errors = shortfalls.std(axis=1, ddof=1) / np.sqrt(returns.shape[1])
            stays = (shortfalls.mean(axis=1) < _ELIMINATED * errors) | (racing == leader)
            racing, returns = racing[stays], returns[stays]
        return leader

    @override
    def improvement(self, policy: ControlTablePolicy, other: ControlTablePolicy) -> Improvement:
        policies = [policy] if other is policy else [policy, other]
        return Improvement.of(self._simulations.sample(policies, self.episodes(*_ESTIMATE)))
