"""A model played out over every list of customers, each one (periods served, periods left). Nothing is shared."""

from collections import defaultdict
from itertools import product
from math import prod

import numpy as np


def observation(t, state, customers, information, labels):
    entries = [served if information == "elapsed" else left - 1 for served, left in customers]
    return [t, state, *np.bincount(entries, minlength=labels)] if information != "count" else [t, state]


def new_customers(number, pmf):
    for labels in product(np.flatnonzero(pmf), repeat=number):
        yield tuple((0, label + 1) for label in labels), prod(pmf[label] for label in labels)


def play(given, policy):
    """The policy's value, and the pmf of (state, customers) at t = 0..T, for the arguments of `generated.arrays`."""
    sizes, labels, pmf, value = given["size"], given["start"].shape[1], defaultdict(float), 0.0
    for state, joint in enumerate(given["start"]):
        for customers, chance in new_customers(sizes[state], joint / joint.sum()) if joint.any() else ():
            pmf[state, tuple(sorted(customers))] += joint.sum() * chance
    path = [pmf]
    for t in range(given["horizon"]):
        pmf = defaultdict(float)
        seen = [observation(t, *full, policy.information, labels) for full in path[-1]]
        for ((state, customers), mass), action in zip(path[-1].items(), policy.act(np.array(seen)), strict=True):
            staying = tuple((served + 1, left - 1) for served, left in customers if left > 1)
            cell = t, state, len(customers) - len(staying), action
            value += mass * given["reward"][cell]
            for target in np.flatnonzero(given["routing"][cell]):
                for new, chance in new_customers(sizes[target] - len(staying), given["durations"][t]):
                    pmf[target, tuple(sorted(staying + new))] += mass * given["routing"][cell][target] * chance
        path.append(pmf)
    return value + sum(mass * given["terminal_reward"][state] for (state, _), mass in pmf.items()), path
