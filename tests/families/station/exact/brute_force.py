"""The slow, obvious twin of the exact chain: recursion over every outcome, with each customer kept apart."""

from collections import Counter
from functools import cache
from itertools import product
from math import prod

import numpy as np

import qdp_gym as qdp


class BruteForce:
    """A state is a count and, for each customer in service, the periods left less one or the periods served."""

    def __init__(self, problem, information):
        self.problem, self.elapsed = problem, information == "elapsed"
        self.pmfs = np.broadcast_to(problem.service.pmfs(), (problem.horizon, problem.longest_duration))

    def optimum(self):
        return self._value(lambda t, z, times, q: q.max())

    def value(self, policy):
        def follow(t, z, times, q):
            if isinstance(policy, qdp.CountPolicy):
                return policy.probabilities[t, z] @ q
            histogram = [times.count(k) for k in range(self.problem.longest_duration)]
            return q[policy.act(np.array([[t, z, *histogram]]))[0]]

        return self._value(follow)

    def _value(self, decide):
        problem, tables = self.problem, self.problem.tables

        @cache
        def value(t, z, times):
            if t == problem.horizon:
                return -problem.costs.terminal * z
            q, row = -problem.costs.waiting * max(z - problem.servers, 0), tables.demand_row[t]
            for chance, staying in self._departures(t, times):
                present = z - len(times) + len(staying)
                counts = np.minimum(present + np.arange(problem.capacity + 1), problem.capacity)
                later = [after_starts(t, count, staying) for count in counts.tolist()]
                q = q + chance * (tables.reward[row, :, problem.capacity - present] + tables.arrival_pmf[row] @ later)
            return decide(t, z, times, q)

        @cache
        def after_starts(t, z, staying):
            starts = outcomes([[1.0] if self.elapsed else self.pmfs[t]] * (min(z, problem.servers) - len(staying)))
            return sum(chance * value(t + 1, z, tuple(sorted(staying + new))) for chance, new in starts)

        start, steady = problem.start, self.pmfs[0][::-1].cumsum()[::-1]
        if start.remaining:
            return value(0, start.present, tuple(left - 1 for left in start.remaining))
        under_way = outcomes([steady / steady.sum()] * min(start.present, problem.servers))
        return sum(chance * value(0, start.present, tuple(sorted(times))) for chance, times in under_way)

    def _departures(self, t, times):
        if not self.elapsed:
            return [(1.0, tuple(left - 1 for left in times if left))]
        rests = [self.pmfs[max(t - 1 - age, 0), age:] for age in times]
        staying = Counter()
        for chance, stays in outcomes([np.array([rest[0], rest[1:].sum()]) / rest.sum() for rest in rests]):
            staying[tuple(age + 1 for age, stay in zip(times, stays, strict=True) if stay)] += chance
        return [(chance, ages) for ages, chance in staying.items()]


def outcomes(pmfs):
    """Every possible result of independent draws, with its probability."""
    for draws in product(*(np.flatnonzero(pmf).tolist() for pmf in pmfs)):
        yield prod(pmf[draw] for pmf, draw in zip(pmfs, draws, strict=True)), draws
