"""A policy's evaluation by QPLEX."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from qdp_gym._support.arrays import Floats, frozen
from qdp_gym._support.compilation.convolution import SPARE
from qdp_gym.families.station.expected import NO_QUEUE, Fates, duration_row, evaluation_of
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex.kernels import new_pushing
from qdp_gym.families.station.qplex.memory import ESTIMATING, require_room
from qdp_gym.families.station.qplex.passes import Course, Passes, label_count, passes_of, readable
from qdp_gym.results.evaluation import Evaluation

_PERIODS_PER_LOOK = 6


def estimate(problem: Problem, policy: Floats, negligible: float) -> Evaluation:
    """An optimiser needs the labels of even very unlikely counts; an evaluation can drop whatever is small."""
    policy, labels, settled = readable(policy), label_count(problem), True
    require_room(problem, labels, ESTIMATING)
    pmfs, flows = [], dict.fromkeys(problem.tables.flows, 0.0)
    for probability, level in problem.demand_scenarios:
        course, usage = passes_of(level, negligible, labels).forward(policy, least_share=negligible)
        pmfs.append(probability * course.mass)
        for name, flow in level.tables.flows.items():
            flows[name] += probability * float(np.vdot(usage, flow))
        settled &= course.settled
        del course, usage
    return evaluation_of(
        problem, "qplex", reduce(np.add, pmfs), flows, settled, lambda: _fates(problem, policy, negligible)
    )


def _fates(problem: Problem, policy: Floats, negligible: float) -> Iterator[Fates]:
    labels = problem.longest_duration if problem.buffer else label_count(problem)  # waits go on past the horizon
    require_room(problem, labels, ESTIMATING)
    for probability, level in problem.demand_scenarios:
        passes, tables = passes_of(level, negligible, labels), level.tables
        course, usage = passes.forward(policy, by_period=True, least_share=negligible)
        blocked, admitted = (
            np.einsum("tak,tak->t", usage, tables.flows[name][tables.demand_row]) for name in ("blocked", "admitted")
        )
        yield Fates(probability, blocked, admitted, list(_queues(level, passes, course)))
        del course, usage


def _queues(problem: Problem, passes: Passes, course: Course) -> Iterator[Floats]:
    """From each time, the expected queue after 0, 1, ... periods in which nobody comes."""
    waiting, steps = np.maximum(np.arange(problem.capacity + 1) - problem.servers, 0), range(_PERIODS_PER_LOOK)
    only_row = frozen(np.zeros(len(steps), dtype=np.int64))
    closed = passes.queue._replace(
        negligible=NO_QUEUE / 100,
        least_share=NO_QUEUE / 100,
        demand_row=only_row,
        arrival_pmf=np.eye(1, len(waiting) + SPARE)[0],
        arrival_tail=np.eye(1, len(waiting))[None],
        arrival_window=np.array([[[0, 1]]]),
    )
    policy, scratch = readable(np.ones((len(steps), len(waiting), 1))), new_pushing(closed)
    for time, (mass, xi) in enumerate(zip(course.mass, course.xi, strict=True)):
        queues = [mass @ waiting]
        while queues[-1] > NO_QUEUE:
            rows = frozen(np.array([duration_row(problem, time + len(queues) - 1 + step) for step in steps]))
            queue = closed._replace(duration_row=rows)
            later, _ = passes.run(queue, scratch, policy, only_row, 1, mass * (waiting > 0), xi)
            queues.extend(later.mass[1:] @ waiting)
            mass, xi = later.mass[-1], later.xi[-1]
        yield np.array(queues)
