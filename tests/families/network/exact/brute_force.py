"""A network's decision process, customer by customer, and tiny networks to try it on. It shares no code with the chain.

A state is (in service, waiting, held). A service is (class, station, periods left), the waiting are classes in order of
arrival, and a held customer is (periods held, next class, station).
"""

import itertools
import math
from collections import Counter, defaultdict
from functools import cache

import numpy as np

import qdp_gym as qdp

EMPTY = (), (), ()


def tiny_network(seed, **changes):
    """A random network that uses many features at once."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            return qdp.NetworkProblem(**_fields(rng) | changes)
        except qdp.ProblemError as error:
            if "cycle (" not in str(error):
                raise


def _fields(rng, horizon=3):
    def maybe_by_period(draw):
        return [draw() for _ in range(horizon)] if rng.random() < 0.3 else draw()

    count = rng.integers(1, 3, endpoint=rng.random() < 0.2)
    stations = [
        {"name": f"s{j}", "servers": int(rng.integers(1, 3)), "buffer": int(rng.integers(3))} for j in range(count)
    ]
    if rng.random() < 0.3:
        stations[0]["servers"] = [2, *rng.integers(3, size=horizon - 1).tolist()]
    classes = []
    for k in range(3):
        home = int(rng.integers(count)) if k < 2 else count - 1
        each = {
            "name": f"c{k}",
            "station": f"s{home}",
            "priority": int(rng.integers(2)),
            "arrivals": maybe_by_period(lambda: rng.uniform(0.5, 2)) if k < 2 else 0.0,
            "service": {"pmf": maybe_by_period(lambda: rng.dirichlet([1, 1]).tolist())},
            "next": {f"c{other}": rng.uniform(0.2, 0.33) for other in range(3) if rng.random() < 0.2 + 0.3 * other},
            "reward": rng.uniform(0, 3),
            "costs": {"waiting": rng.uniform(0, 2), "blocking": rng.uniform(0, 3)},
        }
        menus = [{"quotas": [0, 2]}, {"prices": [1, 2], "response": [1.2, 0.5]}, {"reserves": [0, 1]}, {}]
        each |= menus[rng.integers(4)] if k < 2 else {}
        if rng.random() < 0.2 + 0.2 * k:
            each["when_full"] = "hold"
        elif count > 1 and rng.random() < 0.6:
            quotas = {"quotas": [0, 1]} if rng.random() < 0.5 else {}
            each["overflow"] = [{"station": f"s{(home + 1) % count}", "cost": rng.uniform(0, 1), **quotas}]
        classes.append(each)
    return {"horizon": horizon, "stations": stations, "classes": classes, "costs": {"terminal": rng.uniform(0, 1)}}


class BruteForce:
    def __init__(self, problem):
        self.problem = problem
        self.classes = {each.name: each for each in problem.classes}
        self.stations = {each.name: each for each in problem.stations}
        self.actions = list(itertools.product(*(range(len(menu)) for menu in problem.menus.values())))
        self.transition = cache(self._transition)

    def value(self, choose):
        """`choose(t, state, q)` gives the value of a state from `q`, a function of the action."""

        @cache
        def value(t, state):
            if t == self.problem.horizon:
                return -self.problem.costs.terminal * sum(map(len, state))

            def q(action):
                reward, later = self.transition(t, state, tuple(action))
                return reward + sum(chance * value(t + 1, after) for after, chance in later.items())

            return choose(t, state, q)

        return value(0, EMPTY)

    def optimum(self):
        return self.value(lambda t, state, q: max(map(q, self.actions)))

    def policy_value(self, policy):
        return self.value(lambda t, state, q: q(policy(self.observe(t, state)[None])[0].tolist()))

    def observe(self, t, state):
        parts = self.problem.observation_parts("remaining")
        row = np.zeros(max(part.stop for part in parts.values()), np.float32)
        row[0] = t
        for name, station, left in state[0]:
            row[[parts["count", station].start, parts["in_service", name, station].start]] += 1
            row[parts["times", name, station].start + left - 1] += 1
        for name in state[1]:
            row[[parts["count", self.classes[name].station].start, parts["waiting", name].start]] += 1
        for _, name, station in state[2]:
            row[[parts["count", station].start, parts["held", name, station].start]] += 1
        return row

    def _transition(self, t, state, action):
        setting = {name: menu[at] for (name, menu), at in zip(self.problem.menus.items(), action, strict=True)}
        reward = -sum(self.classes[name].costs.waiting for name in [*state[1], *(held[1] for held in state[2])])
        sources = [self._arrivals(t, each, setting) for each in self.classes.values()]
        undrawn = defaultdict(float)
        for (serving, waiting, held, transfers), chance in self._after_services(t, state).items():
            for outcome, order in itertools.product(itertools.product(*sources), itertools.permutations(self.classes)):
                weight = chance * math.prod(p for _, p, _ in outcome) / math.factorial(len(order))
                seeking = {name: ["transfer"] * transfers.count(name) for name in self.classes}
                for (name, each), (count, _, excess) in zip(self.classes.items(), outcome, strict=True):
                    seeking[name] += ["outside"] * count
                    reward -= weight * excess * each.costs.blocking
                lists = list(serving), list(waiting), held
                reward += weight * self._allocate(t, lists, seeking, order, setting)
                line = sorted(lists[1], key=lambda name: (self.classes[name].station, self.classes[name].priority))
                undrawn[tuple(sorted(lists[0])), tuple(line), held] += weight
        later = defaultdict(float)
        for (serving, waiting, held), chance in undrawn.items():
            options = [[(left, 1.0)] if left else self._durations(t, name) for name, _, left in serving]
            for draws in itertools.product(*options):
                drawn = sorted((*service[:2], left) for service, (left, _) in zip(serving, draws, strict=True))
                later[tuple(drawn), waiting, held] += chance * math.prod(p for _, p in draws)
        return reward, later

    def _durations(self, t, name):
        pmf = np.atleast_2d(self.classes[name].service.pmf)
        return list(enumerate(pmf[t % len(pmf)].tolist(), 1))

    def _arrivals(self, t, each, setting):
        """Each (number who seek a place, its probability, the mean of further ones who are certain to be lost)."""
        mean = np.broadcast_to(each.arrivals, self.problem.horizon)[t]
        mean *= each.response[each.prices.index(setting[each.name])] if each.prices else 1
        most = self.stations[each.station].capacity + sum(self.stations[o.station].most_servers for o in each.overflow)
        chances, excesses = Counter(), Counter()
        for count in range(40 if mean else 1):
            seeking = min(count, setting[each.name]) if each.quotas else count
            chance = math.exp(-mean) * mean**count / math.factorial(count)
            chances[min(seeking, most)] += chance
            excesses[min(seeking, most)] += chance * max(seeking - most, 0)
        return [(count, chance, excesses[count] / chance) for count, chance in chances.items()]

    def _after_services(self, t, state):
        """Steps 2 and 3."""
        going_on = tuple((name, station, left - 1) for name, station, left in state[0] if left > 1)
        ended = [(self.classes[name].next, station) for name, station, left in state[0] if left == 1]
        options = [
            [(*pair, station) for pair in [*row.items(), (None, 1 - sum(row.values()))]] for row, station in ended
        ]
        results = defaultdict(float)
        for draws in itertools.product(*options):
            onward = [(name, station) for name, _, station in draws if name]
            transfers = tuple(name for name, _ in onward if self.classes[name].when_full == "lose")
            holding = [(0, *pair) for pair in onward if self.classes[pair[0]].when_full == "hold"]
            ties = list(itertools.permutations([*state[2], *holding]))
            for tie in ties:
                waiting = [*state[1], *(name for _, name, station in tie if self.classes[name].station == station)]
                held = [each for each in tie if self.classes[each[1]].station != each[2]]
                held.sort(key=lambda each: (self.classes[each[1]].priority, -each[0]))
                for station in sorted(self.stations, key=self._depth):
                    for each in [each for each in held if self.classes[each[1]].station == station]:
                        if self._free(t, (going_on, waiting, held), station) > 0:
                            held.remove(each)
                            waiting.append(each[1])
                aged = tuple(sorted((age + 1, name, station) for age, name, station in held))
                results[going_on, tuple(waiting), aged, transfers] += math.prod(p for _, p, _ in draws) / len(ties)
        return results

    def _depth(self, station):
        """The length of the longest chain of holds that begins at the station."""
        links = [key[1:] for key in self.problem.observation_parts("count") if key[0] == "held"]
        return max((1 + self._depth(self.classes[name].station) for name, at in links if at == station), default=0)

    def _idle(self, t, lists, station):
        servers = np.broadcast_to(self.stations[station].servers, self.problem.horizon)[t]
        return servers - sum(each[1] == station for each in lists[0]) - sum(each[2] == station for each in lists[2])

    def _free(self, t, lists, station):
        queue = sum(self.classes[name].station == station for name in lists[1])
        return self._idle(t, lists, station) + self.stations[station].buffer - queue

    def _allocate(self, t, lists, seeking, order, setting):
        """Steps 4 to 7, which change the `lists`. A new service has 0 periods left. Returns the reward."""
        serving, waiting, _ = lists
        money = []

        def admit(each):
            is_outside = seeking[each.name].pop(0) == "outside"
            money.append(is_outside * (each.reward + (setting[each.name] if each.prices else 0)))

        def take_places(each):
            while line := seeking[each.name]:
                reserve = setting[each.name] if each.reserves and line[0] == "outside" else 0
                if self._free(t, lists, each.station) <= reserve:
                    break
                admit(each)
                waiting.append(each.name)

        for name in sorted(order, key=lambda name: self.classes[name].priority):
            take_places(self.classes[name])
        for name in sorted(waiting, key=lambda name: self.classes[name].priority):
            if self._idle(t, lists, self.classes[name].station) > 0:
                waiting.remove(name)
                serving.append((name, self.classes[name].station, 0))
        for each in sorted(self.classes.values(), key=lambda each: each.priority):
            for route in each.overflow:
                quota = setting.get(f"{each.name}>{route.station}", math.inf)
                while (
                    quota and self._idle(t, lists, route.station) > 0 and (each.name in waiting or seeking[each.name])
                ):
                    if each.name in waiting:
                        waiting.remove(each.name)
                        take_places(each)
                    else:
                        admit(each)
                    serving.append((each.name, route.station, 0))
                    money.append(-route.cost)
                    quota -= 1
        return sum(money) - sum(len(line) * self.classes[name].costs.blocking for name, line in seeking.items())
