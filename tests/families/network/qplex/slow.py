"""QPLEX by enumeration, for networks without buffers or overflow, whose transfers all go to later stations.

A station's state is {(z, label): probability}: the joint pmf of its count and of the label of one of its customers. A
label is (class, periods left), or (next class, 0) for someone who is held. Classes must have distinct priorities.
"""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
from scipy.stats import binom, poisson

_MOST_ARRIVALS = 25


def slow_pass(problem, probabilities):
    """The value of a table [period, control, count, action], and each station's pmf of the count at the horizon."""
    classes = {each.name: each for each in problem.classes}
    states = {station.name: {(0, None): 1.0} for station in problem.stations}
    value = 0.0
    for period in range(problem.horizon):
        inflows = {name: _inflow(classes, states, name) for name in classes}
        moving = {}
        for station in reversed(problem.stations):
            state = states[station.name]
            held = [(z * p, label[0]) for (z, label), p in state.items() if z and not label[1]]
            value -= sum(number * classes[name].costs.waiting for number, name in held)
            streams = _streams(problem, station, inflows, period, probabilities[period])
            states[station.name], placed, money = _advanced(classes, station.servers, state, moving, streams)
            moving |= {name: placed[name] / (_mean(inflows[name]) or 1) for name in placed}
            value += money
    pmfs = {each.name: np.zeros(each.servers + 1) for each in problem.stations}
    for name, state in states.items():
        for (z, _), p in state.items():
            pmfs[name][z] += p
    return value - problem.costs.terminal * sum(map(_mean, pmfs.values())), pmfs


def _mean(pmf):
    return pmf @ np.arange(len(pmf))


def _given_count(state):
    """Yield each count, its probability, and the pmf of a label given it."""
    for count in {z for z, _ in state}:
        if mass := sum(p for (z, _), p in state.items() if z == count):
            yield count, mass, {label: p / mass for (z, label), p in state.items() if z == count}


def _inflow(classes, states, name):
    """The pmf of the number who want to become this class."""

    def wants(label):
        return label[0] == name if label[1] == 0 else (label[1] == 1) * classes[label[0]].next.get(name, 0)

    pmf = np.ones(1)
    for state in states.values():
        numbers = np.arange(max(z for z, _ in state) + 1)
        chances = [(z, p, sum(q * wants(k) for k, q in labels.items() if z)) for z, p, labels in _given_count(state)]
        pmf = np.convolve(pmf, sum(p * binom.pmf(numbers, z, min(chance, 1)) for z, p, chance in chances))
    return pmf


def _streams(problem, station, inflows, period, tables):
    """In order, (class, kind, options), where options(count) lists (probability, pmf, reserve, payment)."""

    def transfers(each):
        return lambda z: [(1.0, inflows[each.name], 0, 0.0)]

    def outside(each):
        def option(action):
            mean = np.broadcast_to(each.arrivals, problem.horizon)[period] * (each.response or {action: 1})[action]
            seekers = np.minimum(np.arange(_MOST_ARRIVALS), each.quotas[action] if each.quotas else _MOST_ARRIVALS)
            pmf = np.bincount(seekers, poisson.pmf(np.arange(_MOST_ARRIVALS), mean))
            return (
                pmf,
                each.reserves[action] if each.reserves else 0,
                each.reward + (each.prices or {action: 0})[action],
            )

        if each.name not in problem.controls:
            return lambda z: [(1.0, *option(0))]
        table = tables[problem.controls.index(each.name)]
        return lambda z: [(table[z, action], *option(action)) for action in range(len(problem.menus[each.name]))]

    own = sorted((each for each in problem.classes if each.station == station.name), key=lambda each: each.priority)
    streams = [(each, "held", transfers(each)) for each in own if each.when_full == "hold"]
    for each in own:
        streams += [(each, "transfers", transfers(each))] * (each.when_full == "lose") + [
            (each, "outside", outside(each))
        ]
    return streams


def _fates(classes, labels, moving):
    """The pmf of one customer's next label, which is None if they leave."""
    fates = Counter()
    for (name, left), p in labels.items():
        wanted = {name: 1.0} if left == 0 else classes[name].next if left == 1 else {}
        staying = {(to, 0): q * (1 - moving[to]) for to, q in wanted.items() if classes[to].when_full == "hold"}
        staying = staying if left <= 1 else {(name, left - 1): 1.0}
        fates.update({label: p * q for label, q in staying.items()} | {None: p * (1 - sum(staying.values()))})
    return fates


def _advanced(classes, servers, state, moving, streams):
    """The next state, the mean number placed of each class that holds, and the money of the admissions."""
    later, placed, money = defaultdict(float), Counter(), 0.0
    for z, mass, labels in _given_count(state):
        fates = _fates(classes, labels, moving) if z else {}
        groups = Counter()  # the labels of those present. A newcomer's is still only a class
        for drawn in itertools.product(fates, repeat=z):
            groups[tuple(filter(None, drawn))] += mass * math.prod(fates[label] for label in drawn)
        for each, kind, options in streams:
            earlier, groups = groups, Counter()
            for (present, p), (theta, pmf, reserve, payment) in itertools.product(earlier.items(), options(z)):
                for seekers, q in enumerate(p * theta * pmf):
                    admitted = min(seekers, max(servers - reserve - len(present), 0))
                    groups[present + (each.name,) * admitted] += q
                    if kind == "held":
                        placed[each.name] += q * admitted
                    else:
                        money += q * (payment * admitted - each.costs.blocking * (seekers - admitted))
        for present, p in groups.items():
            later[0, None] += p * (not present)
            for label in present:
                pmf = {label: 1.0}
                if label in classes:
                    pmf = {(label, left): q for left, q in enumerate(classes[label].service.pmf, 1)}
                for outcome, q in pmf.items():
                    later[len(present), outcome] += p * q / len(present)
    return later, placed, money


def slow_queue(pools, ranks, count, servers):
    """The mean number of each class who go on waiting, of the mean `pools` who have a place and no server.

    The pool is those who wait and a binomial number who start. Its members draw their classes independently.
    """
    queue, shares = count - servers, pools / pools.sum()
    waiting = np.zeros(len(pools))
    for starting, p in enumerate(binom.pmf(np.arange(servers + 1), servers, (pools.sum() - queue) / servers)):
        for drawn in itertools.product(range(len(pools)), repeat=queue + starting):
            for k in sorted(drawn, key=ranks.__getitem__)[starting:]:
                waiting[k] += p * shares[list(drawn)].prod()
    return waiting
