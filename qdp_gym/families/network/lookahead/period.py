"""One period of a network in discrete time, for many states and scenarios at once, in numbers of customers.

The steps are those of docs/reference/network.md. An observation does not say who came first, so classes of equal
priority go in the file's order in half of the scenarios, and in the opposite order in the rest. Arrays end in
[scenario, state].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.network.lookahead.penalties import Penalties
from qdp_gym.families.network.lookahead.scenarios import Scenarios, Singles, transfer_chances
from qdp_gym.families.network.problem import NetworkProblem


class Opening(NamedTuple):
    """A network once services have ended and held customers have moved (steps 1 to 3), which no action affects."""

    reward: Singles
    places: Singles  # [station]: those that are free
    idle: Singles  # [station]: free servers
    waiting: Singles  # [class]
    seeking: Singles  # [class]: transfers who have no place yet
    held: Singles  # [hold link]

    def of_states(self, states: Ints) -> "Opening":
        """The same for some of the states."""
        return Opening(*(each.take(states, axis=-1) for each in self))


class PeriodModel:
    """Plays one period of a network under its `scenarios`, with `penalties` on losses besides their costs."""

    def __init__(self, problem: NetworkProblem, period: int, scenarios: Scenarios, penalties: Penalties) -> None:
        self.penalties = penalties
        self._problem = problem
        self._topology = topology = problem._topology
        self._layout = problem._layout("count")
        self._servers = problem._servers[period]
        self._scenarios = scenarios
        self._menus = [np.array(control.menu, dtype=np.float32) for control in topology.controls]
        self._class_controls = {c.customer_class: at for at, c in enumerate(topology.controls) if c.kind != "overflow"}
        classes = range(len(problem.classes))
        orders = [
            sorted(each, key=lambda k: (topology.home[k], topology.priority[k])) for each in (classes, classes[::-1])
        ]
        halves = slice(scenarios.size // 2), slice(scenarios.size // 2, None)
        self._orders = [(slice(None), orders[0])] if orders[0] == orders[1] else list(zip(halves, orders, strict=True))
        self._has_transfers = topology.routing.any(axis=0) & ~topology.holds
        self._blocking_costs = (penalties.blocking + [each.costs.blocking for each in problem.classes]).tolist()
        self._has_arrivals = problem._arrivals[period] > 0

    def open(self, observations: Floats, ending: Singles) -> Opening:
        """Play steps 1 to 3, in which `ending[placement]` services end."""
        problem, topology, layout = self._problem, self._topology, self._layout
        columns = observations[:, : layout.width].T.astype(np.float32)[:, None].repeat(self._scenarios.size, axis=1)
        _, count, waiting, _, held = np.split(columns, [layout.count, layout.waiting, layout.in_service, layout.held])
        reward = self._pay_for_waiting(count, waiting, held)
        for placement, (_, station) in enumerate(topology.placements):
            count[station] -= ending[placement]
        seeking = self._route(ending, count, waiting, held)
        limits = self._servers + [station.buffer for station in problem.stations]
        self._move_held(limits.tolist(), count, waiting, held)
        idle = self._servers.astype(np.float32)[:, None, None] - count
        for k, station in enumerate(topology.home):
            idle[station] += waiting[k]
        places = limits.astype(np.float32)[:, None, None] - count
        return Opening(reward, np.maximum(places, 0), np.maximum(idle, 0), waiting, seeking, held)

    def close(self, opening: Opening, actions: Ints) -> tuple[Singles, Singles]:
        """Play steps 4 to 7 under `actions` [state, control].

        Returns the period's reward, and the numbers who start in each placement followed by those who wait by class.
        """
        placements = len(self._topology.placements)
        outcome = np.empty((placements + len(opening.waiting), *opening.reward.shape), np.float32)
        outcome[placements:] = opening.waiting
        reward = opening.reward.copy()
        for part, order in self._orders:
            started, waiting = outcome[:placements, part], outcome[placements:, part]
            self._allocate(opening, actions, part, order, started, waiting, reward[part])
        return reward, outcome

    def _pay_for_waiting(self, count: Singles, waiting: Singles, held: Singles) -> Singles:
        """Also remove the mean number who abandon, as if patience were exponential."""
        problem = self._problem
        reward: Singles = np.zeros_like(count[0])
        for link, (k, _) in enumerate(self._topology.hold_links):
            reward -= problem.classes[k].costs.waiting * held[link]
        for k, each in enumerate(problem.classes):
            reward -= each.costs.waiting * waiting[k]
            if each.patience and problem.clock:
                hazard = 1 / max(each.patience.mean(problem.clock), 1e-9)
                abandoning = float(1 - (1 - each.patience.at_once) * np.exp(-hazard)) * waiting[k]
                reward -= float(each.costs.abandonment + self.penalties.abandonment[k]) * abandoning
                waiting[k] -= abandoning
                count[self._topology.home[k]] -= abandoning
        return reward

    def _route(self, ending: Singles, count: Singles, waiting: Singles, held: Singles) -> Singles:
        """Send those whose services end to their next classes. Returns the transfers who must seek a place."""
        topology = self._topology
        seeking = np.zeros_like(waiting)
        unrouted = ending.copy()
        for transfer, (placement, k, _) in enumerate(transfer_chances(self._problem)):
            moving = self._scenarios.moving(transfer, unrouted[placement])
            unrouted[placement] -= moving
            station = topology.placements[placement][1]
            if not topology.holds[k]:
                seeking[k] += moving
                continue
            count[station] += moving
            if station == topology.home[k]:
                waiting[k] += moving
            else:
                held[topology.hold_links.index((k, station))] += moving
        return seeking

    def _move_held(self, limits: Sequence[int], count: Singles, waiting: Singles, held: Singles) -> None:
        topology = self._topology

        def turn(link: int) -> tuple[int, int]:
            k = topology.hold_links[link][0]
            return topology.downstream_first.index(topology.home[k]), topology.priority[k]

        for link in sorted(range(len(held)), key=turn):
            k, upstream = topology.hold_links[link]
            station = topology.home[k]
            moving = np.clip(limits[station] - count[station], 0, held[link])
            held[link] -= moving
            count[upstream] -= moving
            count[station] += moving
            waiting[k] += moving

    def _allocate(
        self,
        opening: Opening,
        actions: Ints,
        part: slice,
        order: Sequence[int],
        started: Singles,
        waiting: Singles,
        reward: Singles,
    ) -> None:
        """Fill `started` and update `waiting` and `reward`, for the `part` of the scenarios that have this `order`."""
        topology = self._topology
        places, idle = opening.places[:, part].copy(), opening.idle[:, part].copy()
        unplaced: list[list[tuple[Singles, Singles | float]]] = [[] for _ in order]  # each with what it would pay
        for k in order:
            free = places[topology.home[k]]
            for seeking, reserve, payment in self._seekers(k, opening, actions, part):
                placed = np.minimum(seeking, free if reserve is None else np.maximum(free - reserve, 0))
                free -= placed
                waiting[k] += placed
                if isinstance(payment, np.ndarray) or payment:
                    reward += payment * placed
                unplaced[k].append((seeking - placed, payment))
            np.minimum(waiting[k], idle[topology.home[k]], out=started[k])
            idle[topology.home[k]] -= started[k]
            waiting[k] -= started[k]
        for placement, route in enumerate(topology.routes, len(order)):
            k = route.customer_class
            allowed = idle[route.station].copy()
            if route.control >= 0:
                np.minimum(allowed, self._menus[route.control][actions[:, route.control]], out=allowed)
            started[placement] = allowed
            # One without a place takes that of a waiting customer who goes, so the queue shortens only after them.
            for queue, payment in (*unplaced[k], (waiting[k], 0.0)):
                going = np.minimum(queue, allowed)
                queue -= going
                allowed -= going
                reward += (payment - route.cost) * going
            started[placement] -= allowed
            idle[route.station] -= started[placement]
        for cost, groups in zip(self._blocking_costs, unplaced, strict=True):
            for lost, _ in groups if cost else ():
                reward -= cost * lost

    def _seekers(
        self, k: int, opening: Opening, actions: Ints, part: slice
    ) -> list[tuple[Singles, Singles | None, Singles | float]]:
        """A class's transfers and then its outside arrivals: how many, the places reserved from them, and their pay."""
        groups: list[tuple[Singles, Singles | None, Singles | float]] = []
        if self._has_transfers[k]:
            groups.append((opening.seeking[k, part], None, 0.0))
        if not self._has_arrivals[k]:
            return groups
        arrivals, reward = self._scenarios.arriving(k, None)[part], self._problem.classes[k].reward
        if (control := self._class_controls.get(k)) is None:
            return [*groups, (arrivals, None, reward)]
        chosen = actions[:, control]
        setting = self._menus[control][chosen]
        match self._topology.controls[control].kind:
            case "quotas":
                return [*groups, (np.minimum(arrivals, setting), None, reward)]
            case "prices":
                return [*groups, (self._scenarios.arriving(k, chosen)[part], None, reward + setting)]
            case _:
                return [*groups, (arrivals, setting, reward)]
