"""The waits and holds that outlast the horizon.

As in the simulator, the network then drains: nobody arrives, each station keeps the last servers that it had, and only
the overflows that have no quota stay open. Those who are waiting or held at the horizon are *marked*. A class's line
moves in order, so it is enough to count how many marked customers each line still has.
"""

import itertools
from collections import deque
from functools import lru_cache

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.dynamics import Replay
from qdp_gym.families.network.exact import kernels
from qdp_gym.families.network.exact.graph import TransitionGraph
from qdp_gym.families.network.exact.period import NetworkPeriod
from qdp_gym.families.network.exact.steps import Configuration, Steps
from qdp_gym.families.network.exact.times import ServiceTimes
from qdp_gym.families.network.problem import NetworkProblem

_DRAINED = 1e-13  # the probability that a marked customer is left, at which the drain ends


def overhang(problem: NetworkProblem, period: NetworkPeriod, replay: Replay) -> tuple[Floats, Floats]:
    """Return for each class the mean periods that its marked customers go on waiting, and go on being held."""
    configurations = period.transitions.configurations
    marks = np.hstack([period.census.waiting, period.census.held_for])[: len(configurations)]
    marked = np.flatnonzero(marks.any(axis=1))
    totals = np.zeros(marks.shape[1])
    if problem.cycles == 1 and len(marked):  # in a cycle, as much is carried in as is carried out
        drain = _drain_from(problem, tuple(configurations[z]._replace(marks=tuple(marks[z].tolist())) for z in marked))
        times = ServiceTimes(drain, period.placements)
        parts = period.by_configuration(deque(replay.pmfs(), maxlen=1)[0])
        pmf = np.concatenate([parts[z] for z in marked])
        by_configuration = _periods_spent(drain, times, np.pad(pmf, (0, times.first_states[-1] - len(pmf))), problem)
        totals = by_configuration @ [each.marks for each in drain.configurations]
    return totals[: len(problem.classes)], totals[len(problem.classes) :]


@lru_cache(1)
def _drain_from(problem: NetworkProblem, configurations: tuple[Configuration, ...]) -> TransitionGraph:
    servers = [int(column[column > 0][-1]) for column in problem._servers.T]
    return TransitionGraph(problem, [Steps(problem, servers, drains=True)], configurations)


def _periods_spent(drain: TransitionGraph, times: ServiceTimes, pmf: Floats, problem: NetworkProblem) -> Floats:
    """[configuration]: the mean number of the drain's periods that end in it."""
    ((edges, _),) = drain.graphs
    certain, crossing, work = np.ones(len(drain.conditions)), np.zeros(len(edges.tails)), times.workspace()
    total = np.zeros(len(pmf))
    for period in itertools.count(problem.horizon):
        check_time()
        later = np.zeros(times.slots.first_slots[-1])
        kernels.advance(edges, times.slots, certain, pmf @ times.endings(period), later, crossing, work)
        pmf = times.starts(period) @ later
        total += pmf
        if pmf.sum() < _DRAINED:
            break
    return np.add.reduceat(total, times.first_states[:-1])
