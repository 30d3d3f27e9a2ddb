"""A station's evaluation from expectations, whether exact or QPLEX's.

Customers are served in order of arrival, so those present at time t fare the same whoever comes later. Let N[t, w] be
the expected number of them who are still waiting w periods on. Then N[t + 1, w] - N[t, w + 1] of period t's arrivals
wait longer than w.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.measures import Waits, duration_row_after, summarise
from qdp_gym.families.station.problem import Problem
from qdp_gym.results.deferred import deferred
from qdp_gym.results.evaluation import Evaluation

NO_QUEUE = 1e-14  # an expected queue that counts as gone


class ExpectedQueues(NamedTuple):
    """The expected numbers, at one level of demand, from which the distribution of waits follows."""

    probability: float
    blocked: Floats  # [period]
    admitted: Floats  # [period]
    queues: Sequence[Floats]  # N[t = 0..T][w], each row until it is NO_QUEUE


def evaluation_of(
    problem: Problem,
    by: str,
    count_pmf: Floats,
    flows: Mapping[str, float],
    converged: bool,
    expected_queues: Callable[[], Iterable[ExpectedQueues]],
) -> Evaluation:
    """Build an evaluation from expectations.

    `flows` are as `summarise` takes them. Waits are expensive, so `expected_queues` is called only when they are
    needed.
    """

    def summary(waits: Waits | None) -> Evaluation:
        evaluation = summarise(problem, by, count_pmf, flows, waits)
        return evaluation if converged else replace(evaluation, settled=False)

    def complete() -> Evaluation:
        return summary(_waits(problem, list(expected_queues())))

    return complete() if problem.targets else deferred(summary(None), complete)


def flows_of(problem: Problem, period: int, room_pmf: Floats) -> Floats:
    """Return a period's expected flows, from its joint pmf of [action, room]."""
    row = problem.tables.demand_row[period % problem.horizon]
    return np.array([np.vdot(room_pmf, flow[row]) for flow in problem.tables.flows.values()])


def duration_row(problem: Problem, period: int) -> int:
    """Return the row of the duration table for any period, within the horizon or after it."""
    rows = problem.tables.duration_row if period < problem.horizon else duration_row_after(problem)
    return int(rows[period % problem.horizon % len(rows)])


def _waits(problem: Problem, levels: Sequence[ExpectedQueues]) -> Waits:
    blocked, admitted = np.sum([each.probability * np.array([each.blocked, each.admitted]) for each in levels], 0)
    waiting = np.zeros((problem.horizon + 1, max(len(row) for level in levels for row in level.queues) + 2))
    for level in levels:
        for total, row in zip(waiting, level.queues, strict=True):
            total[: len(row)] += level.probability * row
    # Rounding error, and QPLEX's approximation error, must not make an expected number negative.
    longer = np.column_stack([admitted, waiting[1:, :-1] - waiting[:-1, 1:]])
    longer[:, 1:][longer[:, 1:] < NO_QUEUE] = 0
    return Waits(blocked, 0.0 - np.diff(np.minimum.accumulate(longer, axis=1), axis=1))
