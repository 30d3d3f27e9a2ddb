"""The layout of a network's observations."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym.families.network.records import CustomerClass, NetworkStation
from qdp_gym.families.network.topology import Topology


class NetworkLayout(NamedTuple):
    """Where each block of an observation begins. The period is at 0.

    Attributes:
        count: The number present at each station: in service, waiting or held there.
        waiting: The number of each class who wait.
        in_service: The number in service in each of the topology's `placements`.
        held: The number held on each of its `hold_links`.
        times: [placement + 1]: where the histogram of service times of each placement begins, and the last ends. The
            histograms are empty if the information is "count".
    """

    count: int  # type: ignore[assignment]  # nothing calls the tuple's method of this name
    waiting: int
    in_service: int
    held: int
    times: Ints

    @classmethod
    def of(cls, topology: Topology, bins: Sequence[int]) -> Self:
        """Lay out the blocks, given the width of each class's histogram."""
        sizes = [len(topology.downstream_first), len(topology.home), len(topology.placements), len(topology.hold_links)]
        starts = np.cumsum([1, *sizes, *(bins[k] for k, _ in topology.placements)])
        count, waiting, in_service, held = starts[:4].tolist()
        return cls(count, waiting, in_service, held, starts[4:])

    @property
    def width(self) -> int:
        """The length of an observation."""
        return int(self.times[-1])

    def named(
        self, topology: Topology, stations: Sequence[NetworkStation], classes: Sequence[CustomerClass]
    ) -> dict[tuple[str, ...], slice]:
        """The slice of each part, in order, under a key such as ("in_service", class, station)."""

        def pairs(block: str, positions: Sequence[tuple[int, int]]) -> list[tuple[str, ...]]:
            return [(block, classes[k].name, stations[j].name) for k, j in positions]

        keys = [
            ("period",),
            *(("count", station.name) for station in stations),
            *(("waiting", each.name) for each in classes),
            *pairs("in_service", topology.placements),
            *pairs("held", topology.hold_links),
            *pairs("times", topology.placements),
        ]
        edges = [*range(self.times[0]), *self.times.tolist()]
        return {key: slice(first, end) for key, first, end in zip(keys, edges, edges[1:], strict=False) if end > first}

    def high(self, topology: Topology, stations: Sequence[NetworkStation], horizon: int) -> Ints:
        """The largest value of each entry."""
        capacity = np.array([station.capacity for station in stations])
        servers = np.array([station.most_servers for station in stations])
        served = servers[[station for _, station in topology.placements]]
        held = servers[[station for _, station in topology.hold_links]]
        histograms = np.repeat(served, np.diff(self.times))
        return np.concatenate([[horizon], capacity, capacity[topology.home], served, held, histograms])
