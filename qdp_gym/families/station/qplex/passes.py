"""The compiled passes over one turn of a station whose demand has one level."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen, lumped, tail_sums
from qdp_gym._support.compilation.convolution import SPARE
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex import kernels
from qdp_gym.families.station.tables import Tables
from qdp_gym.numerics.steady_state import steady_turn, turns_within
from qdp_gym.problem.start import remaining_pmfs

_STEPS_PER_CALL = 2e8  # Ctrl-C and time limits are answered between calls
_CELLS_TO_SETTLE = 2e7  # periods times counts: some seconds

_forward, _backward = fixed_signature(kernels.forward), fixed_signature(kernels.backward)


class Course(NamedTuple):
    """Where a policy leads."""

    mass: Floats  # [t = 0..T, count]
    xi: Floats  # [t = 0..T, count, label]
    settled: bool = True


class Rewards(NamedTuple):
    """An objective that is linear in what happens."""

    row: Ints  # [period]
    of_usage: Floats  # [row, action, room]
    of_count: Floats  # [t = 0..T, count]


class Passes:
    """Probabilities below `negligible` are dropped. The last of the `labels` stands for all longer times.

    Policies must be `readable`. An instance holds no state, and may be shared.
    """

    def __init__(self, problem: Problem, negligible: float, labels: int) -> None:
        tables, counts = problem.tables, problem.capacity + 1
        self.queue, self.repeats = _kernel_tables(problem, labels, negligible), problem.cycles > 1
        self.rewards = Rewards(tables.demand_row, readable(tables.reward), frozen(-tables.count_cost))
        self.each_period = frozen(np.arange(problem.horizon))
        self.most_turns = turns_within(_CELLS_TO_SETTLE, problem.horizon * counts)
        # Whoever drops more wants speed, and a cycle cannot settle more finely than what is dropped.
        self._tolerance = max(1e3 * negligible, 1e-11)
        self.tolerance_of_values = min(max(1e9 * negligible, 1e-9), max(1e5 * negligible, 1e-6))
        self._periods_per_call = max(1, int(_STEPS_PER_CALL / (counts**2 * (labels + problem.servers**0.5 * 8))))
        first_pmf = tables.duration_pmf[tables.duration_row[0]]
        in_service = remaining_pmfs(problem.start, problem.servers, first_pmf)
        first_labels = lumped(in_service.mean(axis=0) if len(in_service) else first_pmf, labels - 1)
        self._first_mass = (np.arange(counts) == problem.start.present).astype(np.float64)
        self._start = self._first_mass[:, None] * first_labels

    def forward(self, policy: Floats, by_period: bool = False, least_share: float = 0.0) -> tuple[Course, Floats]:
        """The course from the start, or in a cycle the turn that this leads to in the long run; and its usage.

        That is the joint probability of [demand row, action, room], summed over the row's periods unless `by_period`.
        """
        queue = self.queue._replace(least_share=least_share) if least_share else self.queue
        rows = (self.each_period, len(policy)) if by_period else (queue.demand_row, len(queue.arrival_tail))
        scratch = kernels.new_pushing(queue)
        if not self.repeats:
            return self.run(queue, scratch, policy, *rows, self._first_mass, self._start)

        def turn(joint: Floats) -> tuple[Floats, tuple[Course, Floats]]:
            mass = joint.sum(axis=1)
            reached = mass > queue.negligible
            xi = joint / np.where(reached, mass, np.inf)[:, None]
            course, usage = self.run(queue, scratch, policy, *rows, mass * reached, xi)
            return course.mass[-1, :, None] * course.xi[-1], (course, usage)

        (course, usage), settled = steady_turn(turn, self._start, self._tolerance, self.most_turns)
        return course._replace(settled=settled), usage

    def run(
        self,
        queue: kernels.Queue,
        scratch: kernels.Pushing,
        policy: Floats,
        usage_row: Ints,
        usage_rows: int,
        mass: Floats,
        xi: Floats,
    ) -> tuple[Course, Floats]:
        """Every period of `policy`, from this `mass` and `xi`."""
        (periods, counts, actions), step = policy.shape, self._periods_per_call
        masses, xis = np.zeros((periods + 1, counts)), np.zeros((periods + 1, *xi.shape))
        masses[0], xis[0], usage = mass, xi, np.zeros((usage_rows, actions, counts))
        for first in range(0, periods, step):
            check_time()
            _forward(queue, scratch, policy, first, min(first + step, periods), masses, xis, usage_row, usage)
        return Course(masses, xis), usage

    def backward(
        self,
        scratch: kernels.Pulling,
        course: Course,
        policy: Floats,
        rewards: Rewards,
        span: range,
        sigma: Floats,
        q: Floats,
        greedy: bool = False,
    ) -> None:
        """From `sigma` [t modulo its length, z, l] at the end of the `span` of periods, fill it and `q` over them."""
        for last in range(span.stop, span.start, -self._periods_per_call):
            check_time()
            first = max(last - self._periods_per_call, span.start)
            _backward(self.queue, scratch, policy, greedy, first, last, course.mass, course.xi, *rewards, sigma, q)


_LATEST: WeakKeyDictionary[Tables, tuple[tuple[float, int], Passes]] = WeakKeyDictionary()


def passes_of(problem: Problem, negligible: float, labels: int) -> Passes:
    """A problem's latest are kept for as long as it is: building them can take as long as a pass."""
    settings, passes = _LATEST.get(problem.tables, (None, None))
    if passes is None or settings != (negligible, labels):
        passes = Passes(problem, negligible, labels)
        _LATEST[problem.tables] = (negligible, labels), passes
    return passes


def label_count(problem: Problem) -> int:
    """Services that outlast the horizon are all alike, unless it repeats."""
    return problem.longest_duration if problem.cycles > 1 else min(problem.longest_duration, problem.horizon + 1)


def readable(array: Floats) -> Floats:
    """A view of the one type that the kernels are compiled for, and do not check."""
    return frozen(np.ascontiguousarray(array, dtype=np.float64).view())


def _kernel_tables(problem: Problem, labels: int, negligible: float) -> kernels.Queue:
    tables = problem.tables
    matters = tables.arrival_pmf > negligible
    window = np.stack([matters.argmax(axis=2), matters.shape[2] - matters[..., ::-1].argmax(axis=2)], axis=-1)
    return kernels.Queue(
        servers=problem.servers,
        capacity=problem.capacity,
        negligible=float(negligible),
        least_share=0.0,
        demand_row=tables.demand_row,
        arrival_pmf=np.concatenate([tables.arrival_pmf.ravel(), np.zeros(SPARE)]),
        arrival_tail=tail_sums(tables.arrival_pmf),
        arrival_window=window,
        duration_row=tables.duration_row,
        duration_pmf=lumped(tables.duration_pmf, labels - 1),
        reciprocals=1 / np.maximum(np.arange(problem.servers + 2), 1),
        stride=max(1, math.isqrt(problem.servers) // 3),
    )
