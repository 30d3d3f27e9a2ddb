"""The transition of a network over one period."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import cast

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact.dynamics import Period
from qdp_gym.families.network.exact import kernels
from qdp_gym.families.network.exact.census import Census
from qdp_gym.families.network.exact.demand import JointDemand
from qdp_gym.families.network.exact.graph import TransitionGraph
from qdp_gym.families.network.exact.steps import Configuration, Steps
from qdp_gym.families.network.exact.times import Histograms, ServiceTimes
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.services import DiscreteServices
from qdp_gym.policy.observations import Information


@lru_cache(1)  # several policies are usually scored on one problem in a row
def _transitions_of(problem: NetworkProblem) -> tuple[TransitionGraph, Ints]:
    """The transitions from empty, with a graph for each distinct row of servers, and the graph of each period."""
    rows, graph_of = np.unique(problem._servers, axis=0, return_inverse=True)
    lines = ((),) * len(problem.stations)
    empty = Configuration((0,) * len(problem._topology.placements), lines, lines)
    return TransitionGraph(problem, [Steps(problem, row) for row in rows.tolist()], [empty]), graph_of.ravel()


class NetworkPeriod(Period):
    """A network's `Period`. Its z is a level of demand with a configuration, and the level changes more slowly.

    A period's flows are the `transitions.flows`, and then for each class the outside arrivals, those of them who seek
    a place, and the revenue.

    Args:
        problem: The network.
        information: For each class, what a state holds of its service times.
    """

    def __init__(self, problem: NetworkProblem, information: Sequence[Information]) -> None:
        self._problem = problem
        self._information = information
        self.transitions, self._graph_of = _transitions_of(problem)
        services = cast(Sequence[DiscreteServices], problem._services)
        self.placements = [
            Histograms(services[k], problem.stations[j].most_servers, information[k], problem.cycles > 1)
            for k, j in problem._topology.placements
        ]
        self._times = ServiceTimes(self.transitions, self.placements)
        self._levels, self._level_pmf = problem.demand_levels
        sizes = np.diff(self._times.first_states)
        self.counts = frozen(np.arange(len(self._levels) * len(sizes)).repeat(np.tile(sizes, len(self._levels))))
        self.position_count = len(self.counts)
        self.positions = frozen(np.arange(self.position_count))
        self.start = np.outer(self._level_pmf, np.arange(sizes.sum()) == 0).ravel()
        self._demand = JointDemand(problem, self.transitions)
        census = Census.of(problem._topology, self.transitions.configurations)
        self.census = Census(*(np.tile(counts, (len(self._levels), 1)) for counts in census))

    @override
    def histograms(self) -> Iterator[Ints]:
        if len(set(self._information)) > 1:
            raise ProblemError(
                "this chain leaves out the times of geometric services, so it has no whole observations; "
                'evaluate(problem, policy, by="exact") picks a chain that fits'
            )
        return self.times()

    def times(self) -> Iterator[Ints]:
        """Yield the histograms of the classes that are not just counted, in chunks [state, bin]."""
        timed = [p for p, (k, _) in enumerate(self._problem._topology.placements) if self._information[k] != "count"]
        for z in range(len(self.census.stations)):
            yield self._times.histograms(z % len(self.transitions.configurations), timed)

    def by_configuration(self, pmf: Floats) -> list[Floats]:
        """Split a pmf [state] into one for each configuration, whatever the level of demand."""
        return np.split(pmf.reshape(len(self._levels), -1).sum(axis=0), self._times.first_states[1:-1])

    def named_flows(self, flows: Floats) -> dict[str, Floats]:
        """Split `flows` [period, flow] into arrays by name, each [period, class or placement or route]."""
        topology = self._problem._topology
        widths = dict.fromkeys(("admitted", "transfers", "lost", "waited", "held"), len(topology.home))
        widths |= {"served": len(topology.placements), "overflowed": len(topology.routes)}
        named = {name: np.zeros((len(flows), width)) for name, width in widths.items()}
        for (name, index), column in zip(self.transitions.flows, flows.T, strict=False):
            named[name][:, index] = column
        by_class = np.split(flows[:, len(self.transitions.flows) :], 3, axis=1)
        return named | dict(zip(("arrivals", "seeking", "revenue"), by_class, strict=True))

    @override
    def expect(self, period: int, values: Floats) -> Floats:
        t = period % self._problem.horizon
        edges, flows = self.transitions.graphs[self._graph_of[t]]
        by_level = values.reshape(len(self._levels), -1)
        if chance := self._chance_of_redrawing(period):
            by_level = (1 - chance) * by_level + chance * self._level_pmf @ by_level
        work = self._times.workspace()
        q_values = []
        for level, next_values in zip(self._levels, by_level, strict=True):
            weights, _, seeking = self._demand.at(t, level)
            later = next_values @ self._times.starts(period)
            q = np.repeat(-seeking @ self._demand.blocking[:, None], len(later), axis=1)
            for action, rates in enumerate(self._demand.rates):
                kernels.expect(edges, self._times.slots, weights[action], flows @ rates, later, q[action], work)
            q_values.append(self._times.endings(period) @ q.T)
        return np.concatenate(q_values)

    @override
    def advance(self, period: int, mass: Floats) -> tuple[Floats, Floats]:
        by_level = zip(self._levels, np.split(mass, len(self._levels)), strict=True)
        pmfs, flows = zip(*(self._advance(period, level, part) for level, part in by_level), strict=True)
        pmf = np.array(pmfs)
        if chance := self._chance_of_redrawing(period):
            pmf = (1 - chance) * pmf + chance * np.outer(self._level_pmf, sum(pmfs))
        return pmf.ravel(), np.sum(flows, axis=0)

    def _advance(self, period: int, level: float, mass: Floats) -> tuple[Floats, Floats]:
        t = period % self._problem.horizon
        edges, flows = self.transitions.graphs[self._graph_of[t]]
        weights, arrivals, seeking = self._demand.at(t, level)
        shares = np.ones(len(mass)) @ mass
        taken = np.flatnonzero(shares)
        by_slot = np.ascontiguousarray((self._times.endings(period).T @ mass[:, taken]).T)
        later = np.zeros(self._times.slots.first_slots[-1])
        work = self._times.workspace()
        totals = np.zeros(self._demand.rates.shape)
        for action, slots in zip(taken, by_slot, strict=True):
            crossing = np.zeros(len(edges.tails))
            kernels.advance(edges, self._times.slots, weights[action], slots, later, crossing, work)
            totals[action] = crossing @ flows
        revenue = (totals @ self._demand.admissions * self._demand.payments).sum(axis=0)
        period_flows = [totals.sum(axis=0), shares @ arrivals, shares @ seeking, revenue]
        return self._times.starts(period) @ later, np.concatenate(period_flows)

    def _chance_of_redrawing(self, period: int) -> float:
        """The probability that a level of demand is drawn after this period."""
        span = self._problem._level_periods
        return 1 - self._problem.demand.persistence if span and (period + 1) % span == 0 else 0.0
