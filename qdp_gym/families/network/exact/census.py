"""How many customers of each kind a network's configurations have."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym.families.network.exact.steps import Configuration
from qdp_gym.families.network.topology import Topology, holds_of


class Census(NamedTuple):
    """Arrays whose first axis is the chain's z.

    Attributes:
        stations: [z, station]: the number present.
        classes: [z, class]: the number present, with the held in their old class.
        waiting: [z, class].
        serving: [z, placement].
        held_in: [z, placement]: the held, by the placement in which they were served.
        held_for: [z, class]: the held, by the class that they are becoming.
        held_on: [z, hold link].
    """

    stations: Ints
    classes: Ints
    waiting: Ints
    serving: Ints
    held_in: Ints
    held_for: Ints
    held_on: Ints

    @classmethod
    def of(cls, topology: Topology, configurations: Sequence[Configuration]) -> Self:
        """Count the customers of each configuration."""
        holds = holds_of(topology)
        classes, stations = range(len(topology.home)), range(len(topology.downstream_first))
        serving = np.array([each.serving for each in configurations])
        waiting = np.array([[each.queues[topology.home[k]].count(k) for k in classes] for each in configurations])
        lines = [sum(each.held, ()) for each in configurations]
        held = np.array([[line.count(entry) for entry in range(len(holds))] for line in lines], dtype=np.int64)
        held_in = _summed(held, [placement for _, placement in holds], range(len(topology.placements)))
        placed_class, placed_station = zip(*topology.placements, strict=True)
        return cls(
            stations=_summed(serving + held_in, placed_station, stations) + _summed(waiting, topology.home, stations),
            classes=_summed(serving + held_in, placed_class, classes) + waiting,
            waiting=waiting,
            serving=serving,
            held_in=held_in,
            held_for=_summed(held, [k for k, _ in holds], classes),
            held_on=_summed(held, [(k, placed_station[placement]) for k, placement in holds], topology.hold_links),
        )

    @property
    def observed(self) -> Ints:
        """[z, entry]: the part of an observation between the period and the histograms."""
        return np.hstack([self.stations, self.waiting, self.serving, self.held_on])


def _summed(counts: Ints, keys: Sequence[object] | Ints, groups: Sequence[object]) -> Ints:
    """Sum the columns of `counts` by their keys, to [z, group]."""
    members = np.array([[key == group for group in groups] for key in keys], dtype=np.int64)
    return np.asarray(counts @ members.reshape(len(keys), len(groups)))
