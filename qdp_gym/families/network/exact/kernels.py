"""The passes over the graph of `graph.py`. `advance` is the transpose of `expect`.

Each node holds a vector with an entry for each histogram of its survivors' times, which the period's steps leave alone.
Under the action in question, `weights[condition]` is a
condition's probability. `work` has room for the vectors of any block, and for one more number for each node.
"""

from typing import TYPE_CHECKING

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline, inplace_kernel

if TYPE_CHECKING:
    from qdp_gym.families.network.exact.graph import Edges
    from qdp_gym.families.network.exact.times import Slots

_NEGLIGIBLE = 1e-100  # a probability that is dropped, because subnormal numbers are slow


@inplace_kernel
def expect(
    edges: "Edges", slots: "Slots", weights: Floats, rewards: Floats, later: Floats, q: Floats, work: Floats
) -> None:
    """Add to `q[slot]` the mean of the `rewards[edge]` along a path, plus `later[slot]` at its end."""
    for block, width in enumerate(slots.widths):
        _clear(work, edges.node_counts[block] * width)
        for pair in range(slots.first_pairs[block], slots.first_pairs[block + 1]):
            if edges.sinks[pair] >= 0:
                _add(work, edges.sinks[pair] * width, later, slots.first_slots[pair], width, 1.0, 0.0)
        for edge in range(edges.first_edges[block + 1] - 1, edges.first_edges[block] - 1, -1):
            chance = edges.chances[edge] * weights[edges.conditions[edge]]
            if chance > _NEGLIGIBLE:
                _add(work, edges.tails[edge] * width, work, edges.heads[edge] * width, width, chance, rewards[edge])
        for pair in range(slots.first_pairs[block], slots.first_pairs[block + 1]):
            _add(q, slots.first_slots[pair], work, edges.sources[pair] * width, width, 1.0, 0.0)


@inplace_kernel
def advance(
    edges: "Edges", slots: "Slots", weights: Floats, mass: Floats, later: Floats, crossing: Floats, work: Floats
) -> None:
    """Carry `mass[slot]` through a period into `later[slot]`, and add to `crossing[edge]` what takes each edge."""
    for block, width in enumerate(slots.widths):
        totals = edges.node_counts[block] * width  # where the nodes' sums begin
        _clear(work, totals + edges.node_counts[block])
        for pair in range(slots.first_pairs[block], slots.first_pairs[block + 1]):
            _add(work, edges.sources[pair] * width, mass, slots.first_slots[pair], width, 1.0, 0.0)
            for slot in range(slots.first_slots[pair], slots.first_slots[pair] + width):
                work[totals + edges.sources[pair]] += mass[slot]
        for edge in range(edges.first_edges[block], edges.first_edges[block + 1]):
            chance = edges.chances[edge] * weights[edges.conditions[edge]]
            total = chance * work[totals + edges.tails[edge]]
            if total > _NEGLIGIBLE:
                _add(work, edges.heads[edge] * width, work, edges.tails[edge] * width, width, chance, 0.0)
                work[totals + edges.heads[edge]] += total
                crossing[edge] += total
        for pair in range(slots.first_pairs[block], slots.first_pairs[block + 1]):
            if edges.sinks[pair] >= 0:
                _add(later, slots.first_slots[pair], work, edges.sinks[pair] * width, width, 1.0, 0.0)


@inline
def _clear(array: Floats, count: int) -> None:
    for entry in range(count):
        array[entry] = 0.0


@inline
def _add(target: Floats, to: int, source: Floats, at: int, width: int, factor: float, shift: float) -> None:
    first, other = np.uint64(to), np.uint64(at)  # unsigned indices need no test for wrapping round
    for entry in range(np.uint64(width)):
        target[first + entry] += factor * (source[other + entry] + shift)
