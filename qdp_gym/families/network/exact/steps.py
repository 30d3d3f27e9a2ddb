"""One period of a network as a sequence of steps, each with a short list of outcomes.

The steps follow the customers but not their service times, which matter only through the number of services that end.
They are the steps of docs/reference/network.md, split so that each involves one random draw or one control.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.topology import holds_of

_ROUNDING = 1e-12  # a probability of leaving that is only rounding error

Counts = tuple[int, ...]
Lines = tuple[Counts, ...]  # for each station, a line in the order in which it will move
Flow = tuple[str, int]  # a name, and the class, placement or route that it is for


class Configuration(NamedTuple):
    """Where the customers are at the start of a period."""

    serving: Counts  # [placement]
    queues: Lines  # the classes of those who wait
    held: Lines  # the positions in `holds_of` of those who are held upstream for each station
    marks: Counts = ()  # while the network drains, the marked who wait in each class, and then who are held for each


class Moment(NamedTuple):
    """Where the customers are between two steps."""

    survivors: Counts  # [placement]: the services that go on from the last period
    serving: Counts
    queues: Lines
    held: Lines
    ended: Counts  # [placement]: those who have yet to draw a next class
    holding: Counts  # [entry of `holds_of`]: those who drew a class that holds, and have yet to join a line
    transfers: Counts  # [class]: other transfers who have no place
    outside: Counts  # [class]: outside arrivals who have no place, as far as they might overflow
    reserves: Counts  # [class]: the reserve that applies to those arrivals
    earlier: Counts  # [class]: those who have waited since an earlier period
    held_earlier: Counts  # [class]: those who have been held for it since an earlier period
    turns: Counts = ()  # the classes of one priority that have yet to take places

    @property
    def configuration(self) -> Configuration:
        """The next period's, if this moment follows the last step."""
        return Configuration(self.serving, self.queues, self.held, self.earlier + self.held_earlier)


class Condition(NamedTuple):
    """An event whose probability depends on the period and the action.

    The `control` is at `position` in its menu, and `arrivals` of a class seek a place. A -1 leaves that part out.
    """

    control: int = -1
    position: int = -1
    customer_class: int = -1
    arrivals: int = 0
    or_more: bool = False


ALWAYS = Condition()


class Branch(NamedTuple):
    """The result of a step. Its probability is `chance` times that of the `condition`."""

    moment: Moment
    flows: Sequence[tuple[Flow, int]] = ()
    chance: float = 1.0
    condition: Condition = ALWAYS


Step = Callable[[Moment], Iterable[Branch]]


