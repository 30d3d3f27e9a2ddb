"""The fit report: does the fitted model reproduce days that it has not seen?"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.files import PathLike, write_text
from qdp_gym.fitting.fit import Fit
from qdp_gym.fitting.held_out import HeldOut, held_out
from qdp_gym.fitting.stays import as_date, spoken
from qdp_gym.report.figures import BLUE, RED, embedded, legend, new_figure, time_axis
from qdp_gym.report.markup import Html, cards, page, paragraph, section, table, warning
from qdp_gym.report.wording import counted, describe_problem

_BAND = (0.1, 0.9)
_NOTABLE_ERROR = 0.15
_DURATIONS_SHOWN = 0.995


def write_fit_report(path: PathLike, fit: Fit, name: str) -> None:
    """`name` is the log's."""
    check = held_out(fit)
    counts = np.arange(check.log_pmf.shape[1])
    seen = ~np.isnan(check.log_pmf[:, 0])
    model, log = (float((pmf[seen] @ counts).mean()) for pmf in (check.model_pmf, check.log_pmf))
    warnings = list(fit.warnings)
    if abs(model - log) > _NOTABLE_ERROR * log:
        warnings.append(f"On the held-out days the model's mean occupancy is {model:.3g}, and the log's is {log:.3g}.")
    headline = cards(
        [
            ("Rows used", f"{fit.used:,}", f"of {fit.rows:,}"),
            ("Arrivals a day", f"{fit.used / fit.days:,.2f}", f"over {fit.days:,.4g} days"),
            ("Mean duration", spoken(fit.mean_duration * fit._grid.period), f"{fit.mean_duration:.4g} periods"),
            ("Held-out occupancy", f"{log:.3g}", f"the model predicts {model:.3g}"),
        ]
    )
    method = paragraph(
        f"The model was fitted again without the log's last {counted(check.days, 'day')}, from {as_date(check.begin)}, "
        "and simulated at the log's own demand. The problem file uses all the days."
    )
    fates = {"used, finished": fit.used - fit.censored, "used, still open": fit.censored}
    fates |= {f"dropped: {reason}": count for reason, count in fit.dropped.items()} | {"not selected": fit.excluded}
    parts = [
        section("Occupancy on held-out days", method, _by_time(check), _by_count(check)),
        section("Durations", _durations(fit)),
        section("Rows", table([["fate", "rows"], *([fate, f"{n:,}"] for fate, n in fates.items() if n)])),
    ]
    write_text(path, page(f"Fit of {name}", describe_problem(fit.problem), headline, *map(warning, warnings), *parts))


def _series(check: HeldOut) -> list[tuple[str, Floats, str]]:
    return [("model", check.model_pmf, BLUE), ("log, held-out days", check.log_pmf, RED)]


def _by_time(check: HeldOut) -> Html:
    figure, (axes,) = new_figure()
    for label, pmf, colour in _series(check):
        closed = np.vstack([pmf, pmf[:1]])  # the cycle ends where it began
        times, mean = np.arange(len(closed)), closed @ np.arange(pmf.shape[1])
        low, high = ((closed.cumsum(axis=1) < level).sum(axis=1) + 0 * mean for level in _BAND)
        axes.fill_between(times, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.plot(times, mean, color=colour, label=label)
    time_axis(axes, check.problem)
    axes.set(ylabel="present", ylim=(0, None))
    legend(figure, axes)
    caption = "Lines are means. Bands run from the 10th to the 90th percentile."
    return embedded(figure, "Occupancy by time, in the model and in the log", caption)


def _by_count(check: HeldOut) -> Html:
    figure, (axes,) = new_figure(2.6)
    seen = ~np.isnan(check.log_pmf[:, 0])
    for label, pmf, colour in _series(check):
        edges = np.arange(pmf.shape[1] + 1) - 0.5
        axes.stairs(100 * pmf[seen].mean(axis=0), edges, color=colour, label=label, linewidth=1.5)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="present", ylabel="% of the time")
    legend(figure, axes)
    caption = "A log of service alone shows nobody waiting, so its counts stop at the number of servers."
    return embedded(figure, "How often each count occurs, in the model and in the log", caption)


def _durations(fit: Fit) -> Html:
    pmf = fit.problem.service.pmfs()[0]
    shown = pmf[: np.searchsorted(pmf.cumsum(), _DURATIONS_SHOWN) + 1]
    figure, (axes,) = new_figure(2.4)
    axes.stairs(100 * shown, np.arange(len(shown) + 1) + 0.5, color=BLUE, fill=True)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=f"periods of {fit.problem.clock and fit.problem.clock.period}", ylabel="% of stays")
    return embedded(figure, "The fitted distribution of durations", f"The longest is {counted(len(pmf), 'period')}.")
