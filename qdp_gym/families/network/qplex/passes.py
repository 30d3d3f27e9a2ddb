"""The forward and backward passes of a network, over the horizon or to the periodic steady state of a cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.memory import require_memory
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.qplex import operations
from qdp_gym.families.network.qplex.columns import Columns
from qdp_gym.families.network.qplex.discretisation import TimeSteps
from qdp_gym.families.network.qplex.flows import History
from qdp_gym.families.network.qplex.station import StationOperations
from qdp_gym.families.network.qplex.step import NetworkStep, StepResult
from qdp_gym.families.network.qplex.tape import Tape, Traced, concatenate, weighted_sum
from qdp_gym.numerics.steady_state import periodic_steady_state, relative_value_iteration

States = list[list[Traced]]  # [level][station]

_TABLES_PER_STEP = 5  # of the size of a state, on the tape; overflow, holding and patience each add about as many
_PASSES_HELD = 4  # by an optimiser at once
_MOST_STEPS_TO_CONVERGE = 20_000
_FEWEST_CYCLES = 20  # that the iteration to a steady state is allowed
_TOLERANCE_OF_VALUES = 1e-4
_FEWEST_WAITING_PLACES = 64  # that are modelled, of a larger buffer

# A rough model of the time that a forward and a backward pass take, for each step and station.
_SECONDS_PER_STATE = 1.5e-4
_SECONDS_PER_ENTRY = 1.5e-8  # of a state, times the square root of its counts
_TYPICAL_CYCLES = 4  # from a warm start


class Resolution(NamedTuple):
    """What QPLEX may leave out.

    Attributes:
        negligible: A probability that may be dropped.
        service_tail: The share of services, the longest, that may be given a geometric tail.
        waiting_places: The most waiting places that a station is taken to have.
    """

    negligible: float
    service_tail: float
    waiting_places: int

    @classmethod
    def of(cls, problem: NetworkProblem, negligible: float, service_tail: float = 0.0) -> Self:
        """Begin with few waiting places, but with enough to reach every service level's threshold."""
        beyond = problem.thresholds.max(initial=0) + 1 - problem._servers.max(axis=0).min()
        return cls(negligible, service_tail, max(_FEWEST_WAITING_PLACES, 2 * int(beyond)))


@dataclass(eq=False)
class Choices:
    """The controls' part of a trajectory: the `mass` [period, expert], and what the backward pass needs and finds."""

    policy: Floats
    mass: Floats
    greedy: bool = False
    q: Floats = field(default_factory=lambda: np.zeros(0))


class TapedPass(NamedTuple):
    """One pass over the horizon. In a cycle, `first` and `last` are the joint pmfs of counts and labels at its ends."""

    tape: Tape
    choices: Choices
    histories: list[History]  # [level]
    first: Traced
    last: Traced


