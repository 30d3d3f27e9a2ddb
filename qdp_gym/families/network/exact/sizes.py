"""Estimates of the size of a network's chain, in closed form, so that a large one is refused before any work.

They take the stations to be independent. That overstates the size a little, as nobody is held while there is a place.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.topology import holds_of

BYTES_PER_EDGE = 1000  # while the graph is being built
WORK_PER_EDGE = 100  # building one takes about as long as one period takes for so many states

_BEYOND_ANY_MEMORY = 10**100
_EXACT_UP_TO = 400  # servers, labels or waiting places. Larger numbers are counted roughly


def count_states(problem: NetworkProblem, bins: Sequence[int]) -> int:
    """The number of states, where each class's histogram has so many `bins`."""
    return _count(problem, lambda k: bins[k]) * len(problem.demand_levels[0])


def count_edges(problem: NetworkProblem) -> int:
    """The number of edges in the graphs of `graph.py`."""
    pairs = _count(problem, lambda k: min(problem._services[k].bins, 2))
    places = sum(station.capacity for station in problem.stations)
    return pairs * (places + 2 * len(problem.classes)) * len(np.unique(problem._servers, axis=0))


def memory(problem: NetworkProblem, bins: Sequence[int]) -> int:
    """The bytes that the graphs, the matrices and one period need."""
    entries = _count(problem, lambda k: 2 * bins[k])  # each customer has a bin, and either starts or goes on
    configurations = count_states(problem, [1] * len(bins))
    queues = sum(station.buffer for station in problem.stations)
    return (BYTES_PER_EDGE + 8 * queues) * count_edges(problem) + 60 * entries + 32 * problem.horizon * configurations


def _count(problem: NetworkProblem, labels_of: Callable[[int], int]) -> int:
    """The number of ways to fill the stations, if a customer of class k in service has one of `labels_of(k)` labels."""
    topology = problem._topology
    holds = [(topology.home[k], topology.placements[placement][1]) for k, placement in holds_of(topology)]
    labels = Counter(station for destination, station in holds if station != destination)
    for k, j in topology.placements:
        labels[j] += labels_of(k)
    total = 1
    for j, station in enumerate(problem.stations):
        in_service = _multisets(labels[j], station.most_servers)
        with_a_free_server = _multisets(labels[j], int(problem._servers[:, j].min()) - 1)
        queues = _queues(list(Counter(topology.priority[topology.home == j].tolist()).values()), station.buffer)
        total = min(total * (with_a_free_server + (in_service - with_a_free_server) * queues), _BEYOND_ANY_MEMORY)
    return total


def _multisets(labels: int, most: int) -> int:
    """The number of multisets of at most `most` of the labels."""
    return math.comb(most + labels, min(most, labels, _EXACT_UP_TO)) if most >= 0 else 0


def _queues(classes_by_priority: Sequence[int], buffer: int) -> int:
    """The number of queues of up to `buffer` customers. Those of equal priority can be in any order."""
    by_length = [1] + [0] * min(buffer, _EXACT_UP_TO)
    for classes in classes_by_priority:
        for length in range(1, len(by_length)):
            by_length[length] += classes * by_length[length - 1]
    return sum(by_length) + by_length[-1] * max(buffer - _EXACT_UP_TO, 0)
