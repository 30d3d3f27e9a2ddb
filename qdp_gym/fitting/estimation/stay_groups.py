"""How stays depend on when they begin: a regression tree on the hour and the weekday, grown by cross-validation.

Each split sets a run of hours, or of weekdays, against the rest. It is scored by the exponential log-likelihood, which
compares means and allows for open stays, divided by the squared coefficient of variation (a quasi-likelihood).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.estimation.durations import DurationEstimate, kaplan_meier
from qdp_gym.fitting.estimation.validation import FOLDS, MIN_GAIN, fold_of, other_folds
from qdp_gym.fitting.stays import Stays
from qdp_gym.fitting.units import DAY, HOUR, MONDAY, WEEK

_CELLS = WEEK // HOUR
_MAX_GROUPS = 12
_MIN_STAYS = 30  # that have finished, in each group
_MIN_MEAN_RATIO = 1.05  # between the two sides of a split
_MIN_DISPERSION = 1e-3


@dataclass(frozen=True, eq=False)
class StayGroups:
    """The group of the stays that begin in each hour of the week. A `period` belongs to the hour in which it begins."""

    by_hour: Ints
    period: int

    def __len__(self) -> int:
        return int(self.by_hour.max()) + 1

    def of(self, starts: Floats) -> Ints:
        """The group of the stays that start at each time."""
        return self.by_hour[_hours(starts, self.period)]

    def durations(self, stays: Stays) -> list[DurationEstimate]:
        """The distribution of each group's stays."""
        groups = self.of(stays.start)
        return [kaplan_meier(stays[groups == group]) for group in range(len(self))]

    @property
    def cycle(self) -> int:
        """The seconds after which the groups repeat, or 0 if there is only one."""
        if len(self) == 1:
            return 0
        return DAY if np.array_equal(self.by_hour, np.roll(self.by_hour, DAY // HOUR)) else WEEK


class _Split(NamedTuple):
    """The held-out `gain` of splitting a group, and the `hours` of the week that would leave it."""

    gain: float
    hours: Bools


def group_stays(stays: Stays, period: int, cycle: int) -> StayGroups:
    """Group the hours of a `cycle`, which is a day or a week. With any other cycle there is one group."""
    groups = np.zeros(_CELLS, dtype=np.int64)
    if cycle not in (DAY, WEEK) or DAY % period:
        return StayGroups(groups, period)
    cells = fold_of(stays.start) * _CELLS + _hours(stays.start, period)
    terms = (~stays.open, stays.length, stays.length * ~stays.open, stays.length**2 * ~stays.open)
    sums = np.array([np.bincount(cells, term, FOLDS * _CELLS) for term in terms], float).reshape(-1, FOLDS, _CELLS)
    hours = np.arange(_CELLS)
    candidates = _runs(24)[:, hours % 24]
    if cycle == WEEK:
        candidates = np.vstack([candidates, _runs(7)[:, hours // 24]])
    splits = [_best_split(sums, candidates, groups == 0)]
    while len(splits) < _MAX_GROUPS:
        best = int(np.argmax([split.gain for split in splits]))
        if splits[best].gain <= MIN_GAIN:
            break
        groups[splits[best].hours] = len(splits)
        splits[best] = _best_split(sums, candidates, groups == best)
        splits.append(_best_split(sums, candidates, groups == len(splits)))
    return StayGroups(groups, period)


def _hours(starts: Floats, period: int) -> Ints:
    return np.asarray((starts - MONDAY) // period * period % WEEK // HOUR).astype(np.int64)


def _runs(size: int) -> Bools:
    """[run, position]: every way to cut a circle of this many positions into two runs."""
    first, stop = np.triu_indices(size, 1)
    return np.asarray((first[:, None] <= np.arange(size)) & (np.arange(size) < stop[:, None]))


def _best_split(sums: Floats, candidates: Bools, group: Bools) -> _Split:
    """The best split of a group of hours. Its gain is that of choosing a split without each fold, scored on that fold.

    `sums` is [(finished stays, all time, finished time, its squares), fold, hour].
    """
    sides = np.stack([candidates & group, ~candidates & group], axis=1)
    by_side = np.einsum("tfh,csh->tfcs", sums, sides.astype(np.float64))
    finished, time = by_side[:2]
    allowed = ((finished.sum(axis=0) >= _MIN_STAYS) & (time.sum(axis=0) > 0)).all(axis=1)
    if not allowed.any() or np.count_nonzero(finished[:, 0].sum(axis=1)) < FOLDS:
        return _Split(0.0, group)
    sides, by_side, finished, time = sides[allowed], by_side[:, :, allowed], finished[:, allowed], time[:, allowed]

    known = other_folds(finished), other_folds(time)
    chosen = np.arange(FOLDS), _log_likelihood(*known, *known).sum(axis=-1).argmax(axis=1)
    scored = [each[chosen] for each in (finished, time, *known)]
    gain = _log_likelihood(*scored).sum() - _log_likelihood(*(each.sum(axis=1) for each in scored)).sum()

    totals = by_side.sum(axis=1)
    best = _log_likelihood(*totals[:2], *totals[:2]).sum(axis=-1).argmax()
    count, all_time, finished_time, squares = totals[:, best]
    means = all_time / count
    if means.max() < _MIN_MEAN_RATIO * means.min() or not finished_time.all():
        return _Split(0.0, group)
    dispersion = (squares * count / finished_time**2 - 1).max()  # the larger of the two, which errs towards no split
    return _Split(float(gain / max(dispersion, _MIN_DISPERSION)), sides[best, 0])


def _log_likelihood(finished: Floats, time: Floats, known_finished: Floats, known_time: Floats) -> Floats:
    """Of some stays, under the exponential distribution that is fitted to the known ones."""
    rate = np.maximum(known_finished, 0.5) / np.maximum(known_time, 1e-9)
    return np.asarray(xlogy(finished, rate) - rate * time)
