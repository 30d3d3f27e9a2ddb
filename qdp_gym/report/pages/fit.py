"""The fit report: does the fitted model reproduce days that it has not seen?"""

import math

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.checks.held_out import HeldOut
from qdp_gym.fitting.estimation.timing import period_within
from qdp_gym.fitting.result import Fit
from qdp_gym.fitting.units import as_date, describe_length
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures.layout import BLUE, RED, embedded, legend, new_figure, time_axis
from qdp_gym.report.pages.rendering import Html, cards, page, paragraph, section, table, warning
from qdp_gym.report.text.wording import counted, describe_problem

_BAND = (0.1, 0.9)
_NOTABLE_ERROR = 0.15
_NOTABLE_SPREAD = 1.5
_MOST_BARS = 30
_DURATIONS_SHOWN = 0.995


def fit_report(fit: Fit, name: str) -> str:
    """`name` is the log's."""
    warnings, parts = list(fit.warnings), []
    headline = [
        ("Rows used", f"{fit.used:,}", f"of {fit.rows:,}"),
        ("Arrivals a day", f"{fit.arrivals / fit.days:,.2f}", f"over {fit.days:,.4g} days"),
        ("Mean duration", describe_length(fit._mean_seconds), f"{fit.mean_duration:.4g} periods"),
    ]
    if check := fit._held_out and fit._held_out():
        (model, model_spread), (log, log_spread) = (_mean_and_deviation(pmf) for _, pmf, _ in _overall(check))
        headline.append(("Held-out occupancy", f"{log:.3g}", f"the model predicts {model:.3g}"))
        if abs(model - log) > _NOTABLE_ERROR * log:
            warnings.append(f"On the held-out days mean occupancy was {log:.3g}, and the model predicts {model:.3g}.")
        if log_spread > _NOTABLE_SPREAD * model_spread:
            warnings.append(
                f"On the held-out days occupancy had a standard deviation of {log_spread:.3g}, and the model's is "
                f"{model_spread:.3g}, so the model understates the risk of crowding."
            )
        method = paragraph(
            f"The model was fitted again without the log's last {counted(check.days, 'day')}, from "
            f"{as_date(check.begin)}, and simulated at the log's own demand. The problem file uses all the days."
        )
        parts.append(section("Occupancy on held-out days", method, _by_time(check), _by_count(check)))
    elif fit._held_out:
        warnings.append("The log is too short to hold days out, so the model's occupancy is unchecked.")
    if fit._profiles:
        servers, profiles = words_of(fit.problem).servers, [_profile(fit, name) for name in fit._profiles]
        basis = f"The model was simulated with the mean number of {servers} that the log shows in each period."
        parts.append(section(f"Waits under the log's {servers}", paragraph(basis), *profiles))
    assumed = table([["key", "assumed"], *map(list, fit.assumed.items())])
    parts += [section("Durations", _durations(fit)), section("Rows", _fates(fit)), section("Assumptions", assumed)]
    subtitle = describe_problem(fit.problem)
    return page(f"Fit of {name}", subtitle, cards(headline), *map(warning, warnings), *parts)


def _mean_and_deviation(pmf: Floats) -> tuple[float, float]:
    counts = np.arange(len(pmf))
    mean = float(pmf @ counts)
    return mean, math.sqrt(pmf @ (counts - mean) ** 2)


def _fates(fit: Fit) -> Html:
    fates = {"used, finished": fit.used - fit.censored, "used, still open": fit.censored}
    fates |= {f"dropped: {reason}": count for reason, count in fit.dropped.items()} | {"not selected": fit.excluded}
    return table([["fate", "rows"], *([fate, f"{count:,}"] for fate, count in fates.items() if count)])


def _overall(check: HeldOut) -> list[tuple[str, Floats, str]]:
    """The series, averaged over the periods that the held-out days cover."""
    seen = ~np.isnan(check.log_pmf[:, 0])
    return [(label, pmf[seen].mean(axis=0), colour) for label, pmf, colour in _series(check)]


def _series(check: HeldOut) -> list[tuple[str, Floats, str]]:
    return [("model", check.model_pmf, BLUE), ("log, held-out days", check.log_pmf, RED)]


def _by_time(check: HeldOut) -> Html:
    figure, (axes,) = new_figure()
    for label, pmf, colour in _series(check):
        closed = np.vstack([pmf, pmf[:1]])  # the cycle ends where it began
        times, mean = np.arange(len(closed)), closed @ np.arange(pmf.shape[1])
        low, high = ((closed.cumsum(axis=1) < level).sum(axis=1) for level in _BAND)
        axes.fill_between(times, low, high, where=~np.isnan(mean), color=colour, alpha=0.12, linewidth=0)
        axes.plot(times, mean, color=colour, label=label)
    time_axis(axes, check.problem)
    axes.set(ylabel="present", ylim=(0, None))
    legend(figure, axes)
    caption = "Lines are means. Bands run from the 10th to the 90th percentile."
    return embedded(figure, "Occupancy by time, in the model and in the log", caption)


def _by_count(check: HeldOut) -> Html:
    figure, (axes,) = new_figure(2.6)
    counts = check.log_pmf.shape[1]
    starts = np.arange(0, counts, math.ceil(counts / _MOST_BARS))
    for label, pmf, colour in _overall(check):
        axes.stairs(
            100 * np.add.reduceat(pmf, starts),
            np.append(starts, counts) - 0.5,
            color=colour,
            label=label,
            linewidth=1.5,
        )
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="present", ylabel="% of the time")
    legend(figure, axes)
    caption = "The model's count includes those who wait, whom a log may not show."
    return embedded(figure, "How often each count occurs, in the model and in the log", caption)


def _profile(fit: Fit, name: str) -> Html:
    figure, (axes,) = new_figure(2.4)
    for label, values, colour in zip(("model", "log"), fit._profiles[name], (BLUE, RED), strict=True):
        if not np.isnan(values).all():
            axes.stairs(values, color=colour, label=label, baseline=None, linewidth=1.5)
    time_axis(axes, fit.problem)
    axes.set(ylabel=name, ylim=(0, None))
    legend(figure, axes)
    return embedded(figure, f"By period: {name}", "")


def _durations(fit: Fit) -> Html:
    """In periods, unless stays are shorter than one."""
    durations, period = fit._estimates.durations, fit._estimates.grid.period
    step = period if fit.mean_duration >= 1 else period_within(durations.mean)
    pmf = durations.pmf(step)
    shown = pmf[: np.searchsorted(pmf.cumsum(), _DURATIONS_SHOWN) + 1]
    figure, (axes,) = new_figure(2.4)
    axes.stairs(100 * shown, np.arange(len(shown) + 1) + 0.5, color=BLUE, fill=True)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=f"steps of {describe_length(step)}", ylabel="% of stays")
    return embedded(
        figure, "The distribution of durations", f"The longest is {describe_length(durations.lengths[-1])}."
    )
