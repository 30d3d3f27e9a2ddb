"""The service times in a network's states, and the two sparse matrices by which they enter and leave the graph.

A state is a configuration with a histogram of times for each placement. States are in order of configuration, and
then of the histograms' ranks, with the last placement's changing fastest. A *slot* is likewise a pair of `graph.py`
with a histogram for the survivors in each placement.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym._support.time_limits import check_time
from qdp_gym.exact.ranking import StateSpace
from qdp_gym.families.network.exact.graph import TransitionGraph
from qdp_gym.families.network.exact.steps import Counts
from qdp_gym.families.network.services import DiscreteServices
from qdp_gym.policy.observations import Information

_KEPT_MATRICES = 2  # those of one period; where service times do not vary, every period has the same

_Rates = tuple[tuple[float, ...], ...]  # for each placement, a number for each bin


class Slots(NamedTuple):
    """Where the slots of each pair lie in a flat array."""

    widths: Ints  # [block]: the slots of each of its pairs
    first_pairs: Ints  # [block + 1]
    first_slots: Ints  # [pair + 1]


class Histograms:
    """The histograms of one placement. With "count" information the service is geometric, and they have one bin."""

    def __init__(self, services: DiscreteServices, servers: int, information: Information, repeats: bool) -> None:
        self._services, self._information, self._repeats = services, information, repeats
        self._bins = 1 if information == "count" else services.bins
        space = self._space = StateSpace(servers, 0, self._bins)
        self.all = np.concatenate(list(space.histograms(space.ranks)))
        self.ranks = [np.arange(space.ranks_below(busy), space.ranks_below(busy + 1)) for busy in range(servers + 1)]
        # A service that goes on has moved one bin along, which leaves the bin at one end empty.
        self._shift = {"count": 0, "elapsed": 1, "remaining": -1}[information]
        can_survive = (self.all[:, min(self._shift, 0)] == 0) | (self._shift == 0)
        self.surviving_ranks = [ranks[can_survive[ranks]] for ranks in self.ranks]

    def hazards(self, period: int) -> tuple[float, ...]:
        """[bin]: the probability that a service ends in this period."""
        if self._information == "count":
            return (min(1 / self._services.means[0], 1.0),)
        if self._information == "remaining":
            return (1.0,) + (0.0,) * (self._bins - 1)
        ages = np.arange(self._bins)
        pmfs = self._services.pmfs[self._rows(period - 1 - ages)]
        survival = tail_sums(pmfs)[ages, ages]
        return tuple(np.divide(pmfs[ages, ages], survival, out=np.ones(self._bins), where=survival > 0))

    def entries(self, period: int) -> tuple[float, ...]:
        """[bin]: the probability that a service that starts in this period joins it."""
        if self._information == "remaining":
            return tuple(self._services.pmfs[self._rows(period)])
        return (1.0,) + (0.0,) * (self._bins - 1)

    def _rows(self, periods: int | Ints) -> Ints:
        return np.asarray(self._services.rows.take(periods, mode="wrap" if self._repeats else "clip"))

    def endings(self, hazards: Sequence[float]) -> Callable[[int, int], sparse.coo_array]:
        """Return a function of (in service, survivors), which gives the transition [histogram, their histogram]."""
        count = len(self.all)
        matrix = sparse.eye_array(count, format="csr")
        for index in np.flatnonzero(hazards).tolist():
            before, ended = np.nonzero(np.arange(len(self.ranks)) <= self.all[:, [index]])
            after = self.all[before] - np.outer(ended, np.arange(self._bins) == index)
            trials, hazard = self.all[before, index], hazards[index]
            chances = comb(trials, ended) * hazard**ended * (1 - hazard) ** (trials - ended)
            matrix = matrix @ sparse.csr_array((chances, (before, self._space.rank(after))), shape=(count, count))
        matrix.eliminate_zeros()
        matrix = matrix[:, self._space.rank(np.roll(self.all, -self._shift, axis=1))]
        return lambda busy, survivors: matrix[self.ranks[busy]][:, self.surviving_ranks[survivors]].tocoo()

    def starts(self, entries: Sequence[float]) -> Callable[[int, int], sparse.coo_array]:
        """As `endings`, for the transpose of the transition from the survivors to all who are then in service."""
        successors = self._space.successors()
        before, index = np.nonzero(np.broadcast_to(entries, successors.shape))
        shape = len(self.all), len(self.all)
        one_more = sparse.csr_array((np.take(entries, index), (successors[before, index], before)), shape=shape)
        powers = [sparse.eye_array(len(self.all), format="csr")]
        for _ in self.ranks[1:]:
            powers.append(one_more @ powers[-1])
        return lambda busy, kept: powers[busy - kept][self.ranks[busy]][:, self.surviving_ranks[kept]].tocoo()


class ServiceTimes:
    """The numbering of states and slots, and the matrices [state, slot] between them.

    Attributes:
        first_states: [configuration + 1].
        slots: Where each pair's slots lie.
    """

    def __init__(self, transitions: TransitionGraph, placements: Sequence[Histograms]) -> None:
        self._placements = placements
        self._serving = [each.serving for each in transitions.configurations]
        sizes = [_product([each.ranks for each in placements], serving) for serving in self._serving]
        self.first_states = np.cumsum([0, *sizes])
        surviving = [each.surviving_ranks for each in placements]
        widths = np.array([_product(surviving, survivors) for survivors in transitions.survivors])
        blocks, self._configurations = transitions.pairs.T
        self.slots = Slots(
            widths, blocks.searchsorted(np.arange(len(widths) + 1)), np.append(0, widths[blocks].cumsum())
        )
        self._work = max((edges.node_counts * (widths + 1)).max() for edges, _ in transitions.graphs)
        self._alike: dict[tuple[Counts, Counts], list[int]] = defaultdict(list)
        for pair, (block, configuration) in enumerate(transitions.pairs.tolist()):
            self._alike[self._serving[configuration], transitions.survivors[block]].append(pair)
        self._matrix = lru_cache(_KEPT_MATRICES)(self._joint_matrix)

    def endings(self, period: int) -> sparse.csr_array:
        """[state, slot]: the probability of each set of survivors, once the period's services have ended."""
        return self._matrix(Histograms.endings, tuple(each.hazards(period) for each in self._placements))

    def starts(self, period: int) -> sparse.csr_array:
        """[state, slot]: the probability of each next state, once the period's new services have their times."""
        return self._matrix(Histograms.starts, tuple(each.entries(period) for each in self._placements))

    def histograms(self, configuration: int, placements: Sequence[int]) -> Ints:
        """[state, bin]: the histograms of these `placements` side by side, in each state of a configuration."""
        ranks = [each.ranks[busy] for each, busy in zip(self._placements, self._serving[configuration], strict=True)]
        counts = [len(each) for each in ranks]
        columns = [
            self._placements[p].all[np.tile(ranks[p].repeat(math.prod(counts[p + 1 :])), math.prod(counts[:p]))]
            for p in placements
        ]
        return np.hstack([np.empty((math.prod(counts), 0), np.int64), *columns])

    def workspace(self) -> Floats:
        """Room for the kernels to work in."""
        return np.empty(self._work)

    def _joint_matrix(
        self, factory: Callable[[Histograms, Sequence[float]], Callable[[int, int], sparse.coo_array]], rates: _Rates
    ) -> sparse.csr_array:
        """Placements are independent, so each pair has the Kronecker product of their matrices."""
        factors = [lru_cache(None)(factory(each, rate)) for each, rate in zip(self._placements, rates, strict=True)]
        parts: list[tuple[Floats, Ints, Ints]] = []
        for (serving, survivors), pairs in self._alike.items():
            check_time()
            chances, rows, columns = np.ones(1), np.zeros(1, np.int64), np.zeros(1, np.int64)
            for factor, busy, kept in zip(factors, serving, survivors, strict=True):
                if busy:
                    matrix = factor(busy, kept)
                    chances = np.multiply.outer(chances, matrix.data).ravel()
                    rows = np.add.outer(rows * matrix.shape[0], matrix.row).ravel()
                    columns = np.add.outer(columns * matrix.shape[1], matrix.col).ravel()
            states = np.add.outer(self.first_states[self._configurations[pairs]], rows)
            slots = np.add.outer(self.slots.first_slots[pairs], columns)
            parts.append((np.tile(chances, len(pairs)), states.ravel(), slots.ravel()))
        chances, states, slots = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((chances, (states, slots)), shape=(self.first_states[-1], self.slots.first_slots[-1]))


def _product(ranks: Sequence[Sequence[Ints]], counts: Counts) -> int:
    return math.prod(len(each[count]) for each, count in zip(ranks, counts, strict=True))
