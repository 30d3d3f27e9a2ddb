"""The transitions of one period as a directed acyclic graph, whose nodes are the moments between its steps.

A *pair* is a configuration together with the number of *survivors* in each placement, whose services go on from one
period to the next. Each path leads from a pair to another with the same survivors, so the graph falls into one *block*
for each vector of survivors. Paths that reach the same moment share the rest of their way, which keeps the graph small.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.memory import require_memory
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.network.exact.sizes import BYTES_PER_EDGE
from qdp_gym.families.network.exact.steps import ALWAYS, Condition, Configuration, Counts, Flow, Moment, Steps
from qdp_gym.families.network.problem import NetworkProblem

_Key = TypeVar("_Key", bound=Hashable)
_Pair = tuple[Configuration, Counts]


class Numbering(dict[_Key, int], Generic[_Key]):
    """Numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: _Key) -> int:
        number = self[key] = len(self)
        return number


class Edges(NamedTuple):
    """A graph as arrays. Nodes are numbered within their block, and a block's edges are in topological order."""

    first_edges: Ints  # [block + 1]
    node_counts: Ints  # [block]
    tails: Ints  # [edge]: the node that it leaves
    heads: Ints
    chances: Floats
    conditions: Ints  # [edge]: a position in `TransitionGraph.conditions`
    sources: Ints  # [pair]: the node at which it begins a period
    sinks: Ints  # [pair]: the node at which it ends one, or -1


class TransitionGraph:
    """The configurations that can be reached from the `first` ones, and the graphs that lead from one to another.

    Attributes:
        configurations: They begin with the `first` ones.
        survivors: Those of each block.
        pairs: [pair, 2]: its block and its configuration, in that order.
        conditions: The events on which edges depend.
        flows: The quantities that edges count.
        graphs: For each kind of period in `steps`, its edges and their flows [edge, flow].
    """

    def __init__(self, problem: NetworkProblem, steps: Sequence[Steps], first: Sequence[Configuration]) -> None:
        conditions: Numbering[Condition] = Numbering()
        flows: Numbering[Flow] = Numbering()
        builders = [_Builder(each, conditions, flows) for each in steps]
        found = Numbering(zip(first, itertools.count()))
        blocks: Numbering[Counts] = Numbering()
        can_survive = [problem._services[k].bins > 1 for k, _ in problem._topology.placements]
        pairs: list[_Pair] = []
        explored = 0
        while unexplored := list(itertools.islice(found, explored, None)):
            explored = len(found)
            new = [(each, survivors) for each in unexplored for survivors in _survivors(each.serving, can_survive)]
            pairs += new
            for builder in builders:
                for configuration in builder.extend(new, blocks):
                    if not configuration.marks or any(configuration.marks):  # a drain ends with its last mark
                        found.setdefault(configuration, len(found))
        pairs.sort(key=lambda pair: blocks[pair[1]])
        self.configurations = list(found)
        self.survivors = list(blocks)
        self.pairs = np.array([(blocks[survivors], found[each]) for each, survivors in pairs])
        self.conditions = list(conditions)
        self.flows = list(flows)
        self.graphs = [builder.finish(pairs, len(blocks)) for builder in builders]


def _survivors(serving: Counts, can_survive: Sequence[bool]) -> Iterator[Counts]:
    return itertools.product(*(range(count * can + 1) for count, can in zip(serving, can_survive, strict=True)))


class _Builder:
    """Grows the graph of one kind of period, breadth first."""

    def __init__(self, steps: Steps, conditions: Numbering[Condition], flows: Numbering[Flow]) -> None:
        self._first_moment = steps.first_moment
        self._steps = steps.in_order()
        self._conditions = conditions
        self._flows = flows
        self._sources: dict[_Pair, int] = {}
        self._nodes: list[dict[Moment, int]] = [{} for _ in self._steps]  # after each step
        self._blocks: list[int] = []  # [node]
        self._edges: list[tuple[int, int, int, float, int]] = []  # step, tail, head, chance, condition
        self._amounts: list[tuple[int, int, int]] = []  # edge, flow, amount

    def extend(self, pairs: Sequence[_Pair], blocks: Numbering[Counts]) -> list[Configuration]:
        """Add all paths from these pairs, and return the configurations at their new ends."""
        frontier = []
        for pair in pairs:
            self._sources[pair] = self._new_node(blocks[pair[1]])
            frontier.append((self._first_moment(*pair), self._sources[pair]))
        for step in range(len(self._steps)):
            frontier = [reached for moment, node in frontier for reached in self._expand(step, moment, node)]
            require_memory(BYTES_PER_EDGE * len(self._edges), "the graph of the exact chain's transitions")
        return [moment.configuration for moment, _ in frontier]

    def _expand(self, step: int, moment: Moment, tail: int) -> Iterator[tuple[Moment, int]]:
        """Add the edges of one step from one node, and yield the moments that are new."""
        check_time()
        nodes = self._nodes[step]
        outcomes = list(self._steps[step](moment))
        for after, flows, chance, condition in outcomes:
            head = nodes.get(after)
            if head is None:
                is_certain = len(outcomes) == 1 and condition == ALWAYS and not flows  # so it needs no node of its own
                head = nodes[after] = tail if is_certain else self._new_node(self._blocks[tail])
                yield after, head
            if head != tail:
                self._amounts += [(len(self._edges), self._flows[flow], amount) for flow, amount in flows]
                self._edges.append((step, tail, head, chance, self._conditions[condition]))

    def _new_node(self, block: int) -> int:
        self._blocks.append(block)
        return len(self._blocks) - 1

    def finish(self, pairs: Sequence[_Pair], block_count: int) -> tuple[Edges, sparse.csr_array]:
        """The edges and their flows, for pairs that are in order of block."""
        blocks = np.array(self._blocks)
        node_counts = np.bincount(blocks, minlength=block_count)
        within = np.empty_like(blocks)
        within[blocks.argsort(kind="stable")] = np.arange(len(blocks))
        within -= (node_counts.cumsum() - node_counts)[blocks]

        table = np.array(self._edges).reshape(-1, 5)
        steps, tails, heads, _, conditions = table.astype(np.int64).T
        order = np.lexsort((steps, blocks[tails]))
        ends = {(moment.configuration, moment.survivors): within[node] for moment, node in self._nodes[-1].items()}
        edges = Edges(
            first_edges=blocks[tails[order]].searchsorted(np.arange(block_count + 1)),
            node_counts=node_counts,
            tails=within[tails[order]],
            heads=within[heads[order]],
            chances=table[order, 3],
            conditions=conditions[order],
            sources=within[[self._sources[pair] for pair in pairs]],
            sinks=np.array([ends.get(pair, -1) for pair in pairs]),
        )
        edge, flow, amount = np.array(self._amounts, dtype=np.int64).reshape(-1, 3).T
        flows = sparse.csr_array((amount.astype(np.float64), (edge, flow)), shape=(len(table), len(self._flows)))
        return edges, flows[order]
