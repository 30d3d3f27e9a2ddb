"""Whether the days of a log cover different hours, as when a desk was watched for a while on each."""

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.arrivals import Grid, weekly_remedy
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.stays import DAY, WEEK, Log, as_date, runs, weekdays

_SLOT = 600  # seconds
_CHANCE = 1e-3
_NOTABLE = 0.1  # of the arrivals


def uneven_hours(log: Log, stretches: Floats, grid: Grid) -> list[Doubt]:
    """A day covers the time from its first arrival to its last. The log alone cannot say why the rest is empty."""
    if log.stays.dates_only or not log.dated or grid.period >= DAY:
        return []
    starts, _ = runs(log.stays.sorted_starts)  # those who come together are one piece of evidence
    days, counts = runs(starts // DAY)
    slots = (starts % DAY // _SLOT).astype(np.int64)
    first, last = slots[counts.cumsum() - counts], slots[counts.cumsum() - 1]
    every = np.arange(DAY // _SLOT)
    covered = (first[:, None] <= every) & (every <= last[:, None])
    # The hours before a stretch begins, and after it ends, are out of the rates already.
    times = days[:, None] * DAY + every * _SLOT
    counted = np.searchsorted(stretches.ravel(), times, side="right") % 2 == 1
    counted[0, : first[0]] = counted[-1, last[-1] + 1 :] = False
    kinds = weekdays(days) if grid.length == WEEK else np.zeros(len(days), dtype=np.int64)
    missing = np.zeros(len(days))
    for kind in np.unique(kinds):
        alike = kinds == kind
        totals = np.bincount(slots[np.repeat(alike, counts)], minlength=len(every)).astype(np.float64)
        missing[alike] = _missing(totals, covered[alike], counted[alike], counts[alike].astype(np.float64))
    if (excess := float(missing.sum() / len(starts))) < _NOTABLE:
        return []
    worst = int((missing / counts).argmax())
    finding = (
        f"The days cover different hours: on {as_date(days[worst] * DAY)}, for one, arrivals run only from "
        f"{_clock(first[worst])} to {_clock(last[worst] + 1)}. The other hours count as having no arrivals. If the log "
        f"was not kept then, the true rates are at least {1 + excess:.1f} times those fitted."
    )
    lead, otherwise = "If the hours follow the weekday, use", "In that case, fit days with the same hours together."
    return [Doubt("hours", finding, excess, weekly_remedy(stretches, grid), lead, otherwise)]


def _missing(totals: Floats, covered: Bools, counted: Bools, counts: Floats) -> Floats:
    """For each day, the arrivals to expect outside its hours at its own level of demand; 0 if chance explains them."""
    inside, outside = covered @ totals, (counted & ~covered) @ totals
    chance = (inside / (inside + outside)) ** np.maximum(counts - 2, 0)  # the first and the last set the hours
    return np.where(chance < _CHANCE, counts * outside / inside, 0.0)


def _clock(slot: int) -> str:
    hours, seconds = divmod(int(slot) * _SLOT, 3600)
    return f"{hours:02}:{seconds // 60:02}"
