"""A slow simulator that follows docs/reference/network.md step by step, for a horizon that does not repeat.

It looks through a plain list of customers for everything, and keeps every visit.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Visit:
    kind: object  # the class
    is_transfer: bool = False
    status: str = "seeking"  # then "waiting", "serving" and "held", and at last what became of it
    station: str = ""
    joined: float = math.nan
    started: float = math.nan
    left: float = math.nan
    due: float = math.inf  # the end of the service or of the patience
    turn: int = 0
    arrival: float = math.nan
    service: float | None = None  # these three are drawn when they are needed, unless they are given
    patience: float | None = None
    following: "Visit | None" = None


class Obvious:
    def __init__(self, problem, settings, rng, recorded=None):
        self.problem, self.settings, self.rng, self.recorded = problem, settings, rng, recorded
        self.classes = {each.name: each for each in problem.classes}
        self.buffers = {each.name: each.buffer for each in problem.stations}
        self.present, self.visits, self.counts = [], [], []
        self.now, self.turns, self.value = 0.0, 0, 0.0

    def play(self):
        for period in range(self.problem.horizon):
            self.period = period
            self.used = Counter()
            arrivals = self.arrivals()
            if self.problem.time == "discrete":
                self.advance(self.period + 1)
                self.moment(arrivals)
            else:
                self.moment([])
                while (
                    time := min([v.due for v in self.present] + [v.arrival for v in arrivals[:1]], default=math.inf)
                ) < self.period + 1:
                    self.advance(time)
                    self.moment([arrivals.pop(0)] if arrivals and arrivals[0].arrival == time else [])
                self.advance(self.period + 1)
            self.counts.append(Counter(v.station for v in self.present) + Counter(v.kind.name for v in self.present))
        self.value -= self.problem.costs.terminal * len(self.present)
        return self

    def arrivals(self):
        if self.recorded is not None:
            return sorted((v for v in self.recorded if int(v.arrival) == self.period), key=lambda v: v.arrival)
        found = []
        for kind in self.problem.classes:
            response = kind.response[kind.prices.index(self.setting(kind.name))] if kind.prices else 1
            number = self.rng.poisson(self.current(kind.arrivals) * response)
            found += [Visit(kind, arrival=self.period + self.rng.random()) for _ in range(number)]
        return sorted(found, key=lambda v: v.arrival)

    def advance(self, time):
        for v in self.present:
            if v.status in ("waiting", "held"):
                self.value -= (v.following if v.status == "held" else v).kind.costs.waiting * (time - self.now)
        self.now = time

    def moment(self, arrivals):
        seeking = self.end_services()
        for v in arrivals:
            self.visits.append(v)
            self.used[v.kind.name] += 1
            if v.kind.quotas and self.used[v.kind.name] > self.setting(v.kind.name):
                v.status = "declined"
            else:
                seeking.append(v)
        while True:
            self.move_held()
            shuffled = [self.problem.classes[k] for k in self.rng.permutation(len(self.classes))]
            for kind in sorted(shuffled, key=lambda kind: kind.priority):
                self.take_places(kind, seeking)
            for v in sorted(self.having("waiting"), key=lambda v: (v.kind.priority, v.turn)):
                if self.has_server(v.station):
                    self.start(v, v.station)
            has_overflowed = self.overflow(seeking)
            for v in seeking:
                v.status, v.left = "blocked", self.now
                self.value -= v.kind.costs.blocking
            seeking = []
            if self.problem.time == "discrete" or not has_overflowed:
                return

    def end_services(self):
        transfers = []
        due = [v for v in self.present if v.due <= self.now]
        for v in (due[i] for i in self.rng.permutation(len(due))):
            if v.status == "waiting":
                self.leave(v, "abandoned")
                self.value -= v.kind.costs.abandonment
                continue
            if self.recorded is None:
                names, shares = list(v.kind.next), np.cumsum(list(v.kind.next.values()))
                drawn = shares.searchsorted(self.rng.random())
                v.following = Visit(self.classes[names[drawn]], True) if drawn < len(names) else None
            if v.following and v.following.kind.when_full == "hold":
                v.status, v.due, v.turn = "held", math.inf, self.next_turn()
                if v.station == v.following.kind.station:
                    self.move(v)
            else:
                self.leave(v, "served")
                transfers += [v.following] if v.following else []
        self.visits += transfers
        return transfers

    def move_held(self):
        while movable := [v for v in self.having("held") if self.free_places(v.following.kind.station) > 0]:
            self.move(min(movable, key=lambda v: (v.following.kind.priority, v.turn)))

    def move(self, v):
        self.leave(v, "served")
        self.visits.append(v.following)
        self.join(v.following)

    def take_places(self, kind, seeking):
        for v in [v for v in seeking if v.kind is kind]:
            reserve = self.setting(kind.name) if kind.reserves and not v.is_transfer else 0
            if self.free_places(kind.station) > reserve:
                seeking.remove(v)
                self.join(v)

    def overflow(self, seeking):
        has_overflowed = False
        for kind in sorted(self.problem.classes, key=lambda kind: kind.priority):
            for route in kind.overflow:
                name = f"{kind.name}>{route.station}"
                while self.has_server(route.station) and not (route.quotas and self.used[name] >= self.setting(name)):
                    line = [v for v in sorted(self.having("waiting"), key=lambda v: v.turn) + seeking if v.kind is kind]
                    if not line:
                        break
                    if line[0] in seeking:
                        seeking.remove(line[0])
                        self.join(line[0])
                    self.start(line[0], route.station)
                    self.take_places(kind, seeking)
                    self.used[name] += 1
                    self.value -= route.cost
                    has_overflowed = True
        return has_overflowed

    def join(self, v):
        v.status, v.station, v.joined, v.turn = "waiting", v.kind.station, self.now, self.next_turn()
        self.present.append(v)
        if v.patience is None:
            given = v.kind.patience
            v.patience = self.drawn(given) * (self.rng.random() >= given.at_once) if given else math.inf
        v.due = self.now + v.patience
        if not v.is_transfer:
            self.value += v.kind.reward + (self.setting(v.kind.name) if v.kind.prices else 0)

    def start(self, v, station):
        v.status, v.station, v.started = "serving", station, self.now
        v.due = self.now + (self.drawn(self.current(v.kind.service)) if v.service is None else v.service)

    def leave(self, v, status):
        v.status, v.left = status, self.now
        self.present.remove(v)

    def drawn(self, distribution):
        if self.problem.time == "discrete":
            return 1 + np.searchsorted(np.cumsum(distribution.pmf), self.rng.random())
        if distribution.exponential:
            return self.rng.exponential(distribution.exponential.mean)
        variance = math.log1p(distribution.lognormal.cv**2)
        return distribution.lognormal.mean * self.rng.lognormal(-variance / 2, math.sqrt(variance))

    def having(self, status):
        return [v for v in self.present if v.status == status]

    def servers(self, station):
        return self.current(next(each.servers for each in self.problem.stations if each.name == station))

    def free_places(self, station):
        return self.servers(station) + self.buffers[station] - sum(v.station == station for v in self.present)

    def has_server(self, station):
        return sum(v.station == station and v.status != "waiting" for v in self.present) < self.servers(station)

    def setting(self, control):
        return self.settings[control][self.period]

    def current(self, field):
        return field[self.period] if isinstance(field, tuple) else field

    def next_turn(self):
        self.turns += 1
        return self.turns
