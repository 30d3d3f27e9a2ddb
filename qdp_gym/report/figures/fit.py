"""Charts that compare a fitted model with its log."""

import math

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.checks.held_out import HeldOut
from qdp_gym.fitting.estimation.timing import period_within
from qdp_gym.fitting.result import Fit
from qdp_gym.fitting.units import describe_length
from qdp_gym.report.figures.layout import BLUE, RED, legend, new_figure, time_axis
from qdp_gym.report.figures.svg import Chart, as_chart

_HELD_OUT_SERIES = (("model", BLUE), ("log, held-out days", RED))  # label and colour
_BAND_QUANTILES = (0.1, 0.9)
_MOST_BARS = 30
_DURATIONS_SHOWN = 0.995  # the histogram of durations ends at this quantile


def overall_occupancy(check: HeldOut) -> tuple[Floats, Floats]:
    """The model's and the log's distributions of the count, averaged over the periods that the held-out days cover."""
    covered = ~np.isnan(check.log_pmf[:, 0])
    return check.model_pmf[covered].mean(axis=0), check.log_pmf[covered].mean(axis=0)


def occupancy_by_time_chart(check: HeldOut) -> Chart:
    """Draw the mean and the spread of occupancy through the cycle, in the model and on the held-out days."""
    figure, (axes,) = new_figure()
    for (label, colour), pmf in zip(_HELD_OUT_SERIES, (check.model_pmf, check.log_pmf), strict=True):
        closed = np.vstack([pmf, pmf[:1]])  # the cycle ends where it began
        times = np.arange(len(closed))
        mean = closed @ np.arange(pmf.shape[1])
        low, high = ((closed.cumsum(axis=1) < level).sum(axis=1) for level in _BAND_QUANTILES)
        axes.fill_between(times, low, high, where=~np.isnan(mean), color=colour, alpha=0.12, linewidth=0)
        axes.plot(times, mean, color=colour, label=label)
    time_axis(axes, check.problem)
    axes.set(ylabel="present", ylim=(0, None))
    legend(figure, axes)
    caption = "Lines are means. Bands run from the 10th to the 90th percentile."
    return as_chart(figure, "Occupancy by time, in the model and in the log", caption)


def occupancy_histogram(check: HeldOut) -> Chart:
    """Draw how often each count occurs, in the model and on the held-out days."""
    figure, (axes,) = new_figure(2.6)
    counts = check.log_pmf.shape[1]
    bin_starts = np.arange(0, counts, math.ceil(counts / _MOST_BARS))
    edges = np.append(bin_starts, counts) - 0.5
    for (label, colour), pmf in zip(_HELD_OUT_SERIES, overall_occupancy(check), strict=True):
        axes.stairs(100 * np.add.reduceat(pmf, bin_starts), edges, color=colour, label=label, linewidth=1.5)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="present", ylabel="% of the time")
    legend(figure, axes)
    caption = "The model's count includes those who wait, whom a log may not show."
    return as_chart(figure, "How often each count occurs, in the model and in the log", caption)


def profile_chart(fit: Fit, name: str) -> Chart:
    """Draw the measure of this `name` by period, in the model and in the log."""
    figure, (axes,) = new_figure(2.4)
    for label, values, colour in zip(("model", "log"), fit._profiles[name], (BLUE, RED), strict=True):
        if not np.isnan(values).all():
            axes.stairs(values, color=colour, label=label, baseline=None, linewidth=1.5)
    time_axis(axes, fit.problem)
    axes.set(ylabel=name, ylim=(0, None))
    legend(figure, axes)
    return as_chart(figure, f"By period: {name}")


def duration_histogram(fit: Fit) -> Chart:
    """Draw the distribution of durations, in periods or, if the mean is under one period, in finer steps."""
    durations = fit._estimates.durations
    step = fit._estimates.grid.period if fit.mean_duration >= 1 else period_within(durations.mean)
    pmf = durations.pmf(step)
    shown = pmf[: np.searchsorted(pmf.cumsum(), _DURATIONS_SHOWN) + 1]
    figure, (axes,) = new_figure(2.4)
    axes.stairs(100 * shown, np.arange(len(shown) + 1) + 0.5, color=BLUE, fill=True)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=f"steps of {describe_length(step)}", ylabel="% of stays")
    return as_chart(
        figure, "The distribution of durations", f"The longest is {describe_length(durations.lengths[-1])}."
    )
