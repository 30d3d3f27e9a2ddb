"""The exact Markov chain of a small problem: policy evaluation, policy gradients and dynamic programming.

A finite horizon is solved by backward induction, and a repeating cycle by relative value iteration.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError, TooLargeError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.exact.dynamics import Dynamics, Replay, action_count
from qdp_gym.exact.q_values import with_q_values
from qdp_gym.exact.recursions import UNVISITED, DecisionRules, PolicyValues, Recursions
from qdp_gym.numerics.steady_state import steady_state_memory
from qdp_gym.policy.base import Policy, StoredPolicy, information_of
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.formats.packing import action_type
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.policy.tabulation import deterministic_actions
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError, required
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import as_tabular, scenarios_of
from qdp_gym.results.evaluation import Evaluation

_NO_GAP = 1e-6  # a policy whose value is within this share of the upper bound is optimal


class Optimum(NamedTuple):
    """The result of dynamic programming.

    Attributes:
        policy: The optimal policy.
        value: Its value.
        upper_bound: No policy with the chain's information earns more. It equals `value` over a finite horizon. For a
            repeating cycle it is a little higher, or much higher if the iteration did not converge. It can also be
            higher in a network, whose observations do not show the order of customers of equal priority.
        settled: Whether the iteration converged.
    """

    policy: Any
    value: float
    upper_bound: float
    settled: bool


class ExactChain:
    """A problem's exact Markov chain, whose state is the count with the remaining or elapsed service times.

    A repeating cycle is evaluated and optimised in its periodic steady state. Where demand has levels, distributions,
    evaluations and gradients are weighted sums over them, and whatever rests on Bellman's equation raises
    `ProblemError`.

    In a network, an action of the chain is a combination of positions in the menus, numbered with the last control's
    changing fastest. A state also holds the order of those who wait or are held, so several may share an observation.

    Args:
        problem: A problem, its name, or its file.
        information: The service times that a state holds: "remaining" or "elapsed". With `service.geometric` the state
            is the count alone, whatever is asked for.

    Attributes:
        problem: The problem.
        information: What a state holds, which is "count" for geometric service.
        counts: [state], the count in each state. States are in order of their count. In a network, it is a number for
            where the customers are.
        periods: The length of an episode from the start, which is horizon * cycles.

    Raises:
        ProblemError: The problem has no exact chain with this information.
        TooLargeError: The states do not fit in memory.
    """

    _keeps_all_information = False

    def __init__(self, problem: ProblemLike, information: Information = "remaining") -> None:
        problem = as_problem(problem)
        exactly = self._keeps_all_information
        engine = dynamics_of(problem, information, exactly)
        self.problem = problem
        self._engine = engine
        self.information = engine.information
        self.periods = problem.horizon * problem.cycles
        levels = scenarios_of(problem)
        actions = action_count(problem)
        per_state = 8 * (6 + 6 * len(levels) + 2 * actions) + 2 * self.periods
        iteration_memory = steady_state_memory(engine.size) if problem.cycles > 1 else 0
        tables = engine.memory * len(levels) + 8 * actions**2
        _require_room(engine.size, tables + engine.size * per_state + iteration_memory)
        self._levels = [
            (weight, Recursions(level, engine if level is problem else dynamics_of(level, information, exactly)))
            for weight, level in levels
        ]
        self.counts = self._levels[0][1].period.counts
        self._first_of_count = self.counts.searchsorted(np.arange(len(engine.summaries)))

    @staticmethod
    def _over(problem: BaseProblem, information: Information, exactly: bool) -> "ExactChain":
        """Build a chain that, if `exactly`, holds all of `information` even where the count alone is Markov."""
        return (_UnreducedChain if exactly else ExactChain)(problem, information)

    @staticmethod
    def count_states(problem: ProblemLike, information: Information = "remaining") -> int:
        """Count the states in one period of a chain, without building it.

        Args:
            problem: A problem, its name, or its file.
            information: The service times that a state holds: "remaining" or "elapsed".

        Returns:
            The number of states. For a network it is an estimate, which is usually a little high.
        """
        return dynamics_of(as_problem(problem), information).size

    def observations(self, period: int) -> NDArray[np.float32]:
        """List what a policy sees in each state.

        Args:
            period: From 0 to `periods` - 1. The observed time t is the period within the cycle.

        Returns:
            The observation [t, z, h...] of each state, as an array [state, width].

        Raises:
            ProblemError: The period is out of range.
        """
        observations = self._observations.copy()
        observations[:, 0] = self._checked(period) % self.problem.horizon
        return observations

    def evaluate(self, policy: Policy) -> Evaluation:
        """Compute the exact performance of a policy.

        Args:
            policy: A `CountPolicy`, a `ControlTablePolicy`, or any deterministic policy.

        Returns:
            Its evaluation over the horizon, or over one cycle in the periodic steady state.

        Raises:
            ProblemError: The policy does not fit the problem, or needs information that the chain lacks.
        """
        rules = self._rules(policy)
        count_pmfs = []
        period_flows = []
        replays = []
        for weight, recursions in self._levels:
            start, converged = recursions.scored_start(rules)
            steps = [(self._by_count(pmf), flows) for pmf, flows in recursions.forward(rules, start, recursions.scored)]
            count_pmfs.append(weight * np.array([self._by_count(start), *(by_count for by_count, _ in steps)]))
            period_flows.append(weight * np.array([flows for _, flows in steps]))
            pmfs = partial(recursions.pmfs, rules, start, recursions.scored)
            replays.append(Replay(weight, recursions.period, recursions.scored.start, converged, pmfs))
        return self._engine.evaluation(np.sum(count_pmfs, axis=0), np.sum(period_flows, axis=0), replays)

    def distributions(self, policy: Policy) -> Floats:
        """Compute the distribution of the state at each time of an episode from the start.

        Args:
            policy: A policy that `evaluate` accepts.

        Returns:
            The probabilities, [t = 0..periods, state].

        Raises:
            ProblemError: The policy is not one that `evaluate` accepts.
        """
        rules = self._rules(policy)
        periods = range(self.periods)
        return self._stacked(self.periods, lambda recursions: recursions.pmfs(rules, recursions.period.start, periods))

    def long_run_distributions(self, policy: Policy) -> Floats:
        """Compute the distribution of the state over one cycle in the periodic steady state.

        Args:
            policy: A policy that `evaluate` accepts.

        Returns:
            The probabilities, [t = 0..horizon, state]. If the problem does not repeat, they are its `distributions`.

        Raises:
            ProblemError: The policy is not one that `evaluate` accepts.
        """
        rules = self._rules(policy)
        return self._stacked(
            self.problem.horizon,
            lambda recursions: recursions.pmfs(rules, recursions.scored_start(rules)[0], recursions.scored),
        )

    @property
    def terminal_values(self) -> Floats:
        """The value of each state once the last period is over, from which backward induction starts."""
        return self._levels[0][1].terminal_values

    def long_run_values(self, policy: Policy) -> Floats:
        """Compute the relative value of each state at the end of a cycle.

        Args:
            policy: The policy that is followed for ever after.

        Returns:
            The values [state], up to a constant. If the problem does not repeat, they are the `terminal_values`.

        Raises:
            ProblemError: The policy is not one that `evaluate` accepts, or demand has levels.
        """
        return self._only_level.final_values(self._rules(policy))

    def q_values(self, period: int, next_values: ArrayLike) -> Floats:
        """Apply one step of Bellman's equation.

        Args:
            period: From 0 to `periods` - 1.
            next_values: [state], the values one period later.

        Returns:
            [state, action], the period's expected reward less its costs, plus the mean of `next_values`. An action
            that is not allowed has the Q-value of one that is.

        Raises:
            ProblemError: An argument is out of range or of the wrong shape, or demand has levels.
        """
        values = as_floats(next_values, "next_values")
        if values.shape != self.counts.shape:
            raise ProblemError(f"expected one for each of {len(self.counts)} states, got {values.shape}", "next_values")
        return self._only_level.q_values(self._checked(period), values)

    def q_function(self, policy: Policy) -> Iterator[tuple[int, Floats]]:
        """Compute a policy's Q-values by backward induction.

        Args:
            policy: A policy that `evaluate` accepts.

        Returns:
            An iterator of each of the `periods` with its Q[state, action], from the last period to the first.

        Raises:
            ProblemError: The policy is not one that `evaluate` accepts, or demand has levels.
        """
        steps = self._only_level.backward(self._rules(policy), self.terminal_values, range(self.periods))
        return ((period, q) for period, q, _ in steps)

    def policy_gradient(self, policy: CountPolicy) -> Floats:
        """Compute the gradient of the value with respect to a count policy's probabilities.

        For a repeating problem, the value is that of one cycle in the periodic steady state.

        Args:
            policy: The policy at which to differentiate.

        Returns:
            [period t, count z, action a], which holds P(count = z at t) * Q(t, z, a), centred over a.

        Raises:
            ProblemError: The policy is not a `CountPolicy` for this problem.
        """
        if not isinstance(policy, CountPolicy):
            raise ProblemError(f"expected a CountPolicy, got {policy!r:.60}", "policy")
        self._require_room_for(self.problem.horizon)
        rules = self._rules(policy)
        gradient = np.zeros(as_tabular(self.problem).policy_shape)
        for weight, recursions in self._levels:
            pmfs = list(recursions.pmfs(rules, recursions.scored_start(rules)[0], recursions.scored[:-1]))
            for period, q, _ in recursions.backward(rules, recursions.final_values(rules), recursions.scored):
                by_count = zip(
                    np.split(pmfs.pop(), self._first_of_count[1:]), np.split(q, self._first_of_count[1:]), strict=True
                )
                gradient[period % len(gradient)] += [weight * (pmf @ rows) for pmf, rows in by_count]
        return np.asarray(gradient - gradient.mean(axis=2, keepdims=True))

    def optimise(self) -> tuple[Any, float]:
        """Find the optimal policy, ignoring any constraints. Ties go to the action that admits fewest.

        For a repeating problem, it maximises the steady-state value of a cycle, by relative value iteration.

        Returns:
            The policy and its value.

        Raises:
            ProblemError: Demand has levels.
        """
        optimum = self.optimum()
        return optimum.policy, optimum.value

    def optimum(self) -> Optimum:
        """Find the optimal policy as `optimise` does, with an upper bound on the value of any policy.

        Returns:
            A named tuple of `policy`, `value`, `upper_bound` and `settled`, which says whether the iteration converged.
            The bound equals the value over a finite horizon. For a repeating cycle it is a little higher, or much
            higher if the iteration did not converge.

        Raises:
            ProblemError: Demand has levels.
        """
        actions, bound, converged = self._only_level.best_actions()
        observed_as = self._engine.observed_as
        if observed_as is not None:
            self._require_room_for(self.problem.horizon)
            actions = self._only_level.best_observable_actions(actions, observed_as)
        policy = with_q_values(self._engine.policy(actions), self.problem)
        if self.problem.cycles == 1 and observed_as is None:
            return Optimum(policy, bound, bound, True)
        value, settled = self._only_level.value(self._rules(policy))
        converged = settled and (converged or math.isclose(bound, value, rel_tol=_NO_GAP))
        return Optimum(policy, value, max(bound, value), converged)

    @property
    def _only_level(self) -> Recursions:
        if "levels" in self.problem.features:
            raise UnsupportedError(
                "Bellman's equation does not hold where demand has levels, because past arrivals carry information "
                "about the level; use qdp"
            )
        return self._levels[0][1]

    def _by_count(self, pmf: Floats) -> Floats:
        return np.add.reduceat(pmf, self._first_of_count)

    def _stacked(self, periods: int, pmfs_of: Callable[[Recursions], Iterable[Floats]]) -> Floats:
        self._require_room_for(periods)
        pmfs = np.zeros((periods + 1, len(self.counts)))
        for weight, recursions in self._levels:
            for total, pmf in zip(pmfs, pmfs_of(recursions), strict=True):
                total += weight * pmf
        return pmfs

    def _require_room_for(self, periods: int) -> None:
        require_memory(8 * (periods + 1) * len(self.counts), "holding the state distributions of every period")

    def _rules(self, policy: Policy) -> DecisionRules:
        if isinstance(policy, StoredPolicy):
            policy = policy._adapted_to(self.problem)
        if probabilities := self._engine.probabilities(policy):
            return lambda period: (self.counts, probabilities(period))
        needed = information_of(policy, self.information)
        pure = np.eye(action_count(self.problem))
        if needed not in ("count", self.information):
            raise ProblemError(
                f'the policy needs "{needed}" information, and this chain has "{self.information}"; '
                'evaluate(problem, policy, by="exact") picks a chain that fits'
            )
        if (table := self._engine.actions(policy)) is not None:
            return lambda period: (table[period].astype(np.int64), pure)
        # One that sees no service times is asked once for each z.
        shown = np.insert(self._engine.summaries, 0, 0, axis=1) if needed == "count" else self._observations
        rows = self.counts if needed == "count" else slice(None)
        sizes = [len(menu) for menu in self.problem.menus.values()]
        strides = np.array([math.prod(sizes[index + 1 :]) for index in range(len(sizes))], dtype=np.int64)

        @cache  # a policy is asked once, however many cycles it takes
        def asked(period: int) -> NDArray[Any]:
            observations = shown.astype(np.float32)
            observations[:, 0] = period
            actions = deterministic_actions(self.problem, policy, [observations])
            return (actions.reshape(len(shown), len(sizes)) @ strides).astype(action_type(len(pure)))

        return lambda period: (asked(period)[rows].astype(np.int64), pure)

    @cached_property
    def _observations(self) -> NDArray[np.float32]:
        shape = len(self.counts), observation_width(self.problem, self.information)
        require_memory(32 * shape[0] * shape[1], f"showing a policy all {shape[0]:,} states")
        observations = np.zeros(shape, dtype=np.float32)
        summaries = self._engine.summaries
        observations[:, 1 : 1 + summaries.shape[1]] = summaries.astype(np.float32)[self.counts]
        chunks = self._levels[0][1].period.histograms()
        observations[:, 1 + summaries.shape[1] :] = np.concatenate([chunk.astype(np.float32) for chunk in chunks])
        return observations

    def _checked(self, period: int) -> int:
        if (whole := require_whole("period", period, 0)) >= self.periods:
            raise ProblemError(f"must be below {self.periods}, got {period}", "period")
        return whole


class _UnreducedChain(ExactChain):
    """A chain that keeps service times under geometric service, for a policy that reads them."""

    _keeps_all_information = True


def policy_values(chain: ExactChain, policy: Policy) -> PolicyValues:
    """Evaluate a table of actions in every state and period, which is all that its Q-values need."""
    chain._require_room_for(2 * chain.problem.horizon)
    recursions, rules = chain._only_level, chain._rules(policy)
    last = recursions.final_values(rules)
    values = [last, *(values for _, _, values in recursions.backward(rules, last, recursions.scored[1:]))]
    pmfs = recursions.pmfs(rules, recursions.scored_start(rules)[0], recursions.scored[:-1])
    return PolicyValues(recursions, chain._engine.rows_in(policy), values[::-1], [pmf + UNVISITED for pmf in pmfs])


def dynamics_of(problem: BaseProblem, information: Information, exactly: bool = False) -> Dynamics:
    """Build the problem's `exact_chain` engine, which allocates nothing large."""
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
