"""The distribution of durations: estimated with open stays as censored, then rounded to periods."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.fitting.doubts import Doubt, Remedy
from qdp_gym.fitting.estimation.timing import ROUND_PERIODS
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.stays import DAY, Stays, as_date, describe_length, runs, spelt
from qdp_gym.problem.rounding import rounded_pmf

_DECIMALS = 8
_DISTORTION = 0.02
_SURELY_SOME = 10  # a mean at which a count is hardly ever 0


@dataclass(frozen=True, eq=False)
class Durations:
    """A stay lasts `lengths[i]` seconds, in rising order, with probability `weights[i]`."""

    lengths: Floats
    weights: Floats
    unresolved: float  # the share that outlasts every finished stay; it is put at the longest time seen

    @classmethod
    def of(cls, stays: Stays) -> Self:
        """The Kaplan-Meier estimate."""
        lengths, counts = runs(np.sort(stays.length))
        still_open = np.bincount(np.searchsorted(lengths, stays.length[stays.open]), minlength=len(lengths))
        survival = np.cumprod(1 - (counts - still_open) / tail_sums(counts.astype(np.float64)))
        return cls(lengths, -np.diff(survival[:-1], prepend=1.0, append=0.0), float(survival[-1]))

    @property
    def mean(self) -> float:
        return float(self.lengths @ self.weights)

    def survival(self, ages: Floats) -> Floats:
        """P(length > age)."""
        return np.append(tail_sums(self.weights), 0.0)[np.searchsorted(self.lengths, ages, side="right")]

    def quantile(self, level: float) -> float:
        return float(self.lengths[np.argmax(np.cumsum(self.weights) >= level)])

    def pmf(self, period: int) -> Floats:
        """In periods, with few enough decimals to read in a file."""
        pmf = np.trim_zeros(rounded_pmf(self.lengths / period, self.weights).round(_DECIMALS), "b")
        pmf[pmf.argmax()] = round(pmf.max() + 1 - pmf.sum(), _DECIMALS)
        return np.asarray(pmf)


def rounding_doubts(durations: Durations, period: int) -> list[Doubt]:
    mean = durations.mean

    def inflation(length: int) -> float:
        return float(np.maximum(durations.lengths, length) @ durations.weights / mean - 1)

    if mean < period:
        finding = (
            f"The period is too coarse to keep the mean duration: stays average {describe_length(mean)} and none can last under "  # noqa: E501
            f"one period, so the load is {period / mean - 1:.0%} too high."
        )
    elif inflation(period) > _DISTORTION:
        finding = (
            f"The period is coarse: stays shorter than it would add {inflation(period):.0%} to the load, so longer "
            "ones were shortened to keep the mean."
        )
    else:
        return []
    shorter = [length for length in ROUND_PERIODS if length < period and inflation(length) <= _DISTORTION][-1:]
    remedies = [Remedy(f"--period {spelt(length)}", stated={"period": length}) for length in shorter]
    return [Doubt("period", finding, inflation(period), remedies)]


def duration_doubts(stays: Stays, durations: Durations, reading: Reading) -> list[Doubt]:
    doubts, mean, longest = [], durations.mean, durations.lengths[-1]
    if stays.dates_only and mean < DAY:
        finding = (
            "The starts have no time of day, though stays average under a day, so any daily pattern is lost. If a "
            "column holds the time, name the date and the time with --start, once each."
        )
        doubts.append(Doubt("no times", finding))
    if durations.unresolved > 0.01:
        finding = (
            f"About {durations.unresolved:.0%} of stays outlast every finished one, and are cut off at "
            f"{describe_length(longest)}, so the mean duration is too low. Use a longer log."
        )
        doubts.append(Doubt("unresolved", finding))
    finished_weight = durations.weights[-1] - durations.unresolved
    if longest > 10 * durations.quantile(0.9) and longest * finished_weight > 0.05 * mean:
        remedies = dropping_beyond(float(durations.lengths[-2]), reading)
        finding, lead = f"A stay of {describe_length(longest)} sways the mean.", "If it is a mistake, drop it with"
        doubts.append(Doubt("outlier", finding, float(longest), remedies, lead, "If it is a mistake, correct it."))
    if _cut_off(stays, durations):
        finding = (
            "Long stays seem cut off at the log's end: those still open were left out or closed early, so the mean "
            "duration is too low. Keep them with an empty end."
        )
        safe = max(stays.start.max() - durations.quantile(0.99), float(np.median(stays.start)))
        remedy = Remedy(f"--to {as_date(safe)}", reading={"window": (reading.window[0], (safe // DAY + 1) * DAY)})
        doubts.append(Doubt("cut off", finding, remedies=[remedy], lead="Or fit with"))
    return doubts


def dropping_beyond(longest: float, reading: Reading) -> list[Remedy]:
    """A round --max-duration that keeps stays of up to this length, unless the user has chosen one."""
    if reading.max_duration is not None or not longest > 0:
        return []
    unit = next(unit for unit in (DAY, 3600, 60, 1) if unit <= max(longest, 1))
    limit = math.ceil(longest / unit) * unit
    return [Remedy(f"--max-duration {spelt(limit)}", reading={"max_duration": limit})]


def _cut_off(stays: Stays, durations: Durations) -> bool:
    """Whether far too few stays outlast the last arrival or the last end, or far too many end at that moment."""
    starts, ends = stays.sorted_starts, stays.start + stays.length
    last, recent = starts[-1], starts[np.searchsorted(starts, starts[-1] - durations.lengths[-1]) :]
    expected, seen = durations.survival(last - recent).sum(), (stays.open | (ends > last)).sum()
    _, ties = runs(stays.sorted_ends[: len(stays) - stays.open.sum()].round())
    closed_at_once = len(ties) > 1 and ties[-1] >= max(5, 2 * ties[:-1].max())
    ends_abruptly = not stays.open.any() and durations.survival(ends.max() - recent).sum() > _SURELY_SOME
    return bool(closed_at_once or ends_abruptly or seen < min(expected / 2, expected - 3 * np.sqrt(expected)))
