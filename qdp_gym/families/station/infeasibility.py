"""A proof, by stochastic dominance and a union bound, that no policy satisfies the service levels.

Whatever the policy, each period brings at least as many arrivals as the lower envelope of its actions' distributions,
and waiting only makes a customer stay longer. So unless someone was blocked in the last w periods, the count at time t
is at least N, the number of the envelope's arrivals in those periods whose service alone would outlast t. Blocking
means that the system is full, and so is above the threshold of that period. Hence if every service level held,

    P(N > threshold) <= the sum of the allowed probabilities of those w periods,

and a window in which this fails proves that they cannot all hold. In a periodic steady state, windows reach back into
earlier cycles, whose constraints are the same. Where demand has levels, the left side is weighted over them.
"""

from collections.abc import Iterator

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints, tail_sums
from qdp_gym.families.station.problem import Problem
from qdp_gym.problem.features import supports
from qdp_gym.problem.start import remaining_pmfs

_ROUNDING = 1e-9
_MOST_TIMES_TRIED = 12  # roughly, for each service level


@supports("station", "cycles", "levels", "service levels", "targets")
def proves_infeasible(problem: Problem, actions: Ints, suspects: Bools) -> bool:
    """Return whether it can be proved that no policy over these actions satisfies the service levels.

    `suspects` [service level, t = 1..T] marks the times at which to look for a proof.
    """
    blocking_bounds = np.where(problem.thresholds < problem.capacity, problem.limits, 1.0)
    for thresholds, bounds, times in zip(problem.thresholds, blocking_bounds, suspects, strict=True):
        indices = np.flatnonzero(times).tolist()
        for index in indices[:: max(1, len(indices) // _MOST_TIMES_TRIED)]:
            if _some_window_fails(problem, actions, index + 1, int(thresholds[index]), bounds):
                return True
    return False


def _some_window_fails(problem: Problem, actions: Ints, time: int, above: int, blocking_bounds: Floats) -> bool:
    probabilities, levels = zip(*problem.demand_scenarios, strict=True)
    windows = zip(*(_chances_above(level, actions, time, above) for level in levels), strict=True)
    allowance = 0.0
    for ago, chances in enumerate(windows):
        allowance += blocking_bounds[(time - 1 - ago) % problem.horizon]
        if allowance >= 1:
            break
        if np.dot(probabilities, chances) > allowance + _ROUNDING:
            return True
    return False


def _chances_above(problem: Problem, actions: Ints, time: int, above: int) -> Iterator[float]:
    """P(N > above) for windows of 1, 2, ... periods."""
    from scipy.stats import binom

    tables = problem.tables
    numbers = np.arange(problem.capacity + 1)
    outlasting = np.append(tail_sums(tables.duration_pmf).min(axis=0), np.zeros(time))  # P(duration > k)
    pmf = (numbers[: above + 1] == 0).astype(np.float64)  # of N, up to the threshold

    def with_survivors(pmf: Floats, arrival_pmf: Floats, chance: float) -> Floats:
        survivors = binom.pmf(numbers[: above + 1, None], numbers, min(chance, 1.0)) @ arrival_pmf
        return np.convolve(pmf, survivors)[: above + 1]

    for ago in range(time if problem.cycles == 1 else problem.longest_duration):
        row = tables.demand_row[(time - 1 - ago) % problem.horizon]
        at_least = tail_sums(tables.arrival_pmf[row, actions]).min(axis=0)
        pmf = with_survivors(pmf, -np.diff(at_least, append=0.0), outlasting[ago])
        if ago == time - 1 and problem.cycles == 1:
            waiting = max(problem.start.present - problem.servers, 0)
            pmf = with_survivors(pmf, (numbers == waiting).astype(np.float64), outlasting[ago])
            first_pmf = tables.duration_pmf[tables.duration_row[0]]
            for chance in remaining_pmfs(problem.start, problem.servers, first_pmf)[:, time:].sum(axis=1):
                pmf = np.convolve(pmf, [1 - chance, chance])[: above + 1]
        yield float(1 - pmf.sum())
