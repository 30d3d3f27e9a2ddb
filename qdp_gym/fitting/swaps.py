"""Evidence that a spreadsheet swapped day and month in some rows of a log, and not in others."""

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.dates import LEAP, swap_day_and_month

ROWS_TO_JUDGE = 3
_IN_ORDER = 0.95  # the share of steps that go one way in a sorted log


def swap_evidence(starts: Floats, ends: Floats | None) -> tuple[Bools, Bools]:
    """Of days since 1970: the rows that make sense only with day and month swapped, and those that do only as is."""
    others = swap_day_and_month(starts)
    as_written, as_swapped = _in_place(starts, others)
    swapped, sound = as_swapped & ~as_written, as_written & ~as_swapped
    if ends is not None:
        other_ends = swap_day_and_month(ends)
        mended = _is_brief(other_ends - others) | _is_brief(other_ends - starts) | _is_brief(ends - others)
        backwards = ends < starts
        if 2 * (backwards & mended).sum() > backwards.sum():  # a swap mends a few other mistakes by chance
            swapped |= backwards & mended
        sound |= _is_brief(ends - starts) & (other_ends < others)
    return swapped, sound & ~swapped


def _is_brief(days: Floats) -> Bools:
    return np.asarray((days >= 0) & (days <= LEAP))


def _in_place(starts: Floats, others: Floats) -> tuple[Bools, Bools]:
    """Whether each reading of a row lies between the nearest rows that have only one, if those are in order."""
    certain = np.flatnonzero(starts == others)
    steps = np.sign(np.diff(starts[certain]))
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if max(forward, backward) < max(ROWS_TO_JUDGE, _IN_ORDER * (forward + backward)):
        return np.zeros(len(starts), dtype=bool), np.zeros(len(starts), dtype=bool)
    direction = 1 if forward > backward else -1
    anchors = direction * starts[certain]
    bounds = np.concatenate([[anchors[0] - LEAP], anchors, [anchors[-1] + LEAP]])
    following = np.searchsorted(certain, np.arange(len(starts)))
    low, high = bounds[following], bounds[following + 1]
    written, swapped = ((low <= direction * days) & (direction * days <= high) for days in (starts, others))
    return written, swapped
