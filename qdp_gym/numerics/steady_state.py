"""The long run of a repeating cycle: turning until a distribution, or a table of relative values, stops changing.

Plain turns can take millions of periods at a load near 1, and never end where they alternate. So turns are made in
*laps*, and Anderson's method (1965) starts each lap from the combination of the earlier ones that would have changed
least. Laps lengthen while that is not enough. A long lap ends on the mean of its last two turns, so only what is left
alone by a single turn is left alone by a lap.

Nothing is kept between calls, so a result depends on the arguments alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from qdp_gym._support.arrays import Floats

_Outcome = TypeVar("_Outcome")

# From the state at one end of a turn to that at the other, and whatever else the caller wants of the turn.
Turn = Callable[[Floats], tuple[Floats, _Outcome]]

_LAPS_OF_A_LENGTH, _LENGTHENING = 30, 4
_PATIENCE = 20  # laps in which the change must halve
_FEWEST_TURNS, _MOST_TURNS = 150, 20_000
_SHALLOWEST, _DEEPEST, _REMEMBERED = 3, 30, 2e6  # laps, and numbers in all
_INDEPENDENT = 1e-7  # a change with a smaller share that is new is mostly rounding
_DIVERGED = 1e12  # times the least change

_TRICKLE = 1e-8  # of the probability in a turn. A class of states that leaks less counts as closed.
_DISCOUNT = 1 - 1e-9  # without it, values would have no limit where closed classes earn at different rates
_GREEDY_REACH = 20.0  # further on, other actions are likely to be best.
_ROUNDING = 1e-13


class _Rule(NamedTuple):
    error: Callable[[Floats, Floats], float]  # of a lap's change and its end, in tolerances
    most_turns: int
    drift: float = 0.0  # an error for each turn that is put up with, once it has stopped falling
    slowest: float = 0.0  # what fades by a smaller share in a turn is not followed to its end
    reach: float = math.inf  # the longest leap, in multiples of a lap's change for each of its turns


def turns_within(budget: float, work: float) -> int:
    """How many turns to allow, if each takes this much `work`."""
    return int(min(max(budget / work, _FEWEST_TURNS), _MOST_TURNS))


def settling_memory(size: int) -> int:
    """The bytes needed to settle a state of `size` numbers."""
    return 8 * size * (2 * _depth(size) + 8)


def steady_turn(turn: Turn[_Outcome], start: Floats, tolerance: float, most_turns: int) -> tuple[_Outcome, bool]:
    """The outcome of a turn from the long-run distribution that `start` leads to, and whether that was reached.

    `turn` is given only pmfs. Where distributions alternate for ever, the long-run one is their mean.
    """

    def signed_turn(point: Floats) -> tuple[Floats, _Outcome]:
        # To clip a negative part would move probability between closed classes; so it has a turn of its own.
        above = np.maximum(point, 0)
        total = above.sum()
        reached, outcome = turn(above / total)
        reached = reached / reached.sum()
        if total - 1 > tolerance / 10 and (owed := (below := above - point).sum()) > 0:
            undone, _ = turn(below / owed)
            reached += owed * (reached - undone / undone.sum())
        return reached, outcome

    def error(change: Floats, _: Floats) -> float:
        return float(np.abs(change).sum() / tolerance)

    return _settle(signed_turn, start, _Rule(error, most_turns, drift=_TRICKLE / tolerance, slowest=_TRICKLE))


def relative_turn(
    turn: Turn[_Outcome], start: Floats, tolerance: float, most_turns: int, greedy: bool = False, patient: bool = True
) -> tuple[_Outcome, bool]:
    """The outcome of a backward turn once the differences between values have settled, and whether they have.

    Each row of `start` holds the values of one chain. `tolerance` is a share of what one turn earns. A `greedy` turn
    chooses its actions. Unless `patient`, changes that have stopped falling are as good as settled.
    """
    stakes, states = 0.0, tuple(range(1, start.ndim))

    def centred_turn(values: Floats) -> tuple[Floats, _Outcome]:
        nonlocal stakes
        earlier, outcome = turn(_DISCOUNT * values)
        stakes = stakes or float(np.abs(earlier).max())
        return earlier - earlier.sum(axis=states, keepdims=True) / earlier[0].size, outcome

    def error(change: Floats, values: Floats) -> float:
        return float(np.abs(change).max() / (tolerance * stakes + _ROUNDING * np.abs(values).max() or 1))

    drift = 10 * _TRICKLE / tolerance if patient else math.inf
    return _settle(centred_turn, start, _Rule(error, most_turns, drift, reach=_GREEDY_REACH if greedy else math.inf))


def _settle(turn: Turn[_Outcome], point: Floats, rule: _Rule) -> tuple[_Outcome, bool]:
    length, turns, best, least = 1, 0, point, math.inf
    while True:
        history, record = _History(point.size, rule.slowest * length, rule.reach * length), [math.inf]
        for _ in range(_LAPS_OF_A_LENGTH):
            reached, outcome = _lap(turn, point, length)
            change, turns = reached - point, turns + length
            if (error := rule.error(change, reached)) <= 1:
                return outcome, True
            if (size := math.sqrt(np.vdot(change, change)) / length) < least:
                best, least = reached, size
            record.append(min(error, record[-1]))
            stays = length > 1 and len(record) > _PATIENCE and record[-1] > record[-_PATIENCE] / 2
            if (drifts := stays and record[-1] <= rule.drift * length) or turns >= rule.most_turns:
                return turn(best)[1], drifts
            if not size < _DIVERGED * least:
                return turn(best)[1], False
            point = history.next_start(reached.ravel(), change.ravel()).reshape(point.shape)
        length *= _LENGTHENING


def _lap(turn: Turn[_Outcome], point: Floats, length: int) -> tuple[Floats, _Outcome]:
    for _ in range(length - 1):
        point, _ = turn(point)
    reached, outcome = turn(point)
    return (reached + point) / 2 if length > 1 else reached, outcome


class _History:
    """The differences between successive laps: an orthonormal basis of those in their changes, and what each does to
    where a lap ends."""

    def __init__(self, size: int, slowest: float, reach: float) -> None:
        self._changes, self._ends = np.empty((2, _depth(size), size))
        self._count, self._slowest, self._reach = 0, slowest, reach
        self._last: tuple[Floats, Floats] | None = None

    def next_start(self, reached: Floats, change: Floats) -> Floats:
        if self._last is not None:
            self._add(reached - self._last[0], change - self._last[1])
        self._last = reached, change
        leap = (self._changes[: self._count] @ change) @ self._ends[: self._count]
        if self._reach < math.inf:  # a leap that undoes more than the lap did could stop all progress
            farthest = self._reach * _norm(change) if leap @ change < change @ change else 0.0
            leap *= min(1.0, farthest / (_norm(leap) or 1))
        return np.asarray(reached - leap)

    def _add(self, end: Floats, change: Floats) -> None:
        whole = _norm(change)
        for _ in range(2):  # once is not enough against rounding
            known = self._changes[: self._count] @ change
            change -= known @ self._changes[: self._count]
            end -= known @ self._ends[: self._count]
        if not (new := _norm(change)) > max(_INDEPENDENT * whole, self._slowest * _norm(end)):
            self._count = 0
            return
        oldest_or_free = self._count % len(self._changes)
        self._changes[oldest_or_free], self._ends[oldest_or_free] = change / new, end / new
        self._count += 1


def _norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def _depth(size: int) -> int:
    return int(min(max(_REMEMBERED / size, _SHALLOWEST), _DEEPEST))
