"""Checks of the estimated durations: rounding to periods, outliers, and truncation at either end of the log."""

import math

import numpy as np

from qdp_gym.fitting.diagnostics import Diagnostic, Remedy
from qdp_gym.fitting.estimation.durations import DurationEstimate
from qdp_gym.fitting.estimation.timing import ROUND_PERIODS
from qdp_gym.fitting.options import ReadOptions
from qdp_gym.fitting.stays import Stays, count_sorted
from qdp_gym.fitting.units import DAY, HOUR, MINUTE, as_date, describe_length, format_length

_MAX_LOAD_INFLATION = 0.02  # the share that stays shorter than a period may add to the load
_MAX_UNRESOLVED_SHARE = 0.01  # of stays that outlast every finished one
_OUTLIER_RATIO = 10  # of the longest stay to the 90th percentile
_OUTLIER_SHARE = 0.05  # of the mean that the longest stay accounts for
_SURELY_POSITIVE_MEAN = 10  # a Poisson count with this mean is hardly ever 0
_SIGNIFICANCE = 1e-4  # of the test for left truncation


def check_rounding(durations: DurationEstimate, period: int) -> list[Diagnostic]:
    """Whether the period is too long for the stays, none of which can last less than one."""
    mean = durations.mean

    def inflation(length: int) -> float:
        return float(np.maximum(durations.lengths, length) @ durations.weights / mean - 1)

    if mean < period:
        finding = (
            f"The period is too coarse to keep the mean duration: stays average {describe_length(mean)} and none can "
            f"last under one period, so the load is {period / mean - 1:.0%} too high."
        )
    elif inflation(period) > _MAX_LOAD_INFLATION:
        finding = (
            f"The period is coarse: stays shorter than it would add {inflation(period):.0%} to the load, so longer "
            "ones were shortened to keep the mean."
        )
    else:
        return []
    shorter = [length for length in ROUND_PERIODS if length < period and inflation(length) <= _MAX_LOAD_INFLATION]
    remedies = [
        Remedy(f"--period {format_length(length)}", model_options={"period": length}) for length in shorter[-1:]
    ]
    return [Diagnostic("period", finding, inflation(period), remedies)]


def check_left_truncation(stays: Stays, durations: DurationEstimate, options: ReadOptions) -> list[Diagnostic]:
    """In an export of the stays present in some window, or ended in it, none ends before that window."""
    first_end = stays.sorted_ends[0]
    ages = first_end - stays.start[stays.start < first_end]
    if ages.max(initial=0) <= DAY or durations.survival(ages - 0.5).prod() > _SIGNIFICANCE:
        return []
    finding = (
        f"Stays start from {as_date(stays.start.min())}, but none ends before {as_date(first_end)}. The log seems to "
        "lack those that ended earlier, so the rates are too low."
    )
    remedy = Remedy(
        f"--from {as_date(first_end)}", read_options={"window": (first_end // DAY * DAY, options.window[1])}
    )
    return [Diagnostic("left truncation", finding, float(ages.max()), [remedy], "Fit with", distorts_arrivals=True)]


def check_durations(stays: Stays, durations: DurationEstimate, options: ReadOptions) -> list[Diagnostic]:
    """Look for missing times of day, an unresolved tail, an outlier, and right truncation."""
    diagnostics = []
    longest = durations.lengths[-1]
    if stays.dates_only and durations.mean < DAY:
        finding = (
            "The starts have no time of day, though stays average under a day, so any daily pattern is lost. If a "
            "column holds the time, name the date and the time with --start, once each."
        )
        diagnostics.append(Diagnostic("no times", finding))
    if durations.unresolved > _MAX_UNRESOLVED_SHARE:
        finding = (
            f"About {durations.unresolved:.0%} of stays outlast every finished one, and are cut off at "
            f"{describe_length(longest)}, so the mean duration is too low. Use a longer log."
        )
        diagnostics.append(Diagnostic("unresolved", finding))
    part_of_mean = longest * (durations.weights[-1] - durations.unresolved)
    if longest > _OUTLIER_RATIO * durations.quantile(0.9) and part_of_mean > _OUTLIER_SHARE * durations.mean:
        diagnostics.append(
            Diagnostic(
                "outlier",
                f"A stay of {describe_length(longest)} sways the mean.",
                float(longest),
                max_duration_remedy(float(durations.lengths[-2]), options),
                remedy_intro="If it is a mistake, drop it with",
                fallback_advice="If it is a mistake, correct it.",
            )
        )
    if _is_right_truncated(stays, durations):
        finding = (
            "Long stays seem cut off at the log's end: those still open were left out or closed early, so the mean "
            "duration is too low. Keep them with an empty end."
        )
        safe = max(stays.start.max() - durations.quantile(0.99), float(np.median(stays.start)))
        remedy = Remedy(f"--to {as_date(safe)}", read_options={"window": (options.window[0], (safe // DAY + 1) * DAY)})
        diagnostics.append(Diagnostic("right truncation", finding, remedies=[remedy], remedy_intro="Or fit with"))
    return diagnostics


def max_duration_remedy(longest: float, options: ReadOptions) -> list[Remedy]:
    """A round --max-duration that keeps stays of up to this length, unless the user has chosen one."""
    if options.max_duration is not None or not longest > 0:
        return []
    unit = next(unit for unit in (DAY, HOUR, MINUTE, 1) if unit <= max(longest, 1))
    rounded = math.ceil(longest / unit) * unit
    return [Remedy(f"--max-duration {format_length(rounded)}", read_options={"max_duration": rounded})]


def _is_right_truncated(stays: Stays, durations: DurationEstimate) -> bool:
    """Whether far too few stays outlast the last arrival or the last end, or far too many end at that moment."""
    starts = stays.sorted_starts
    ends = stays.start + stays.length
    recent = starts[np.searchsorted(starts, starts[-1] - durations.lengths[-1]) :]
    expected = durations.survival(starts[-1] - recent).sum()
    too_few_outlast = (stays.open | (ends > starts[-1])).sum() < min(expected / 2, expected - 3 * np.sqrt(expected))
    _, ties = count_sorted(stays.sorted_ends[: len(stays) - stays.open.sum()].round())
    closed_at_once = len(ties) > 1 and ties[-1] >= max(5, 2 * ties[:-1].max())
    ends_abruptly = not stays.open.any() and durations.survival(ends.max() - recent).sum() > _SURELY_POSITIVE_MEAN
    return bool(too_few_outlast or closed_at_once or ends_abruptly)
