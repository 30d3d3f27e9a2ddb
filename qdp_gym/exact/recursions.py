"""The forward (Chapman-Kolmogorov) and backward (Bellman) recursions, over a horizon or to a steady state."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact import kernels
from qdp_gym.exact.dynamics import Dynamics, action_count
from qdp_gym.numerics.steady_state import cycle_budget, periodic_steady_state, relative_value_iteration
from qdp_gym.policy.formats.packing import action_type
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem

# Maps a period of the cycle to the decision rule of each state [state], and the rules' probabilities [rule, action].
DecisionRules = Callable[[int], tuple[Ints, Floats]]

_LATE_CYCLE = 10**6  # the cycle that stands for the steady state; no service from the start is left by then
_ITERATION_BUDGET = 1e9  # states times periods that finding a steady state may take: some tens of seconds
_WORK_OF_A_CALL = 3000  # the overhead of one period, in states
_TOLERANCE_OF_PMFS = 1e-12
_TOLERANCE_OF_VALUES = 1e-10
_MOST_SWEEPS = 4  # of policy iteration on observations; later ones change only states that are hardly ever reached
UNVISITED = 1e-30  # the weight of a state that the policy never reaches


class Recursions:
    """The recursions of a problem that has one level of demand.

    `scored` holds the periods that are evaluated: the horizon, or one cycle long after the start.
    """

    def __init__(self, problem: BaseProblem, engine: Dynamics) -> None:
        self.period = engine.build()
        self._problem = problem
        self.action_count = action_count(problem)
        self._costs = engine.state_costs
        self._repeats = problem.cycles > 1
        first = _LATE_CYCLE * problem.horizon if self._repeats else 0
        self.scored = range(first, first + problem.horizon)
        self._max_cycles = cycle_budget(_ITERATION_BUDGET, problem.horizon * (engine.size + _WORK_OF_A_CALL))

    def forward(self, rules: DecisionRules, pmf: Floats, periods: range) -> Iterator[tuple[Floats, Any]]:
        """Yield the pmf of the next state and the flows, for each period."""
        for period in periods:
            check_time()
            mass = np.zeros((self.period.position_count, self.action_count))
            kernels.spread(pmf, self.period.positions, *rules(period % self._problem.horizon), mass)
            pmf, flows = self.period.advance(period, mass)
            yield pmf, flows

    def pmfs(self, rules: DecisionRules, start: Floats, periods: range) -> Iterator[Floats]:
        """Yield the pmf of the state before the first period, and after each."""
        yield start
        yield from (pmf for pmf, _ in self.forward(rules, start, periods))

    def scored_start(self, rules: DecisionRules) -> tuple[Floats, bool]:
        """Return the pmf with which the evaluated periods begin, and whether the iteration for it converged."""
        if not self._repeats:
            return self.period.start, True

        def apply_cycle(pmf: Floats) -> tuple[Floats, Floats]:
            (last,) = deque(self.pmfs(rules, pmf, self.scored), maxlen=1)
            return last, last

        return periodic_steady_state(apply_cycle, self.period.start, _TOLERANCE_OF_PMFS, self._max_cycles)

    @property
    def terminal_values(self) -> Floats:
        """The value of each state once the last period is over."""
        return np.asarray(-self._costs[-1, self.period.counts])

    def q_values(self, period: int, values: Floats) -> Floats:
        """Return Q[state, action], given the `values` one period later."""
        q = self.period.expect(period, values).take(self.period.positions, axis=0)
        q -= self._state_costs(period)[:, None]
        return q

    def backward(self, rules: DecisionRules, values: Floats, periods: range) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each period with its Q and its values, backwards from the `values` after the last period."""
        for period in reversed(periods):
            check_time()
            q = self.q_values(period, values)
            followed, probabilities = rules(period % self._problem.horizon)
            values = np.einsum("sa,sa->s", q, probabilities.take(followed, axis=0))
            yield period, q, values

    def final_values(self, rules: DecisionRules) -> Floats:
        """Return the values after the evaluated periods: the terminal ones, or the relative values of a cycle."""
        if not self._repeats:
            return self.terminal_values

        def apply_cycle(later: Floats) -> tuple[Floats, Floats]:
            ((_, _, values),) = deque(self.backward(rules, later[0], self.scored), maxlen=1)
            return values[None], later[0]

        return relative_value_iteration(
            apply_cycle, self.terminal_values[None], _TOLERANCE_OF_VALUES, self._max_cycles
        )[0]

    def value(self, rules: DecisionRules) -> tuple[float, bool]:
        """Return the value of the evaluated periods, and whether the iteration for their start converged."""
        start, converged = self.scored_start(rules)
        last = np.zeros(len(start)) if self._repeats else self.terminal_values
        ((_, _, values),) = deque(self.backward(rules, last, self.scored), maxlen=1)
        return float(start @ values), converged

    def best_actions(self) -> tuple[NDArray[Any], float, bool]:
        """Return the optimal actions [period, state], an upper bound on the value, and whether they converged."""
        problem = self._problem
        preference = np.array(
            problem.caution_order if isinstance(problem, TabularProblem) else range(self.action_count)
        )
        horizon = self._problem.horizon
        actions = np.empty((horizon, len(self.period.counts)), action_type(len(preference)))

        def apply_cycle(later: Floats) -> tuple[Floats, float]:
            values = later[0].copy()
            for period in reversed(self.scored):
                check_time()
                q = self.period.expect(period, values)
                kernels.choose_best(q, self.period.positions, preference, actions[period % horizon], values)
                values -= self._state_costs(period)
            # No policy's gain per cycle exceeds the most that a cycle adds to any state's value (Odoni, 1969).
            return values[None], float((values - later[0]).max() if self._repeats else self.period.start @ values)

        if not self._repeats:
            return actions, apply_cycle(self.terminal_values[None])[1], True
        start = self.terminal_values[None]
        return actions, *relative_value_iteration(
            apply_cycle, start, _TOLERANCE_OF_VALUES, self._max_cycles, greedy=True
        )

    def best_observable_actions(self, actions: NDArray[Any], observed_as: Ints) -> NDArray[Any]:
        """Turn optimal `actions` [period, state] into good ones that are the same wherever the observation is.

        This is policy iteration, in which an observation takes the action with the best mean Q-value over its states.
        Over a finite horizon no sweep after the first lowers the value, but the result may be only a local optimum.
        """
        pure = np.eye(self.action_count)
        first = np.unique(observed_as, return_index=True)[1]
        if np.array_equal(actions, actions[:, first[observed_as]]):
            return actions
        actions = actions.copy()

        def rules(period: int) -> tuple[Ints, Floats]:
            return actions[period].astype(np.int64), pure

        for _ in range(_MOST_SWEEPS):
            before = actions.copy()
            pmfs = list(self.pmfs(rules, self.scored_start(rules)[0], self.scored[:-1]))
            values = self.final_values(rules)
            for period in reversed(self.scored):
                check_time()
                q = self.q_values(period, values)
                weights = pmfs.pop() + UNVISITED
                means = np.column_stack([np.bincount(observed_as, weights * column) for column in q.T])
                chosen = actions[period % len(actions)] = means.argmax(axis=1)[observed_as]
                values = q[np.arange(len(q)), chosen]
            if np.array_equal(actions, before):
                break
        return actions

    def _state_costs(self, period: int) -> Floats:
        return np.asarray(self._costs[period % self._problem.horizon].take(self.period.counts))


class PolicyValues(NamedTuple):
    """A table of actions, evaluated on its exact chain."""

    recursions: Recursions
    rows: Ints  # [state]: its row in the policy's table
    next_values: list[Floats]  # [period][state]
    weights: list[Floats]  # [period][state], among the states that share a row