class NetworkPasses:
    """The passes of one network. In a cycle, each iteration starts where the last one ended.

    Attributes:
        experts: [control]: the positions of its experts, of which there is one for each count of its station.
        seconds: Roughly how long a forward and a backward pass take. It is not timed, so that runs can be repeated.
    """

    def __init__(self, problem: NetworkProblem, resolution: Resolution) -> None:
        self._problem = problem
        self.steps = TimeSteps.of(problem)
        durations = [self.steps.durations(k, resolution.service_tail) for k in range(len(problem.classes))]
        columns = [Columns(problem, j, durations) for j in range(len(problem.stations))]
        highest = [
            (each.most_servers + min(each.buffer, resolution.waiting_places) * bool(own.own)) * bool(own.placements)
            for each, own in zip(problem.stations, columns, strict=True)
        ]
        self._level_probabilities = problem.demand_levels[1]
        sizes = [
            (most + 1) * (own.width + most // self.steps.count) for most, own in zip(highest, columns, strict=True)
        ]
        tables = _TABLES_PER_STEP * _PASSES_HELD * (1 + bool(problem._topology.routes)) * len(self._level_probabilities)
        require_memory(8 * tables * self.steps.count * sum(sizes), "QPLEX on this network")
        self.stations = [
            StationOperations(self.steps, j, own, highest[j], resolution.negligible) for j, own in enumerate(columns)
        ]
        edges = np.cumsum([0, *(self.stations[control.station].counts for control in problem._topology.controls)])
        self.experts = [slice(first, end) for first, end in zip(edges.tolist(), edges[1:].tolist(), strict=False)]
        work = [_SECONDS_PER_ENTRY * each.counts**1.5 * each.columns.width for each in self.stations]
        repeats = self.steps.count * len(self._level_probabilities) * (_TYPICAL_CYCLES if problem.cycles > 1 else 1)
        self.seconds = repeats * (sum(work) + _SECONDS_PER_STATE * (len(work) + 2 * len(problem._topology.routes)))
        self._step = NetworkStep(self.steps, self.stations)
        self._tolerance = max(1e3 * resolution.negligible, 1e-11)
        self._max_cycles = max(_MOST_STEPS_TO_CONVERGE // self.steps.count, _FEWEST_CYCLES)
        blocks = [each.counts * max(each.columns.width - each.columns.waiting, 1) for each in self.stations]
        self._edges = np.cumsum([0, *blocks * len(self._level_probabilities)])  # of each state in a joint pmf
        self._start = np.isin(np.arange(self._edges[-1]), self._edges) / (len(self._edges) - 1)
        self._values = np.zeros((1, self._edges[-1]))

    def forward(self, policy: Floats) -> tuple[TapedPass, bool]:
        """Follow a policy [period, expert, action]. Also return whether a cycle reached its steady state."""
        if self._problem.cycles == 1:
            return self._run(policy, self._start), True

        def apply_cycle(start: Floats) -> tuple[Floats, TapedPass]:
            trajectory = self._run(policy, start)
            return trajectory.last.value.copy(), trajectory

        trajectory, converged = periodic_steady_state(apply_cycle, self._start, self._tolerance, self._max_cycles)
        self._start = trajectory.last.value
        return trajectory, converged

    def backward(self, trajectory: TapedPass, seeds: Sequence[tuple[Traced, Any]], greedy: bool) -> Floats:
        """Q [period, expert, action] for the objective whose derivatives in some outputs are the `seeds`."""
        choices = trajectory.choices
        choices.greedy = greedy

        def apply_cycle(values: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
            check_time()
            choices.q = np.zeros(choices.policy.shape)
            ending = [(trajectory.last, values[0])] if self._problem.cycles > 1 else []
            (earlier,) = trajectory.tape.gradients([*seeds, *ending], [trajectory.first])
            # Each state keeps its probability, so only differences among its own values have meaning.
            earlier = earlier - np.repeat(earlier[self._edges[:-1]], np.diff(self._edges))
            return earlier[None], (choices.q, values)

        if self._problem.cycles == 1:
            return apply_cycle(self._values)[1][0]
        (q, self._values), _ = relative_value_iteration(
            apply_cycle, self._values, _TOLERANCE_OF_VALUES, _FEWEST_CYCLES, greedy, accept_stall=True
        )
        return q

    def _run(self, policy: Floats, start: Floats) -> TapedPass:
        problem, tape = self._problem, Tape()
        choices = Choices(policy, np.zeros(policy.shape[:2]))
        first = tape.leaf(start)
        states = self._unpacked(first)
        at_periods = [states]
        results: list[list[StepResult]] = [[] for _ in states]
        for period in range(problem.horizon):
            check_time()
            if problem._level_periods and period % problem._level_periods == 0:
                states = self._redrawn(states)
            states = self._chosen(states, choices, period)
            for step in range(period * self.steps.per_period, (period + 1) * self.steps.per_period):
                for level, own in enumerate(results):
                    own.append(self._step(states[level], step, level))
                states = [own[-1].states for own in results]
            at_periods.append(states)
        histories = [self._history(own, [each[level] for each in at_periods]) for level, own in enumerate(results)]
        return TapedPass(tape, choices, histories, first, self._packed(states) if problem.cycles > 1 else first)

    def _redrawn(self, states: States) -> States:
        """The states given each new level of demand, which is the old one if that persists."""
        kept = self._problem.demand.persistence
        earlier_levels = kept * np.eye(len(states)) + (1 - kept) * self._level_probabilities
        return [[weighted_sum(own, weights) for own in zip(*states, strict=True)] for weights in earlier_levels]

    def _history(self, steps: Sequence[StepResult], states: Sequence[Sequence[Traced]]) -> History:
        totals, leading = [], []
        for j, station in enumerate(self.stations):
            in_order = [states[0][j], *(step.states[j] for step in steps)]
            own_totals, own_leading = operations.summary(in_order, station.columns.rejoining)
            totals.append(own_totals)
            leading.append(own_leading)
        return History(steps, states, totals, leading)

    def _chosen(self, states: States, choices: Choices, period: int) -> States:
        """The states with their columns of actions filled for a period."""
        by_station = []
        for j, station in enumerate(self.stations):
            own = [each[j] for each in states]
            if controls := [(self.experts[index], columns) for index, columns in station.columns.actions.items()]:
                own = _with_actions(own, self._level_probabilities, controls, choices, period)
            by_station.append(own)
        return [list(each) for each in zip(*by_station, strict=True)]

    def _packed(self, states: States) -> Traced:
        """One pmf, of a random level and station, its count, and the label of a random customer there."""
        parts = []
        for own in states:
            for station, state in zip(self.stations, own, strict=True):
                labels = state[1:, station.columns.waiting :] * (1 / np.arange(1, station.counts)[:, None])
                empty = state[0, :1] * np.eye(1, max(labels.value.shape[1], 1))[0]
                parts += [empty, labels.reshape(-1)]
        return concatenate(parts) * (1 / (len(self._edges) - 1))

    def _unpacked(self, pmf: Traced) -> States:
        """The inverse of `_packed`."""
        states = []
        for index, (first, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            station = self.stations[index % len(self.stations)]
            joint = (pmf[first:end] * (len(self._edges) - 1)).reshape(station.counts, -1)
            mass = joint.sum(1).reshape(-1, 1) * np.eye(1, station.columns.waiting)
            labels = joint[:, : station.columns.width - station.columns.waiting] * np.arange(station.counts)[:, None]
            states.append(station.started(concatenate([mass, labels]), -1))
        return [states[first : first + len(self.stations)] for first in range(0, len(states), len(self.stations))]


def _with_actions(
    states: Sequence[Traced], weights: Floats, controls: Sequence[tuple[slice, slice]], choices: Choices, period: int
) -> list[Traced]:
    """Fill the columns of actions in one station's state at each level. A control is its (experts, columns).

    The pullback finds the Q-values. A position beyond the end of a control's menu stands for its last entry.
    """
    masses = [state.value[:, :1] for state in states]
    mass = (weights @ np.array(masses)[..., 0])[:, None]
    values = [state.value.copy() for state in states]
    thetas = []
    for experts, columns in controls:
        thetas.append(np.add.reduceat(choices.policy[period, experts], np.arange(columns.stop - columns.start), axis=1))
        choices.mass[period, experts] = mass[:, 0]
        for value, own in zip(values, masses, strict=True):
            value[:, columns] = own * thetas[-1]

    def pullback(*later: Floats) -> list[Floats]:
        adjoints = [each.copy() for each in later]
        for (experts, columns), theta in zip(controls, thetas, strict=True):
            q = sum(own * adjoint[:, columns] for own, adjoint in zip(masses, later, strict=True)) / mass
            choices.q[period, experts] = q[:, -1:]
            choices.q[period, experts, : q.shape[1]] = q
            taken = q.argmax(axis=1)[:, None] == np.arange(q.shape[1]) if choices.greedy else theta
            for adjoint in adjoints:
                adjoint[:, 0] += (taken * adjoint[:, columns]).sum(axis=1)
                adjoint[:, columns] = 0
        return adjoints

    return states[0].tape.record(states, values, pullback)
