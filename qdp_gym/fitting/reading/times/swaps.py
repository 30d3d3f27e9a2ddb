"""Evidence that a spreadsheet in another locale swapped day and month, as it can for days up to the 12th.

A swap puts neighbouring days about a month apart. It shows as large jumps between rows, as rows that are out of order,
and as stays that end before they start. All dates here are days since 1970.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import DATE_ORDERS, SWAPPED
from qdp_gym.fitting.units import EPOCH

MIN_EVIDENCE = 3  # the rows or jumps that it takes to suspect a swap
_JUMP_DAYS = 20  # dates further apart than this may have been parted by a swap
_JUMP_RATIO = 4  # undoing a swap must leave this many times fewer jumps
_SORTED_SHARE = 0.95  # in a sorted log, at least this share of the steps between rows go one way


class SwapEvidence(NamedTuple):
    """The rows that make sense only with day and month `swapped`, and those that do only `as_written`."""

    swapped: Bools
    as_written: Bools


def day_of_month(days: Floats) -> Floats:
    """From 1 to 31, or NaN for an unknown date."""
    dates = days.astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")) / np.timedelta64(1, "D") + 1)


def swap_day_and_month(days: Floats) -> Floats:
    """The dates with day and month exchanged, wherever the result is a date."""
    distinct, inverse = np.unique(days, return_inverse=True)
    for index in np.flatnonzero(day_of_month(distinct) <= 12):
        day = EPOCH + timedelta(distinct[index])
        distinct[index] = (date(day.year, day.day, day.month) - EPOCH).days
    return distinct[inverse]


def refuse_swapped(starts: Floats, ends: Floats | None, cite: Callable[[Bools], str]) -> None:
    """Raise if undoing a swap in the whole log would remove most of the jumps between its dates."""
    ends = starts if ends is None else ends
    informative = (np.diff(starts, prepend=np.inf) != 0) | (ends != starts)  # a row like the one above adds nothing
    starts, ends = starts[informative], ends[informative]
    corrected = swap_day_and_month(starts)
    jumps = _count_jumps(starts, ends)
    jumps_left = _count_jumps(corrected, swap_day_and_month(ends))
    # A log with a row for the first of each month also has fewer jumps when it is swapped.
    monthly = len(np.unique(day_of_month(starts[~np.isnan(starts)]))) == 1 and jumps[-1] <= jumps_left[-1]
    if monthly or not ((jumps >= MIN_EVIDENCE) & (_JUMP_RATIO * jumps_left <= jumps)).any():
        return
    moved = np.abs(corrected - starts) > 0
    moved_rows = informative.copy()
    moved_rows[informative] = moved
    raise ProblemError(
        f"a spreadsheet seems to have swapped day and month up to the 12th: {cite(moved_rows)} fits the other rows as "
        f"{EPOCH + timedelta(corrected[moved][0])}. Correct all such dates with --date-order {SWAPPED}; or, if they "
        f"are right, state their order ({', '.join(DATE_ORDERS)})"
    )


def swap_evidence(starts: Floats, ends: Floats | None) -> SwapEvidence:
    """Judge each row by itself, since only a part of a log may have been swapped."""
    other_starts = swap_day_and_month(starts)
    fits_as_written, fits_swapped = _fits_between_neighbours(starts, other_starts)
    swapped = fits_swapped & ~fits_as_written
    as_written = fits_as_written & ~fits_swapped
    if ends is not None:
        other_ends = swap_day_and_month(ends)
        plausible = (
            _is_short(other_ends - other_starts) | _is_short(other_ends - starts) | _is_short(ends - other_starts)
        )
        backwards = ends < starts
        if 2 * (backwards & plausible).sum() > backwards.sum():  # a swap corrects a few other mistakes by chance
            swapped |= backwards & plausible
        as_written |= _is_short(ends - starts) & (other_ends < other_starts)
    return SwapEvidence(swapped, as_written & ~swapped)


def _count_jumps(starts: Floats, ends: Floats) -> Floats:
    """Three counts: from row to row, from one day of the log to the next, and from start to end."""
    steps = np.diff(starts), np.diff(np.unique(starts)), ends - starts
    return np.array([np.count_nonzero(np.abs(step) > _JUMP_DAYS) for step in steps])


def _is_short(days: Floats) -> Bools:
    return np.asarray((days >= 0) & (days <= _JUMP_DAYS))


def _fits_between_neighbours(starts: Floats, other_starts: Floats) -> tuple[Bools, Bools]:
    """Whether each reading of a row lies between the nearest rows that have only one reading, if those are sorted."""
    certain = np.flatnonzero(starts == other_starts)
    steps = np.sign(np.diff(starts[certain]))
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if max(forward, backward) < max(MIN_EVIDENCE, _SORTED_SHARE * (forward + backward)):
        return np.zeros(len(starts), dtype=bool), np.zeros(len(starts), dtype=bool)
    direction = 1 if forward > backward else -1
    anchors = direction * starts[certain]
    bounds = np.concatenate([[anchors[0] - _JUMP_DAYS], anchors, [anchors[-1] + _JUMP_DAYS]])
    following = np.searchsorted(certain, np.arange(len(starts)))

    def fits(days: Floats) -> Bools:
        return np.asarray((bounds[following] <= direction * days) & (direction * days <= bounds[following + 1]))

    return fits(starts), fits(other_starts)
