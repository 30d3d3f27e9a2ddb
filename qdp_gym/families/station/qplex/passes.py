"""Calling the QPLEX kernels for a station with one level of demand, over a horizon or to a periodic steady state.

The notation is that of the `kernels` package.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen, lumped, tail_sums
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.compilation.simd import SPARE
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex.kernels.backward import BackwardScratch, backward
from qdp_gym.families.station.qplex.kernels.forward import ForwardScratch, forward, new_forward_scratch
from qdp_gym.families.station.qplex.kernels.tables import KernelTables
from qdp_gym.families.station.tables import Tables
from qdp_gym.numerics.steady_state import cycle_budget, periodic_steady_state
from qdp_gym.problem.start import remaining_pmfs

_STEPS_PER_CALL = 2e8  # Ctrl-C and time limits are answered between calls
_ITERATION_BUDGET = 2e7  # periods times counts that finding a steady state may take: some seconds

_forward = fixed_signature(forward)
_backward = fixed_signature(backward)


class Trajectory(NamedTuple):
    """The distributions of the count and of the labels at each time, under one policy."""

    mass: Floats  # [t = 0..T, count]
    xi: Floats  # [t = 0..T, count, label]
    converged: bool = True


class Rewards(NamedTuple):
    """An objective that is linear in the occupation measure of (action, room), and in the pmf of the count."""

    row: Ints  # [period]
    of_occupation: Floats  # [row, action, room]
    of_count: Floats  # [t = 0..T, count]

    def zeroed(self) -> "Rewards":
        """Return tables of the same shapes that hold no rewards."""
        return Rewards(
            self.row,
            as_kernel_array(np.zeros(self.of_occupation.shape)),
            as_kernel_array(np.zeros(self.of_count.shape)),
        )


class StationPasses:
    """The forward and backward passes. An instance holds no mutable state, so threads may share it.

    Probabilities below `negligible` are dropped. The last of the `labels` stands for all longer times. Policies must
    come from `as_kernel_array`.
    """

    def __init__(self, problem: Problem, negligible: float, labels: int) -> None:
        tables = problem.tables
        counts = problem.capacity + 1
        self.queue = _kernel_tables(problem, labels, negligible)
        self.repeats = problem.cycles > 1
        self.rewards = Rewards(tables.demand_row, as_kernel_array(tables.reward), frozen(-tables.count_cost))
        self.each_period = frozen(np.arange(problem.horizon))
        self.max_cycles = cycle_budget(_ITERATION_BUDGET, problem.horizon * counts)
        # An iteration cannot converge more finely than the probabilities that are dropped.
        self._tolerance = max(1e3 * negligible, 1e-11)
        self.tolerance_of_values = min(max(1e9 * negligible, 1e-9), max(1e5 * negligible, 1e-6))
        self._periods_per_call = max(1, int(_STEPS_PER_CALL / (counts**2 * (labels + problem.servers**0.5 * 8))))
        first_pmf = tables.duration_pmf[tables.duration_row[0]]
        in_service = remaining_pmfs(problem.start, problem.servers, first_pmf)
        first_labels = lumped(in_service.mean(axis=0) if len(in_service) else first_pmf, labels - 1)
        self._first_mass = (np.arange(counts) == problem.start.present).astype(np.float64)
        self._start = self._first_mass[:, None] * first_labels

    def forward(self, policy: Floats, by_period: bool = False, least_share: float = 0.0) -> tuple[Trajectory, Floats]:
        """Return the trajectory, from the start or over one steady-state cycle, and its occupation measure.

        That is the joint probability of [demand row, action, room], summed over the row's periods. With `by_period`, it
        is [period, action, room].
        """
        queue = self.queue._replace(least_share=least_share) if least_share else self.queue
        rows = (self.each_period, len(policy)) if by_period else (queue.demand_row, len(queue.arrival_tail))
        scratch = new_forward_scratch(queue)
        if not self.repeats:
            return self.run(queue, scratch, policy, *rows, self._first_mass, self._start)

        def apply_cycle(joint: Floats) -> tuple[Floats, tuple[Trajectory, Floats]]:
            mass = joint.sum(axis=1)
            reached = mass > queue.negligible
            xi = joint / np.where(reached, mass, np.inf)[:, None]
            trajectory, occupation = self.run(queue, scratch, policy, *rows, mass * reached, xi)
            return trajectory.mass[-1, :, None] * trajectory.xi[-1], (trajectory, occupation)

        (trajectory, occupation), converged = periodic_steady_state(
            apply_cycle, self._start, self._tolerance, self.max_cycles
        )
        return trajectory._replace(converged=converged), occupation

    def run(
        self,
        queue: KernelTables,
        scratch: ForwardScratch,
        policy: Floats,
        occupation_row: Ints,
        occupation_rows: int,
        mass: Floats,
        xi: Floats,
    ) -> tuple[Trajectory, Floats]:
        """Run the forward kernel over every period of `policy`, from this `mass` and `xi`."""
        periods, counts, actions = policy.shape
        step = self._periods_per_call
        masses = np.zeros((periods + 1, counts))
        xis = np.zeros((periods + 1, *xi.shape))
        masses[0] = mass
        xis[0] = xi
        occupation = np.zeros((occupation_rows, actions, counts))
        for first in range(0, periods, step):
            check_time()
            _forward(queue, scratch, policy, first, min(first + step, periods), masses, xis, occupation_row, occupation)
        return Trajectory(masses, xis), occupation

    def backward(
        self,
        scratch: BackwardScratch,
        trajectory: Trajectory,
        policy: Floats,
        rewards: Rewards,
        span: range,
        sigma: Floats,
        q: Floats,
        greedy: bool = False,
    ) -> None:
        """Fill `sigma` [t modulo its length, z, l] and `q` over a `span` of periods, from `sigma` at the span's end."""
        for last in range(span.stop, span.start, -self._periods_per_call):
            check_time()
            first = max(last - self._periods_per_call, span.start)
            _backward(
                self.queue, scratch, policy, greedy, first, last, trajectory.mass, trajectory.xi, *rewards, sigma, q
            )


_LATEST: WeakKeyDictionary[Tables, tuple[tuple[float, int], StationPasses]] = WeakKeyDictionary()


def passes_of(problem: Problem, negligible: float, labels: int) -> StationPasses:
    """Return a problem's passes. The latest are cached, because building them can take as long as a pass."""
    settings, passes = _LATEST.get(problem.tables, (None, None))
    if passes is None or settings != (negligible, labels):
        passes = StationPasses(problem, negligible, labels)
        _LATEST[problem.tables] = (negligible, labels), passes
    return passes


def label_count(problem: Problem) -> int:
    """Return the number of labels needed. Services that outlast the horizon are all alike, unless it repeats."""
    return problem.longest_duration if problem.cycles > 1 else min(problem.longest_duration, problem.horizon + 1)


def as_kernel_array(array: Floats) -> Floats:
    """Return a read-only contiguous view: the one array type that the kernels are compiled for, and do not check."""
    return frozen(np.ascontiguousarray(array, dtype=np.float64).view())


def _kernel_tables(problem: Problem, labels: int, negligible: float) -> KernelTables:
    tables = problem.tables
    matters = tables.arrival_pmf > negligible
    window = np.stack([matters.argmax(axis=2), matters.shape[2] - matters[..., ::-1].argmax(axis=2)], axis=-1)
    return KernelTables(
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