class Steps:
    """The steps of a period in which the stations have these numbers of `servers`. For `drains`, see `drain.py`."""

    def __init__(self, problem: NetworkProblem, servers: Sequence[int], drains: bool = False) -> None:
        self._drains = drains
        topology = self._topology = problem._topology
        self._servers = servers
        self._places = [count + station.buffer for count, station in zip(servers, problem.stations, strict=True)]
        self._home: list[int] = topology.home.tolist()
        self._priority: list[int] = topology.priority.tolist()
        self._has_arrivals = [not drains and means.any() for means in problem._arrivals.T]
        self._served_at = [[p for p, (_, j) in enumerate(topology.placements) if j == at] for at in range(len(servers))]
        self._routes = [[route for route in topology.routes if route[0] == k] for k in range(len(self._home))]
        controls = () if drains else topology.controls
        self._reserves = {each.customer_class: c for c, each in enumerate(controls) if each.kind == "reserves"}
        self._holds = holds_of(topology)
        self._held_at = [topology.placements[placement][1] for _, placement in self._holds]

    def first_moment(self, configuration: Configuration, survivors: Counts) -> Moment:
        """The moment at which all services but those of the `survivors` have ended."""
        serving, queues, held, marks = configuration
        ended = tuple(before - after for before, after in zip(serving, survivors, strict=True))
        earlier = tuple(queues[j].count(k) for k, j in enumerate(self._home))
        becoming = [self._holds[entry][0] for line in held for entry in line]
        held_earlier = tuple(map(becoming.count, range(len(earlier))))
        if self._drains:
            earlier, held_earlier = marks[: len(earlier)], marks[len(earlier) :]
        none, holding = (0,) * len(earlier), (0,) * len(self._holds)
        return Moment(survivors, survivors, queues, held, ended, holding, none, none, none, earlier, held_earlier)

    def in_order(self) -> list[Step]:
        """The steps. After the last, a moment holds only its `survivors` and the next configuration."""
        topology = self._topology
        steps: list[Step] = [partial(self._draw_next_classes, p) for p in range(len(topology.placements))]
        lines = defaultdict(list)
        for entry, (k, _) in enumerate(self._holds):
            lines[self._home[k], self._priority[k], self._held_at[entry] == self._home[k]].append(entry)
        steps += [partial(self._line_up, entries) for entries in lines.values()]
        steps.append(self._move_held)
        seekers = defaultdict(list)
        for k, j in enumerate(self._home):
            if self._has_arrivals[k] or (topology.routing[:, k].any() and not topology.holds[k]):
                seekers[j, self._priority[k]].append(k)
        for _, classes in sorted(seekers.items()):
            steps += [partial(self._next_turn, tuple(classes))] * len(classes)
        steps.append(self._start_services)
        routes = [index for index, route in enumerate(topology.routes) if route.control < 0 or not self._drains]
        return [*steps, *(partial(self._overflow, index) for index in routes), self._lose]

    def _draw_next_classes(self, placement: int, moment: Moment) -> Iterator[Branch]:
        ended = moment.ended[placement]
        if not ended:
            yield Branch(moment)
            return
        k, _ = self._topology.placements[placement]
        row = self._topology.routing[k]
        classes = row.nonzero()[0].tolist()
        rest = _changed(moment.ended, placement, -ended)
        for counts, chance in _multinomial(ended, row[classes].tolist()):
            holding, transfers = moment.holding, moment.transfers
            flows = [(("served", placement), ended)]
            for becoming, count in zip(classes, counts, strict=True):
                flows.append((("transfers", becoming), count))
                if self._topology.holds[becoming]:
                    holding = _changed(holding, self._holds.index((becoming, placement)), count)
                else:
                    transfers = _changed(transfers, becoming, count)
            yield Branch(moment._replace(ended=rest, holding=holding, transfers=transfers), flows, chance)

    def _line_up(self, entries: Sequence[int], moment: Moment) -> Iterator[Branch]:
        """Transfers of one priority for one station join its queue, or the line of those held, in a random order."""
        home = self._home[self._holds[entries[0]][0]]
        holding = tuple(0 if entry in entries else count for entry, count in enumerate(moment.holding))
        orders = list(_arrangements({entry: moment.holding[entry] for entry in entries}))
        for order in orders:
            if self._held_at[entries[0]] == home:
                queue = self._joined(moment.queues[home], [self._holds[entry][0] for entry in order])
                lined = moment._replace(holding=holding, queues=_replaced(moment.queues, home, queue))
            else:
                line = sorted(moment.held[home] + order, key=lambda entry: self._priority[self._holds[entry][0]])
                lined = moment._replace(holding=holding, held=_replaced(moment.held, home, tuple(line)))
            yield Branch(lined, (), 1 / len(orders))

    def _move_held(self, moment: Moment) -> Iterator[Branch]:
        flows = []
        earlier = list(moment.held_earlier)
        for j in self._topology.downstream_first:
            if line := moment.held[j]:
                free = self._free_places(moment, j)
                classes = [self._holds[entry][0] for entry in line]
                moment = moment._replace(
                    queues=_replaced(moment.queues, j, self._joined(moment.queues[j], classes[:free])),
                    held=_replaced(moment.held, j, line[free:]),
                )
                for k in set(classes):  # a class's line moves in order, so those who are new to it stay longest
                    earlier[k] = max(earlier[k] - classes[:free].count(k), 0)
                    flows.append((("held", k), classes[free:].count(k) - earlier[k]))
        yield Branch(moment._replace(held_earlier=tuple(earlier) if self._drains else ()), flows)

    def _next_turn(self, classes: Counts, moment: Moment) -> Iterator[Branch]:
        """One of the `classes`, at random among those that have not had their turn, takes places."""
        turns = moment.turns or classes
        for k in turns:
            others = tuple(other for other in turns if other != k)
            for outcome in self._take_places(k, moment._replace(turns=others)):
                yield outcome._replace(chance=1 / len(turns))

    def _take_places(self, k: int, moment: Moment) -> Iterator[Branch]:
        home = self._home[k]
        free = self._free_places(moment, home)
        moved = min(moment.transfers[k], free)
        transfers = _changed(moment.transfers, k, -moved)
        may_overflow = sum(self._idle_servers(moment, route.station) for route in self._routes[k])
        control = self._reserves.get(k, -1)
        for position, reserve in enumerate(self._topology.controls[control].menu if control >= 0 else [0]):
            room = max(free - moved - int(reserve), 0)
            most = room + may_overflow if self._has_arrivals[k] else 0
            for arrivals in range(most + 1):
                placed = min(arrivals, room)
                after = moment._replace(
                    queues=_replaced(moment.queues, home, self._joined(moment.queues[home], [k] * (moved + placed))),
                    transfers=transfers,
                    outside=_changed(moment.outside, k, arrivals - placed),
                    reserves=_changed(moment.reserves, k, int(reserve) * (arrivals > placed)),
                )
                counted = (k, arrivals, arrivals == most) if most else ()
                condition = Condition(control, position if control >= 0 else -1, *counted)
                yield Branch(after, [(("admitted", k), placed)] if placed else (), 1.0, condition)

    def _start_services(self, moment: Moment) -> Iterator[Branch]:
        serving, queues, earlier = list(moment.serving), list(moment.queues), list(moment.earlier)
        for j, queue in enumerate(moment.queues):
            if queue:
                free = max(self._servers[j] - self._busy(moment, j), 0)
                queues[j] = queue[free:]
                for k in queue[:free]:
                    serving[k] += 1
                    earlier[k] = max(earlier[k] - 1, 0)
        yield Branch(moment._replace(serving=tuple(serving), queues=tuple(queues), earlier=tuple(earlier)))

    def _overflow(self, index: int, moment: Moment) -> Iterator[Branch]:
        k, station, _, control = self._topology.routes[index]
        seeking = moment.queues[self._home[k]].count(k) + moment.transfers[k] + moment.outside[k]
        most = seeking and min(seeking, self._idle_servers(moment, station))
        if control < 0 or not most:
            yield self._send(index, moment, most)
        else:
            for position, quota in enumerate(self._topology.controls[control].menu):
                yield self._send(index, moment, min(most, int(quota)))._replace(condition=Condition(control, position))

    def _send(self, index: int, moment: Moment, count: int) -> Branch:
        """Send `count` customers along a route. Those who wait go first, and those without a place take theirs."""
        if not count:
            return Branch(moment)
        k = self._topology.routes[index].customer_class
        home = self._home[k]
        queue, transfers, outside = list(moment.queues[home]), moment.transfers[k], moment.outside[k]
        free = self._places[home] - self._busy(moment, home) - len(queue)
        for _ in range(count):
            if waited := k in queue:
                queue.remove(k)
                free += 1
                if not ((transfers and free > 0) or (outside and free > moment.reserves[k])):
                    continue
            transfers, outside = (transfers - 1, outside) if transfers else (0, outside - 1)
            if waited:
                queue = list(self._joined(queue, [k]))
                free -= 1
        after = moment._replace(
            serving=_changed(moment.serving, len(self._home) + index, count),
            queues=_replaced(moment.queues, home, tuple(queue)),
            transfers=_changed(moment.transfers, k, transfers - moment.transfers[k]),
            outside=_changed(moment.outside, k, outside - moment.outside[k]),
            earlier=_changed(moment.earlier, k, -min(count, moment.earlier[k])),
        )
        return Branch(after, [(("overflowed", index), count), (("admitted", k), moment.outside[k] - outside)])

    def _lose(self, moment: Moment) -> Iterator[Branch]:
        flows = [(("lost", k), count) for k, count in enumerate(moment.transfers) if count]
        for k, j in enumerate(self._home):
            if delayed := moment.queues[j].count(k) - moment.earlier[k]:
                flows.append((("waited", k), delayed))
        earlier = moment.earlier if self._drains else ()
        yield Branch(Moment(*moment[:4], (), (), (), (), (), earlier, moment.held_earlier), flows)

    def _joined(self, queue: Sequence[int], classes: Sequence[int]) -> Counts:
        return tuple(sorted([*queue, *classes], key=self._priority.__getitem__))

    def _busy(self, moment: Moment, station: int) -> int:
        held = sum(self._held_at[entry] == station for line in moment.held for entry in line)
        return held + sum(map(moment.serving.__getitem__, self._served_at[station]))

    def _free_places(self, moment: Moment, station: int) -> int:
        return max(self._places[station] - self._busy(moment, station) - len(moment.queues[station]), 0)

    def _idle_servers(self, moment: Moment, station: int) -> int:
        """The servers that are free once the station's queue has taken its share."""
        return max(self._servers[station] - self._busy(moment, station) - len(moment.queues[station]), 0)


def _changed(counts: Counts, index: int, change: int) -> Counts:
    return (*counts[:index], counts[index] + change, *counts[index + 1 :]) if change else counts


def _replaced(lines: Lines, station: int, line: Counts) -> Lines:
    return (*lines[:station], line, *lines[station + 1 :])


def _multinomial(trials: int, chances: Sequence[float], rest: float = 1.0) -> Iterator[tuple[Counts, float]]:
    """Yield the possible counts of each category, with their probability. The `chances` may leave some of `rest`."""
    if not chances:
        if not trials or rest > _ROUNDING:
            yield (), rest**trials
        return
    for count in range(trials + 1):
        for others, chance in _multinomial(trials - count, chances[1:], rest - chances[0]):
            yield (count, *others), math.comb(trials, count) * chances[0] ** count * chance


def _arrangements(counts: dict[int, int]) -> Iterator[Counts]:
    """Yield each distinct order of a multiset."""
    kinds = [kind for kind, count in counts.items() if count]
    if len(kinds) <= 1:
        yield tuple(kind for kind in kinds for _ in range(counts[kind]))
        return
    for first in kinds:
        for rest in _arrangements(counts | {first: counts[first] - 1}):
            yield (first, *rest)
