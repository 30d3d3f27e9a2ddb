"""Two ways to rank a network's policies on the true system: its exact chain where that is small, or else simulation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import TooLargeError
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.sizes import chain_work
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.solver.refinement.evaluators import Improvement
from qdp_gym.solver.refinement.simulations import Simulations

_LARGEST_CHAIN = 1e8  # states times periods times joint actions, for the exact evaluator
_ROUNDING = 1e-9  # an exact value must be higher by this share in order to count as higher

# The usual episodes of a simulation. Cheap episodes are played more often, and expensive ones less often.
_FIRST_ROUND = 100  # of a race
_ESTIMATE = 2000  # of the value that is reported
_DRAWS_PER_EPISODE = 400, 10_000  # the range of an episode's cost within which the usual number is played
_FEWEST_EPISODES = 20

_ROUNDS = 8  # of a race. Each after the first doubles the sample
_ROUGH_ROUNDS = 5  # the same where a small gain may be missed
_PROTECTED_ROUNDS = 3  # that the first policy always runs, because a small sample can miss rare and large costs
_ELIMINATED = 2.5  # standard errors behind the leader
_FUTILE = 1.0  # standard errors by which a challenger's gain must fall short of the least that matters


class Evaluator(Protocol):
    """The true system, as the search needs it."""

    def best(self, policies: Sequence[ControlTablePolicy], least_gain: float = 0.0) -> int:
        """The position of the best policy; of equals, the first. A gain over that below `least_gain` may be missed."""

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
        self._chain = ExactChain(problem.replace(targets=()))  # it cannot judge some, and only values matter here
        self._values: dict[bytes, float] = {}

    def _value(self, policy: ControlTablePolicy) -> float:
        key = policy.probabilities.tobytes()
        if key not in self._values:
            check_time()
            self._values[key] = self._chain.evaluate(policy).value
        return self._values[key]

    @override
    def best(self, policies: Sequence[ControlTablePolicy], least_gain: float = 0.0) -> int:
        values = np.array([self._value(policy) for policy in policies])
        return int(np.argmax(values >= values.max() - _ROUNDING * np.abs(values).max()))

    @override
    def improvement(self, policy: ControlTablePolicy, other: ControlTablePolicy) -> Improvement:
        return Improvement(self._value(policy), 0.0, self._value(policy) - self._value(other), 0.0)


class SimulatedValues(Evaluator):
    """Ranking and selection by racing on common random numbers.

    A policy drops out once it is clearly behind the leader. A challenger to the first policy also drops out once it
    is unlikely to gain enough to matter, so that a race among nearly equal policies is short.
    """

    def __init__(self, simulations: Simulations[NetworkProblem]) -> None:
        self._simulations = simulations

    def _episodes(self, usual: int) -> int:
        cost = self._simulations.problem.workload.episode_cost()
        return max(int(usual * np.clip(cost, *_DRAWS_PER_EPISODE) / cost), _FEWEST_EPISODES)

    @override
    def best(self, policies: Sequence[ControlTablePolicy], least_gain: float = 0.0) -> int:
        firsts = {policy.probabilities.tobytes(): index for index, policy in reversed(list(enumerate(policies)))}
        racing = np.sort(list(firsts.values()))
        returns = np.zeros((len(racing), 0))
        for number in range(1, 1 + (_ROUGH_ROUNDS if least_gain else _ROUNDS)):
            if len(racing) == 1:
                return int(racing[0])
            episodes = returns.shape[1] or self._episodes(_FIRST_ROUND)
            tally = self._simulations.sample([policies[index] for index in racing], episodes, returns=True)
            returns = np.hstack([returns, *tally.returns])
            stays = _upper_bounds(returns - returns[0], _FUTILE if least_gain else _ELIMINATED) > least_gain
            stays[0] = True
            racing, returns = racing[stays], returns[stays]
            leader = returns.mean(axis=1).argmax()
            stays = _upper_bounds(returns - returns[leader], _ELIMINATED) > 0
            stays[leader] = True
            stays[0] |= number < _PROTECTED_ROUNDS
            racing, returns = racing[stays], returns[stays]
        is_undecided = least_gain and racing[0] == 0
        return 0 if is_undecided else int(racing[returns.mean(axis=1).argmax()])

    @override
    def improvement(self, policy: ControlTablePolicy, other: ControlTablePolicy) -> Improvement:
        policies = [policy] if other is policy else [policy, other]
        return Improvement.of(self._simulations.sample(policies, self._episodes(_ESTIMATE)))


def _upper_bounds(differences: Floats, standard_errors: float) -> Floats:
    """The mean of each row, plus so many standard errors."""
    errors = differences.std(axis=1, ddof=1) / np.sqrt(differences.shape[1])
    return np.asarray(differences.mean(axis=1) + standard_errors * errors)
