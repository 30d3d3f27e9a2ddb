"""Whether the site's capacity limited the number present that its log shows."""

import numpy as np

from qdp_gym.fitting.stays import StayLog

_MAX_OVERFLOW_RATIO = 0.2  # of the arrivals who pass the capacity to those who reach it, in a log that keeps to it
_MIN_EXPECTED = 20  # arrivals who would have passed a limit, for their absence to be more than chance
_MAX_SHARE_OF_EXPECTED = 0.5  # who seem to pass it all the same, because times are rounded or mistyped


def keeps_to(log: StayLog, capacity: int) -> bool:
    """Whether the log often reaches the capacity and hardly passes it, so that arrivals were being turned away."""
    found = log.occupancy_at_arrivals
    return bool((found > capacity).sum() < _MAX_OVERFLOW_RATIO * (found == capacity).sum())


def apparent_capacity(log: StayLog) -> int | None:
    """The least capacity that the log keeps to, if far more arrivals would have passed it had there been room.

    Every log keeps to its own peak. Without a limit, though, an arrival finds a Poisson number present, so for each one
    who takes place n, load / n take the next. Demand that varies only adds to those.
    """
    stays = log.stays
    if not (log.lengths_observed and len(stays) and stays.span):
        return None
    found = log.occupancy_at_arrivals
    load = max(found.mean() - 1, stays.length.sum() / stays.span)  # with one server, the first is always 0
    places, takers = np.unique(found[found > 0], return_counts=True)
    expected, passing = takers * load / places, takers.sum() - takers.cumsum()
    is_cut_off = (expected >= _MIN_EXPECTED) & (passing < _MAX_SHARE_OF_EXPECTED * expected)
    return next((int(place) for place in places[is_cut_off] if keeps_to(log, place)), None)
