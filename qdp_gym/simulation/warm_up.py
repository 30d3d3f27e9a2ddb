"""Initial-transient deletion: how many cycles to discard, so that the measured cycle is in the periodic steady state.

The method is independent replications, with a warm-up chosen by a paired test on pilot runs.

1. A pilot plays the same episodes after w to 2w cycles, and after 2w to 4w. It doubles w until a paired t-test finds no
   difference. The drift over one cycle would be a poor test, as it is tiny where a large buffer fills slowly. The
   measured cycle has common random numbers whatever the warm-up, as in coupling from the past, so episodes that have
   forgotten their start agree exactly and the test is powerful.
2. Any bias that the test cannot rule out is assumed to decay geometrically. The warm-up is extended until that bias is
   a small part of the standard error of the whole sample.
3. If an analysis of variance finds that the result depends on the exact number of cycles, the chain is periodic.
   Episodes then get different warm-ups, which averages over the period.
4. The whole sample is checked: the state must have the same distribution at both ends of the measured cycle.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.seeds import derive_seed
from qdp_gym._support.time_limits import check_time
from qdp_gym.problem.base import BaseProblem
from qdp_gym.simulation.sampler import REWARD, Player, Sums

_GROUPS = 16  # in a pilot. Each has its own warm-up, and their variance gives the standard error of a comparison
_OBVIOUS_DRIFT = 1.0  # in standard deviations; a pilot with one episode in each group can see it
_DRIFT_T = 3.0  # the critical value of Student's t for a difference between two pilots
_PERIODICITY_CHI2 = 70.0  # the critical value of chi-squared for a difference between a pilot's groups
_UNEQUAL_ENDS_Z = 4.5  # the critical value of a normal z for a difference between the ends of the measured cycle
_ALLOWED_BIAS = 0.25  # in standard errors of the whole sample
_MAX_EXTENSION = 5.0  # the largest factor by which step 2 extends a warm-up
_MIN_SPREAD = 48  # on a periodic chain, warm-ups range over at least this many cycles
_SPREAD_PER_CYCLE = 8  # and over this many for each cycle of the shortest warm-up
_MAX_DRAWS = 2**17  # the random numbers that one episode's warm-up may take
_MAX_SLOW_DRAWS = 2**14  # the same for a policy that is written in Python
_ALWAYS_ALLOWED_CYCLES = 32  # however many random numbers they take
_DRAWS_IF_NOT_CONVERGED = 2**27  # for all the warm-ups of a sample whose figures will be of little use
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, space the groups' warm-ups evenly but with no period


@dataclass(frozen=True)
class WarmUp:
    """The number of `cycles` before the measured one. On a periodic chain, episodes take up to `spread` more."""

    cycles: int
    spread: int = 0
    converged: bool = True

    @property
    def mean_cycles(self) -> int:
        """The mean number of cycles that an episode discards."""
        return self.cycles + self.spread // 2

    def parts(self, episodes: range, total: int) -> Iterator[tuple[range, int]]:
        """Split some of `total` episodes into ranges, each with its number of warm-up cycles.

        The numbers follow a smooth (squared Hann) window, which averages out an oscillation of any period.
        """
        if not self.spread:
            yield episodes, self.cycles
            return
        weights = np.sin(np.pi * np.arange(1, self.spread + 2) / (self.spread + 2)) ** 4
        edges = np.round(total * np.cumsum([0, *weights]) / weights.sum()).clip(episodes.start, episodes.stop)
        for extra in np.flatnonzero(np.diff(edges)).tolist():
            yield range(int(edges[extra]), int(edges[extra + 1])), self.cycles + extra


class WarmUpRule:
    """Chooses one policy's warm-up for a sample of `episodes`. A `slow` policy, such as a user's, gets less time."""

    def __init__(self, problem: BaseProblem, episodes: int, slow: bool) -> None:
        self._horizon = problem.horizon
        self._episodes = episodes
        self._cycle_cost = (
            problem.workload.episode_cost(problem.workload.services, 1) - problem.workload.initial_customers
        )
        # The state can be constant for as long as a service lasts, which must not be mistaken for a steady state.
        self._min_cycles = max(problem.cycles // 2, math.ceil(problem.workload.relaxation_time / problem.horizon))
        affordable = (_MAX_SLOW_DRAWS if slow else _MAX_DRAWS) / self._cycle_cost
        self._max_cycles = int(max(affordable, _ALWAYS_ALLOWED_CYCLES, 8 * (problem.cycles // 2)))
        self._spread = max(_MIN_SPREAD, _SPREAD_PER_CYCLE * self._min_cycles)

    def by_pilot(self, play: Player, seed: int) -> WarmUp:
        """Choose a warm-up from pilot runs, by steps 1 to 3 of the method."""
        pilot_size = max(8 * math.sqrt(self._episodes), np.clip(2**19 / self._cycle_cost, 128, 1024))
        size = math.ceil(pilot_size / _GROUPS)
        key = np.uint64(derive_seed(seed, "warm-up"))
        cycles = self._min_cycles
        tolerance = _ALLOWED_BIAS / math.sqrt(self._episodes)
        late = None
        while 3 * cycles <= self._max_cycles:
            early = late or _Pilot.played(play, key, size, cycles, self._horizon)
            late = _Pilot.played(play, key, size, 2 * cycles, self._horizon)
            if late.overflows:
                return WarmUp(cycles, converged=False)
            drifts, errors = _differences(early, late)
            bias_bound = float(np.clip((drifts + 2 * errors).max(), 1 / (size * _GROUPS), 0.5))
            if bias_bound <= tolerance or (drifts <= _DRIFT_T * errors).all():
                extension = np.clip(math.log(tolerance) / math.log(bias_bound), 1, _MAX_EXTENSION)
                early_cycles = 1.5 * cycles - 0.5  # the mean warm-up of the earlier pilot
                spread = self._spread if late.is_periodic() else 0
                return WarmUp(math.ceil(extension * early_cycles - 0.1), spread)
            cycles *= 2
            # A queue that grows for ever would make every full pilot costly, and none of them informative.
            while drifts.max() > _OBVIOUS_DRIFT and self._drifts_obviously(play, key, cycles):
                cycles *= 2
                late = None
        affordable = _DRAWS_IF_NOT_CONVERGED / (self._episodes * self._cycle_cost)
        return WarmUp(
            int(np.clip(affordable, min(self._min_cycles, self._max_cycles), self._max_cycles)), converged=False
        )

    def _drifts_obviously(self, play: Player, key: np.uint64, cycles: int) -> bool:
        """Whether the smallest pilots show that so many `cycles` are far too few."""
        if 3 * cycles > self._max_cycles:
            return False
        early, late = (_Pilot.played(play, key, 1, length, self._horizon) for length in (cycles, 2 * cycles))
        drifts, errors = _differences(early, late)
        return bool((drifts > np.maximum(_OBVIOUS_DRIFT, _DRIFT_T * errors)).any())

    def reviewed(self, warm_up: WarmUp, sums: Sums) -> WarmUp:
        """Check a warm-up against the `sums` of the whole sample, which is step 4 of the method.

        Returns:
            The same warm-up if it passes. Otherwise a longer one or, if none is affordable, the same marked as not
            converged.
        """
        if _overflows(sums):
            return replace(warm_up, converged=False)
        if not warm_up.converged or _ends_agree(sums["histograms"]):
            return warm_up
        if 2 * warm_up.cycles > self._max_cycles:
            return replace(warm_up, converged=False)
        return WarmUp(2 * warm_up.cycles, self._spread if warm_up.spread else min(self._spread, 4 * warm_up.cycles))


class _Pilot(NamedTuple):
    """Statistics of the measured cycle in a pilot run, by group of episodes."""

    means: Floats  # [group, t]: the mean of the state
    squares: Floats  # [group, t]: its mean square
    returns: Floats  # [group, episode]
    overflows: bool

    @classmethod
    def played(cls, play: Player, key: np.uint64, size: int, cycles: int, horizon: int) -> Self:
        """Play groups of `size` episodes, with warm-ups of between `cycles` and twice as many."""
        means = []
        squares = []
        returns = []
        overflows = []
        for group in range(_GROUPS):
            check_time()
            warm_up = cycles + int(group * _GOLDEN % 1 * cycles)
            money, sums = play(key, range(group * size, (group + 1) * size), warm_up * horizon)
            states = np.arange(sums["histograms"].shape[1], dtype=np.float64)
            means.append(sums["histograms"] @ states / size)
            squares.append(sums["histograms"] @ states**2 / size)
            returns.append(money[REWARD])
            overflows.append(_overflows(sums))
        return cls(np.array(means), np.array(squares), np.array(returns), any(overflows))

    def is_periodic(self) -> bool:
        """Whether the groups, which differ only in their warm-ups, differ more than chance allows."""
        between = np.append(self.means.var(axis=0), self.returns.mean(axis=1).var())
        centre = self.means.mean(axis=0)
        overall = np.append(self.squares.mean(axis=0) - centre**2 + 1e-9 * (1 + centre**2), _scale(self.returns) ** 2)
        return bool((self.returns.size * between > _PERIODICITY_CHI2 * overall).any())


def _differences(early: _Pilot, late: _Pilot) -> tuple[Floats, Floats]:
    """Return the absolute differences between two pilots, and their standard errors, in standard deviations.

    They are those of the state's mean over the cycle, its mean at the start, its spread, and the return.
    """
    centre = (early.means + late.means).mean(axis=0) / 2
    spreads = [each.squares - 2 * centre * each.means + centre**2 for each in (early, late)]
    variance = np.mean(spreads) + 1e-9 * (1 + centre.max() ** 2)
    by_group = np.array(
        [
            (late.means - early.means).mean(axis=1) / np.sqrt(variance),
            (late.means - early.means)[:, 0] / np.sqrt(variance),
            (spreads[1] - spreads[0]).mean(axis=1) / (2 * variance),
            (late.returns - early.returns).mean(axis=1) / _scale(np.append(early.returns, late.returns)),
        ]
    )
    return np.abs(by_group.mean(axis=1)), by_group.std(axis=1, ddof=1) / math.sqrt(_GROUPS)


def _scale(returns: Floats) -> float:
    """Return the standard deviation of the returns, kept above their rounding error."""
    return float(returns.std() + 1e-6 * np.abs(returns).max()) or 1.0


def _overflows(sums: Sums) -> bool:
    """An unbounded queue that outgrows its histogram would seem to be in a steady state at the last bin."""
    return bool(np.any(sums.get("overflowed", 0)))


def _ends_agree(histograms: Ints) -> bool:
    """Test whether the state has the same distribution function at both ends of the cycle.

    Only an episode whose two ends lie on either side of a state adds to the difference there, which bounds the
    variance.
    """
    first, last = np.cumsum(histograms[[0, -1]], axis=1)
    crossings = np.minimum(first + last, 2 * first[-1] - first - last)
    return bool((np.abs(first - last) <= _UNEQUAL_ENDS_Z * np.sqrt(crossings)).all())
