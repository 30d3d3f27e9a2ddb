"""Whether the days of a log cover different hours, as when a desk was watched for a while on each."""

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.checks.dispersion import weekly_remedy
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.stays import count_sorted
from qdp_gym.fitting.units import DAY, HOUR, WEEK, as_date, weekdays

_SLOT = 600  # seconds; days are compared in slots of this length
_SIGNIFICANCE = 1e-3  # of the test that a day's hours are narrower than the others'
_NOTABLE_SHARE = 0.1  # of the arrivals that may be missing


def check_opening_hours(estimates: Estimates) -> list[Diagnostic]:
    """A day covers the time from its first arrival to its last. The log alone cannot say why the rest is empty."""
    log = estimates.log
    if log.stays.dates_only or not log.dated or estimates.grid.period >= DAY:
        return []
    starts, _ = count_sorted(log.stays.sorted_starts)  # those who come together are one piece of evidence
    days, counts = count_sorted(starts // DAY)
    slots = (starts % DAY // _SLOT).astype(np.int64)
    first, last = slots[counts.cumsum() - counts], slots[counts.cumsum() - 1]
    all_slots = np.arange(DAY // _SLOT)
    covered = (first[:, None] <= all_slots) & (all_slots <= last[:, None])  # [day, slot]
    # The hours outside the observation windows are out of the rates already.
    counted = np.searchsorted(estimates.windows.ravel(), days[:, None] * DAY + all_slots * _SLOT, side="right") % 2 == 1
    counted[0, : first[0]] = False
    counted[-1, last[-1] + 1 :] = False
    groups = weekdays(days) if estimates.grid.cycle == WEEK else np.zeros(len(days), dtype=np.int64)
    missing = np.zeros(len(days))
    for group in np.unique(groups):
        alike = groups == group
        totals = np.bincount(slots[np.repeat(alike, counts)], minlength=len(all_slots)).astype(np.float64)
        missing[alike] = _missing_arrivals(totals, covered[alike], counted[alike], counts[alike].astype(np.float64))
    share = float(missing.sum() / len(starts))
    if share < _NOTABLE_SHARE:
        return []
    worst = int((missing / counts).argmax())
    finding = (
        f"The days cover different hours: on {as_date(days[worst] * DAY)}, for one, arrivals run only from "
        f"{_time_of(first[worst])} to {_time_of(last[worst] + 1)}. The other hours count as having no arrivals. If the "
        f"log was not kept then, the true rates are at least {1 + share:.1f} times those fitted."
    )
    return [
        Diagnostic(
            "hours",
            finding,
            share,
            weekly_remedy(estimates),
            remedy_intro="If the hours follow the weekday, use",
            fallback_advice="In that case, fit days with the same hours together.",
        )
    ]


def _missing_arrivals(totals: Floats, covered: Bools, counted: Bools, counts: Floats) -> Floats:
    """For each day, the arrivals to expect outside its hours at its own level of demand; 0 if chance explains them."""
    inside = covered @ totals
    outside = (counted & ~covered) @ totals
    p_values = (inside / (inside + outside)) ** np.maximum(counts - 2, 0)  # the first and the last set the hours
    return np.where(p_values < _SIGNIFICANCE, counts * outside / inside, 0.0)


def _time_of(slot: int) -> str:
    hours, seconds = divmod(int(slot) * _SLOT, HOUR)
    return f"{hours:02}:{seconds // 60:02}"
