"""The exact Markov chain of a small problem."""

import math
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError, TooLargeError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.exact.dynamics import Dynamics, Replay
from qdp_gym.exact.walks import Rules, Walks
from qdp_gym.numerics.steady_state import settling_memory
from qdp_gym.policy.base import Policy, StoredPolicy, information_of
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.formats.packing import action_type
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.policy.tabulation import deterministic_actions, tabulated
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError, required
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import TabularProblem, as_tabular
from qdp_gym.results.evaluation import Evaluation

_NO_GAP = 1e-6


class Optimum(NamedTuple):
    policy: Any
    value: float
    upper_bound: float
    settled: bool


class ExactChain:
    """`problem`'s chain, whose state is what a controller sees: the count, and "remaining" or "elapsed" times.

    With `service.geometric` the state is the count alone, whatever was asked for, and `information` is "count".
    States are in order of their count, and `counts` holds it for each. Raises `TooLargeError` if they do not fit.

    A repeating cycle is evaluated and optimised in the long run. Its `periods`, horizon * cycles, are those of an
    episode from the start. Where demand has levels, distributions, evaluations and gradients are weighted sums over
    them, and whatever rests on Bellman's equation raises `ProblemError`.
    """

    def __init__(self, problem: ProblemLike, information: Information = "remaining") -> None:
        self._build(as_tabular(as_problem(problem)), information, exactly=False)

    @classmethod
    def _over(cls, problem: BaseProblem, information: Information, exactly: bool) -> Self:
        chain = cls.__new__(cls)
        chain._build(as_tabular(problem), information, exactly)
        return chain

    def _build(self, problem: TabularProblem, information: Information, exactly: bool) -> None:
        engine = dynamics_of(problem, information, exactly)
        self.problem, self._engine, self.information = problem, engine, engine.information
        self.periods = problem.horizon * problem.cycles
        levels = problem.demand_scenarios if "levels" in problem.features else ((1.0, problem),)
        per_state = 8 * (6 + 6 * len(levels) + 2 * len(problem.action_values)) + 2 * self.periods
        settling = settling_memory(engine.size) if problem.cycles > 1 else 0
        _require_room(engine.size, engine.memory * len(levels) + engine.size * per_state + settling)
        self._levels = [(weight, Walks(level, dynamics_of(level, information, exactly))) for weight, level in levels]
        self.counts = self._levels[0][1].period.counts
        self._firsts = self.counts.searchsorted(np.arange(problem.policy_shape[1]))

    @staticmethod
    def count_states(problem: ProblemLike, information: Information = "remaining") -> int:
        """The number of states in a period of `problem`'s chain with this `information`, without building it."""
        return dynamics_of(as_problem(problem), information).size

    def observations(self, period: int) -> NDArray[np.float32]:
        """What a policy sees in each state: [state, width]. Its t is the period within the cycle."""
        observations = self._observations.copy()
        observations[:, 0] = self._checked(period) % self.problem.horizon
        return observations

    def evaluate(self, policy: Policy) -> Evaluation:
        """The exact performance of a `CountPolicy`, or of any policy that does not act at random."""
        rules, count_pmfs, usages, replays = self._rules(policy), [], [], []
        for weight, walks in self._levels:
            start, settled = walks.scored_start(rules)
            steps = [(self._by_count(pmf), usage) for pmf, usage in walks.forward(rules, start, walks.scored)]
            count_pmfs.append(weight * np.array([self._by_count(start), *(by_count for by_count, _ in steps)]))
            usages.append(weight * np.array([usage for _, usage in steps]))
            pmfs = partial(walks.pmfs, rules, start, walks.scored)
            replays.append(Replay(weight, walks.period, walks.scored.start, settled, pmfs))
        return self._engine.evaluation(np.sum(count_pmfs, axis=0), np.sum(usages, axis=0), replays)

    def distributions(self, policy: Policy) -> Floats:
        """The probability of each state under the policy, from the start: [t = 0..periods, state]."""
        rules, periods = self._rules(policy), range(self.periods)
        return self._stacked(self.periods, lambda walks: walks.pmfs(rules, walks.period.start, periods))

    def long_run_distributions(self, policy: Policy) -> Floats:
        """The same for `policy` over the turn that is scored: [t = 0..horizon, state]. Only a cycle's differs."""
        rules = self._rules(policy)
        return self._stacked(
            self.problem.horizon, lambda walks: walks.pmfs(rules, walks.scored_start(rules)[0], walks.scored)
        )

    @property
    def terminal_values(self) -> Floats:
        """The value of each state once the last period is over."""
        return self._levels[0][1].terminal_values

    def long_run_values(self, policy: Policy) -> Floats:
        """The value of each state at the end of a turn, up to a constant, if the policy is followed for ever after.

        Without a repeating cycle they are the `terminal_values`.
        """
        return self._only_level.final_values(self._rules(policy))

    def q_values(self, period: int, next_values: ArrayLike) -> Floats:
        """One step of Bellman's equation: the period's reward less costs, plus the mean of `next_values` [state] one
        period on. The result is [state, action]."""
        values = as_floats(next_values, "next_values")
        if values.shape != self.counts.shape:
            raise ProblemError(f"expected one for each of {len(self.counts)} states, got {values.shape}", "next_values")
        return self._only_level.q_values(self._checked(period), values)

    def q_function(self, policy: Policy) -> Iterator[tuple[int, Floats]]:
        """Each of the `periods` and the policy's Q[state, action] in it, from the last to the first."""
        steps = self._only_level.backward(self._rules(policy), self.terminal_values, range(self.periods))
        return ((period, q) for period, q, _ in steps)

    def policy_gradient(self, policy: CountPolicy) -> Floats:
        """P(count = z at t) * Q(t, z, a) under `policy`, centred over a. In a cycle, of a turn's long-run value."""
        if not isinstance(policy, CountPolicy):
            raise ProblemError(f"expected a CountPolicy, got {policy!r:.60}", "policy")
        self._require_room_for(self.problem.horizon)
        rules, gradient = self._rules(policy), np.zeros(self.problem.policy_shape)
        for weight, walks in self._levels:
            pmfs = list(walks.pmfs(rules, walks.scored_start(rules)[0], walks.scored[:-1]))
            for period, q, _ in walks.backward(rules, walks.final_values(rules), walks.scored):
                by_count = zip(np.split(pmfs.pop(), self._firsts[1:]), np.split(q, self._firsts[1:]), strict=True)
                gradient[period % len(gradient)] += [weight * (pmf @ rows) for pmf, rows in by_count]
        return np.asarray(gradient - gradient.mean(axis=2, keepdims=True))

    def optimise(self) -> tuple[Any, float]:
        """The optimal policy and its value, limits aside. Ties go to the action that admits fewest.

        For a repeating cycle it has the best long-run value of a turn, by relative value iteration.
        """
        optimum = self.optimum()
        return optimum.policy, optimum.value

    def optimum(self) -> Optimum:
        """What `optimise` finds, as a named tuple of `policy`, `value`, `upper_bound` and `settled`.

        No policy with this information earns more than `upper_bound`. It is the value but for a repeating cycle, where
        it is a little above, or far above if the iteration ran out of turns and `settled` is false.
        """
        actions, bound, settled = self._only_level.best_actions()
        policy = self._engine.policy(actions)
        if self.problem.cycles == 1:
            return Optimum(policy, bound, bound, True)
        evaluation = self.evaluate(policy)
        settled = evaluation.settled and (settled or math.isclose(bound, evaluation.value, rel_tol=_NO_GAP))
        return Optimum(policy, evaluation.value, max(bound, evaluation.value), settled)

    @property
    def _only_level(self) -> Walks:
        if len(self._levels) > 1:
            raise UnsupportedError(
                "Bellman's equation does not hold where demand has levels, as the past hints at the level; use qdp"
            )
        return self._levels[0][1]

    def _by_count(self, pmf: Floats) -> Floats:
        return np.add.reduceat(pmf, self._firsts)

    def _stacked(self, periods: int, pmfs_of: Callable[[Walks], Iterable[Floats]]) -> Floats:
        self._require_room_for(periods)
        pmfs = np.zeros((periods + 1, len(self.counts)))
        for weight, walks in self._levels:
            for total, pmf in zip(pmfs, pmfs_of(walks), strict=True):
                total += weight * pmf
        return pmfs

    def _require_room_for(self, periods: int) -> None:
        require_memory(8 * (periods + 1) * len(self.counts), "holding the state distributions of every period")

    def _rules(self, policy: Policy) -> Rules:
        if isinstance(policy, StoredPolicy):
            policy = policy._adapted_to(self.problem)
        needed = information_of(policy, self.information)
        if needed == "count":
            probabilities = tabulated(self.problem, policy).probabilities
            return lambda period: (self.counts, probabilities[period])
        if needed != self.information:
            raise ProblemError(
                f'the policy needs "{needed}" information, and this chain has "{self.information}"; '
                'evaluate(problem, policy, by="exact") picks a chain that fits'
            )
        pure, table = np.eye(len(self.problem.action_values)), self._engine.actions(policy)

        @cache  # a policy is asked once, however many turns it takes
        def asked(period: int) -> NDArray[Any]:
            return deterministic_actions(self.problem, policy, [self.observations(period)]).astype(
                action_type(len(pure))
            )

        return lambda period: ((asked(period) if table is None else table[period]).astype(np.int64), pure)

    @cached_property
    def _observations(self) -> NDArray[np.float32]:
        shape = len(self.counts), observation_width(self.problem, self.information)
        require_memory(32 * shape[0] * shape[1], f"showing a policy all {shape[0]:,} states")
        observations = np.zeros(shape, dtype=np.float32)
        observations[:, 1] = self.counts
        chunks = self._levels[0][1].period.histograms()
        observations[:, 2:] = np.concatenate([chunk.astype(np.float32) for chunk in chunks])
        return observations

    def _checked(self, period: int) -> int:
        if (whole := require_whole("period", period, 0)) >= self.periods:
            raise ProblemError(f"must be below {self.periods}, got {period}", "period")
        return whole


def dynamics_of(problem: BaseProblem, information: Information, exactly: bool = False) -> Dynamics:
    return cast(
        Dynamics,
        required(problem.engines.exact_chain, problem, "exact chain")(problem, as_information(information), exactly),
    )


def _require_room(states: int, size: int) -> None:
    number = f"{states:,}" if states < 10**9 else f"{Decimal(states):.2e}".replace("e+", "e")
    try:
        require_memory(size, f"the exact chain has {number} states and")
    except TooLargeError as error:
        raise TooLargeError(f"{error}; simulation and QPLEX need no chain") from None
