"""How long to warm up a repeating cycle, so that the measured turn is one of the long run.

A pilot plays the same episodes after w to 2w turns and after 2w to 4w, and doubles w until they do not differ. One
turn's drift would not do, as it is tiny where a large buffer fills slowly. Samplers give the measured turn the same
random numbers whatever the warm-up, so episodes that have forgotten their start agree exactly, and the comparison is
sharp. What it cannot rule out is taken to decay geometrically, and the warm-up is stretched until that is well inside
the error of the whole sample. That sample is then checked too, by the two ends of its turn.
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

_GROUPS = 16  # of the pilot. Each has its own warm-up, and their scatter gives the error of a comparison
_DRIFT, _ALTERNATION, _UNEQUAL_ENDS = 3.0, 70.0, 4.5  # what counts as real: Student's t, chi-squared, and a normal z
_BIAS = 0.25  # allowed, in standard errors of the whole sample
_MOST_STRETCH = 5.0
_LEAST_SPREAD, _SPREAD_PER_TURN = 48, 8
_MOST_DRAWS, _MOST_SLOW_DRAWS, _MOST_TURNS_AT_LEAST = 2**17, 2**14, 32  # of one episode's warm-up
_DRAWS_IF_UNSETTLED = 2**29  # of the whole sample, whose figures are then of little use
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class WarmUp:
    """`turns` before the measured one. Where turns alternate, episodes differ in it over `spread` turns more."""

    turns: int
    spread: int = 0
    settled: bool = True

    @property
    def mean_turns(self) -> int:
        return self.turns + self.spread // 2

    def parts(self, episodes: range, total: int) -> Iterator[tuple[range, int]]:
        """Some of `total` episodes, by their turns. A smooth window averages out a swing of any period."""
        if not self.spread:
            yield episodes, self.turns
            return
        weights = np.sin(np.pi * np.arange(1, self.spread + 2) / (self.spread + 2)) ** 4
        edges = np.round(total * np.cumsum([0, *weights]) / weights.sum()).clip(episodes.start, episodes.stop)
        for extra in np.flatnonzero(np.diff(edges)).tolist():
            yield range(int(edges[extra]), int(edges[extra + 1])), self.turns + extra


class WarmUpRule:
    """Chooses the warm-up of one policy, for a sample of `episodes`. A `slow` one, as a user's is, gets less time."""

    def __init__(self, problem: BaseProblem, episodes: int, slow: bool) -> None:
        self._horizon, self._episodes = problem.horizon, episodes
        self._turn_cost = (
            problem.workload.episode_cost(problem.workload.services, 1) - problem.workload.initial_customers
        )
        # A system can stand still for as long as a service lasts, which must not be taken for rest.
        self._least = max(problem.cycles // 2, math.ceil(problem.workload.relaxation_time / problem.horizon))
        affordable = (_MOST_SLOW_DRAWS if slow else _MOST_DRAWS) / self._turn_cost
        self._most = int(max(affordable, _MOST_TURNS_AT_LEAST, 8 * (problem.cycles // 2)))
        self._spread = max(_LEAST_SPREAD, _SPREAD_PER_TURN * self._least)

    def by_pilot(self, play: Player, seed: int) -> WarmUp:
        pilot_size = max(8 * math.sqrt(self._episodes), np.clip(2**19 / self._turn_cost, 128, 1024))
        size, key = math.ceil(pilot_size / _GROUPS), np.uint64(derive_seed(seed, "warm-up"))
        turns, tolerance, late = self._least, _BIAS / math.sqrt(self._episodes), None
        while 3 * turns <= self._most:
            early = late or _Pilot.played(play, key, size, turns, self._horizon)
            late = _Pilot.played(play, key, size, 2 * turns, self._horizon)
            if late.overflows:
                return WarmUp(turns, settled=False)
            drifts, errors = _differences(early, late)
            doubt = float(np.clip((drifts + 2 * errors).max(), 1 / (size * _GROUPS), 0.5))
            if doubt <= tolerance or (drifts <= _DRIFT * errors).all():
                stretch = np.clip(math.log(tolerance) / math.log(doubt), 1, _MOST_STRETCH)
                return WarmUp(math.ceil(stretch * (1.5 * turns - 0.5) - 0.1), self._spread * late.alternates())
            turns *= 2
        affordable = _DRAWS_IF_UNSETTLED / (self._episodes * self._turn_cost)
        return WarmUp(int(np.clip(affordable, min(self._least, self._most), self._most)), settled=False)

    def reviewed(self, warm_up: WarmUp, sums: Sums) -> WarmUp:
        """The same if the whole sample bears it out. Otherwise a longer one, or the same marked as unsettled."""
        if _overflows(sums):
            return replace(warm_up, settled=False)
        if not warm_up.settled or _ends_agree(sums["histograms"]):
            return warm_up
        if 2 * warm_up.turns > self._most:
            return replace(warm_up, settled=False)
        return WarmUp(2 * warm_up.turns, self._spread if warm_up.spread else min(self._spread, 4 * warm_up.turns))


class _Pilot(NamedTuple):
    means: Floats  # [group, t]: of the state
    squares: Floats  # [group, t]: its mean square
    returns: Floats  # [group, episode]
    overflows: bool

    @classmethod
    def played(cls, play: Player, key: np.uint64, size: int, turns: int, horizon: int) -> Self:
        means, squares, returns, overflows = [], [], [], []
        for group in range(_GROUPS):
            check_time()
            warm_up = turns + int(group * _GOLDEN % 1 * turns)
            money, sums = play(key, range(group * size, (group + 1) * size), warm_up * horizon)
            states = np.arange(sums["histograms"].shape[1], dtype=np.float64)
            means.append(sums["histograms"] @ states / size)
            squares.append(sums["histograms"] @ states**2 / size)
            returns.append(money[REWARD])
            overflows.append(_overflows(sums))
        return cls(np.array(means), np.array(squares), np.array(returns), any(overflows))

    def alternates(self) -> bool:
        """Whether the groups, which differ only in their warm-ups, differ more than chance allows."""
        between = np.append(self.means.var(axis=0), self.returns.mean(axis=1).var())
        centre = self.means.mean(axis=0)
        overall = np.append(self.squares.mean(axis=0) - centre**2 + 1e-9 * (1 + centre**2), _scale(self.returns) ** 2)
        return bool((self.returns.size * between > _ALTERNATION * overall).any())


def _differences(early: _Pilot, late: _Pilot) -> tuple[Floats, Floats]:
    """In the state's mean and spread and in the return, and their standard errors, in standard deviations."""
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
    """Their standard deviation, kept above their rounding."""
    return float(returns.std() + 1e-6 * np.abs(returns).max()) or 1.0


def _overflows(sums: Sums) -> bool:
    """A queue without a limit that outgrows its histogram would seem to stand still there."""
    return bool(np.any(sums.get("overflowed", 0)))


def _ends_agree(histograms: Ints) -> bool:
    """Only an episode whose ends lie on either side of a state adds to a difference, which bounds the variance."""
    first, last = np.cumsum(histograms[[0, -1]], axis=1)
    crossings = np.minimum(first + last, 2 * first[-1] - first - last)
    return bool((np.abs(first - last) <= _UNEQUAL_ENDS * np.sqrt(crossings)).all())
