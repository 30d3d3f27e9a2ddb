"""One step of a whole network, at one level of demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdp_gym.families.network.qplex import operations
from qdp_gym.families.network.qplex.discretisation import TimeSteps
from qdp_gym.families.network.qplex.operations import excess, least, mean, total
from qdp_gym.families.network.qplex.station import StationOperations
from qdp_gym.families.network.qplex.tape import Traced


class StepResult(NamedTuple):
    """What one step leads to.

    Attributes:
        states: [station]: the state at its end.
        pmfs: [station][stage, action, m]: the pmfs of those who sought a place.
        rooms: [station][stage, action, room]: the joint pmfs of the action and the places that were open to them.
        from_queue: [route]: the mean number who overflowed after taking a place.
        placeless: [route]: the mean number who overflowed without having found one.
    """

    states: list[Traced]
    pmfs: list[Traced]
    rooms: list[Traced]
    from_queue: list[Traced]
    placeless: list[Traced]


class NetworkStep:
    """Carries the stations' states through steps 2 to 7 of a period, as docs/reference/network.md lists them."""

    def __init__(self, steps: TimeSteps, stations: Sequence[StationOperations]) -> None:
        self._topology = steps.problem._topology
        self._stations = stations
        self._most = sum(station.counts for station in stations)
        # For each class, the stations that send it transfers, with the probability that each label is or becomes one.
        self._sources = {
            stage.customer_class: [
                (j, weights + source.columns.marking(source.columns.held_for(stage.customer_class)))
                for j, source in enumerate(stations)
                if source is not station and (weights := source.columns.finishing(stage.customer_class)).any()
            ]
            for station in stations
            for stage in station.stages
            if stage.kind != "outside"
        }
        self._held = [{k: each.columns.held_for(k) for _, k in each.columns.held} for each in stations]
        odds = steps.impatience
        self._abandoning = [(odds / (1 + odds))[each.columns.classes[: each.columns.own]] for each in stations]

    def __call__(self, states: Sequence[Traced], step: int, level: int) -> StepResult:
        """Take a step from the `states`, whose columns of actions have been filled."""
        result = self._admitted(states, step, level)
        placeless: dict[int, Traced] = {}
        for route in range(len(self._topology.routes)):
            self._overflow(result, route, placeless, step)
        for j, (station, chances) in enumerate(zip(self._stations, self._abandoning, strict=True)):
            if chances.any():
                state = result.states[j]
                result.states[j] = station.thinned(state, np.arange(len(chances)), state.tape.leaf(chances), step)
        return result

    def _admitted(self, states: Sequence[Traced], step: int, level: int) -> StepResult:
        """Departures, transfers, outside arrivals and starts, at the stations downstream first."""
        stations = self._stations
        inflows = {
            k: total([stations[j].outflow(states[j], stations[j].in_service(step)[0], w) for j, w in own], self._most)
            for k, own in self._sources.items()
        }
        moving: dict[int, Traced] = {}  # for each class that holds, the chance that a transfer into it finds a place
        outcomes = {}
        for j in self._topology.downstream_first:
            station = stations[j]
            state = operations.relabelled(states[j], *station.columns.ageing)
            for k, columns in self._held[j].items():
                state = operations.leaving(state, columns, moving[k])
            pmfs = station.seeking(state.tape.leaf(station.pmfs[level][step]), inflows)
            state, rooms = station.advanced(state, pmfs, step)
            for position, (k, kind) in enumerate(station.stages):
                if kind == "held":
                    moving[k] = mean(least(inflows[k], rooms[position, 0])) / mean(inflows[k])
            outcomes[j] = state, pmfs, rooms
        later, all_pmfs, all_rooms = map(list, zip(*(outcomes[j] for j in range(len(stations))), strict=True))
        return StepResult(later, all_pmfs, all_rooms, [], [])

    def _overflow(self, result: StepResult, route: int, placeless: dict[int, Traced], step: int) -> None:
        """Update the `result`, and the pmf of the class's `placeless` customers, for one route.

        When a waiting customer goes, one without a place takes theirs. That is as if those without a place went first.
        """
        k, target = self._topology.routes[route][:2]
        home = self._topology.home[k]
        origin, states = self._stations[home], result.states
        if k not in placeless:
            own = [position for position, stage in enumerate(origin.stages) if stage.customer_class == k]
            refused = [excess(result.pmfs[home][position], result.rooms[home][position]) for position in own]
            placeless[k] = total(refused or [states[home].tape.leaf(np.ones(1))], self._most)
        position = origin.columns.classes.index(k)
        demands = [placeless[k]]
        if origin.counts - 1 > origin.servers.min():
            weights = origin.columns.marking(origin.columns.waiting_in(k))
            demands.append(origin.outflow(states[home], origin.in_queue(step)[0], weights))
        states[target], supply = self._stations[target].receiving(
            states[target], route, total(demands, self._most), step
        )
        result.placeless.append(mean(least(placeless[k], supply)))
        if len(demands) > 1:
            result.from_queue.append(mean(least(demands[1], excess(supply, placeless[k]))))
            chance = result.from_queue[-1] / mean(demands[1])
            states[home] = origin.thinned(states[home], np.array([position]), chance, step)
        else:
            result.from_queue.append(supply.tape.leaf(np.zeros(())))
        placeless[k] = excess(placeless[k], supply)
