"""A policy's evaluation by QPLEX."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from qdp_gym._support.arrays import Floats, frozen
from qdp_gym._support.compilation.simd import SPARE
from qdp_gym.families.station.expected import NO_QUEUE, ExpectedQueues, duration_row, evaluation_of
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex.kernels.forward import new_forward_scratch
from qdp_gym.families.station.qplex.memory import ESTIMATING, require_room
from qdp_gym.families.station.qplex.passes import StationPasses, Trajectory, as_kernel_array, label_count, passes_of
from qdp_gym.results.evaluation import Evaluation

_PERIODS_PER_CHECK = 6  # between tests of whether a queue has drained


def estimate(problem: Problem, policy: Floats, negligible: float) -> Evaluation:
    """Evaluate a policy [period, count, action].

    An optimiser needs the labels of even very unlikely counts, but an evaluation can drop every probability below
    `negligible`.
    """
    policy = as_kernel_array(policy)
    labels = label_count(problem)
    converged = True
    require_room(problem, labels, ESTIMATING)
    pmfs = []
    flows = dict.fromkeys(problem.tables.flows, 0.0)
    for probability, level in problem.demand_scenarios:
        trajectory, occupation = passes_of(level, negligible, labels).forward(policy, least_share=negligible)
        pmfs.append(probability * trajectory.mass)
        for name, flow in level.tables.flows.items():
            flows[name] += probability * float(np.vdot(occupation, flow))
        converged &= trajectory.converged
        del trajectory, occupation
    return evaluation_of(
        problem, "qplex", reduce(np.add, pmfs), flows, converged, lambda: _expected_queues(problem, policy, negligible)
    )


def _expected_queues(problem: Problem, policy: Floats, negligible: float) -> Iterator[ExpectedQueues]:
    labels = problem.longest_duration if problem.buffer else label_count(problem)  # waits go on past the horizon
    require_room(problem, labels, ESTIMATING)
    for probability, level in problem.demand_scenarios:
        passes = passes_of(level, negligible, labels)
        tables = level.tables
        trajectory, occupation = passes.forward(policy, by_period=True, least_share=negligible)
        blocked, admitted = (
            np.einsum("tak,tak->t", occupation, tables.flows[name][tables.demand_row])
            for name in ("blocked", "admitted")
        )
        yield ExpectedQueues(probability, blocked, admitted, list(_queues(level, passes, trajectory)))
        del trajectory, occupation


def _queues(problem: Problem, passes: StationPasses, trajectory: Trajectory) -> Iterator[Floats]:
    """Yield, for each time, the expected queue after 0, 1, ... periods with no arrivals."""
    waiting = np.maximum(np.arange(problem.capacity + 1) - problem.servers, 0)
    steps = range(_PERIODS_PER_CHECK)
    only_row = frozen(np.zeros(len(steps), dtype=np.int64))
    closed = passes.queue._replace(
        negligible=NO_QUEUE / 100,
        least_share=NO_QUEUE / 100,
        demand_row=only_row,
        arrival_pmf=np.eye(1, len(waiting) + SPARE)[0],
        arrival_tail=np.eye(1, len(waiting))[None],
        arrival_window=np.array([[[0, 1]]]),
    )
    policy = as_kernel_array(np.ones((len(steps), len(waiting), 1)))
    scratch = new_forward_scratch(closed)
    for time, (mass, xi) in enumerate(zip(trajectory.mass, trajectory.xi, strict=True)):
        queues = [mass @ waiting]
        while queues[-1] > NO_QUEUE:
            rows = frozen(np.array([duration_row(problem, time + len(queues) - 1 + step) for step in steps]))
            queue = closed._replace(duration_row=rows)
            later, _ = passes.run(queue, scratch, policy, only_row, 1, mass * (waiting > 0), xi)
            queues.extend(later.mass[1:] @ waiting)
            mass = later.mass[-1]
            xi = later.xi[-1]
        yield np.array(queues)
