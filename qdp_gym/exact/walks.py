"""Walking a chain forwards and backwards, over a horizon or to the long run of a cycle."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact import kernels
from qdp_gym.exact.dynamics import Dynamics
from qdp_gym.numerics.steady_state import relative_turn, steady_turn, turns_within
from qdp_gym.policy.formats.packing import action_type
from qdp_gym.problem.tabular import TabularProblem

# From a period of the turn to the rule that each state follows, and the rules themselves: probabilities [rule, action].
Rules = Callable[[int], tuple[Ints, Floats]]

_LATE_TURN = 10**6  # by which no service from the start is left
_WORK_TO_SETTLE, _WORK_OF_A_CALL = 1e9, 3000  # in states: some tens of seconds
_TOLERANCE_OF_PMFS, _TOLERANCE_OF_VALUES = 1e-12, 1e-10


class Walks:
    """Of a problem without levels. `scored` are the periods that count: the horizon, or a turn long after the start."""

    def __init__(self, problem: TabularProblem, engine: Dynamics) -> None:
        self.period, self._problem, self._costs = engine.build(), problem, engine.state_costs
        self._repeats = problem.cycles > 1
        first = _LATE_TURN * problem.horizon if self._repeats else 0
        self.scored = range(first, first + problem.horizon)
        self._most_turns = turns_within(_WORK_TO_SETTLE, problem.horizon * (engine.size + _WORK_OF_A_CALL))

    def forward(self, rules: Rules, pmf: Floats, periods: range) -> Iterator[tuple[Floats, Any]]:
        """For each period, the pmf of the next state and the usage."""
        for period in periods:
            check_time()
            mass = np.zeros((self.period.position_count, len(self._problem.action_values)))
            kernels.spread(pmf, self.period.positions, *rules(period % self._problem.horizon), mass)
            pmf, usage = self.period.advance(period, mass)
            yield pmf, usage

    def pmfs(self, rules: Rules, start: Floats, periods: range) -> Iterator[Floats]:
        """Before the first period, and after each."""
        yield start
        yield from (pmf for pmf, _ in self.forward(rules, start, periods))

    def scored_start(self, rules: Rules) -> tuple[Floats, bool]:
        """The pmf with which the scored periods begin, and whether it is the settled one."""
        if not self._repeats:
            return self.period.start, True

        def turn(pmf: Floats) -> tuple[Floats, Floats]:
            (last,) = deque(self.pmfs(rules, pmf, self.scored), maxlen=1)
            return last, last

        return steady_turn(turn, self.period.start, _TOLERANCE_OF_PMFS, self._most_turns)

    @property
    def terminal_values(self) -> Floats:
        return np.asarray(-self._costs[-1, self.period.counts])

    def q_values(self, period: int, values: Floats) -> Floats:
        q = self.period.expect(period, values).take(self.period.positions, axis=0)
        q -= self._state_costs(period)[:, None]
        return q

    def backward(self, rules: Rules, values: Floats, periods: range) -> Iterator[tuple[int, Floats, Floats]]:
        """From the `values` after the last period: each period, its Q and its values."""
        for period in reversed(periods):
            check_time()
            q = self.q_values(period, values)
            followed, probabilities = rules(period % self._problem.horizon)
            values = np.einsum("sa,sa->s", q, probabilities.take(followed, axis=0))
            yield period, q, values

    def final_values(self, rules: Rules) -> Floats:
        """After the scored periods."""
        if not self._repeats:
            return self.terminal_values

        def turn(later: Floats) -> tuple[Floats, Floats]:
            ((_, _, values),) = deque(self.backward(rules, later[0], self.scored), maxlen=1)
            return values[None], later[0]

        return relative_turn(turn, self.terminal_values[None], _TOLERANCE_OF_VALUES, self._most_turns)[0]

    def best_actions(self) -> tuple[NDArray[Any], float, bool]:
        """[period, state], a bound on any policy's value, and whether they have settled, and so reach it."""
        preference, horizon = np.array(self._problem.caution_order), self._problem.horizon
        actions = np.empty((horizon, len(self.period.counts)), action_type(len(preference)))

        def turn(later: Floats) -> tuple[Floats, float]:
            values = later[0].copy()
            for period in reversed(self.scored):
                check_time()
                q = self.period.expect(period, values)
                kernels.choose_best(q, self.period.positions, preference, actions[period % horizon], values)
                values -= self._state_costs(period)
            # In the long run nothing earns more in a turn than the most that a turn adds to any state (Odoni, 1969).
            return values[None], float((values - later[0]).max() if self._repeats else self.period.start @ values)

        if not self._repeats:
            return actions, turn(self.terminal_values[None])[1], True
        start = self.terminal_values[None]
        return actions, *relative_turn(turn, start, _TOLERANCE_OF_VALUES, self._most_turns, greedy=True)

    def _state_costs(self, period: int) -> Floats:
        return np.asarray(self._costs[period % self._problem.horizon].take(self.period.counts))
