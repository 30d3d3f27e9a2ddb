"""The content of the page about a fit, which `templates/fit.html` lays out.

The page's main question is whether the fitted model reproduces the occupancy of days that it was not fitted to.
"""

import math
from collections.abc import Iterator

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.checks.held_out import HeldOut
from qdp_gym.fitting.result import Fit
from qdp_gym.fitting.units import as_date, describe_length
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures import fit as charts
from qdp_gym.report.pages.cards import Card
from qdp_gym.report.pages.rendering import render
from qdp_gym.report.text.assumptions import assumptions
from qdp_gym.report.text.tables import Rows
from qdp_gym.report.text.wording import describe_problem

_MEAN_TOLERANCE = 0.15  # a larger relative error in the model's mean occupancy gets a warning
_SPREAD_TOLERANCE = 1.5  # so does a larger ratio of the log's standard deviation to the model's


def fit_report(fit: Fit, log_name: str) -> str:
    """Render the page about the fit of a log."""
    check = fit._held_out() if fit._held_out else None
    warnings = list(fit.warnings)
    if check:
        warnings += _held_out_warnings(check)
    elif fit._held_out:
        warnings.append("The log is too short to hold days out, so the model's occupancy is unchecked.")
    return render(
        "fit.html",
        f"Fit of {log_name}",
        describe_problem(fit.problem),
        words=words_of(fit.problem),
        headlines=list(_headlines(fit, check)),
        warnings=warnings,
        held_out=_held_out_section(check) if check else None,
        profile_charts=[charts.profile_chart(fit, name) for name in fit._profiles],
        profile_subject=fit._profile_subject,
        notes=fit._notes,
        duration_chart=charts.duration_histogram(fit),
        row_table=_row_table(fit),
        assumptions=assumptions(fit.problem),
    )


def _headlines(fit: Fit, check: HeldOut | None) -> Iterator[Card]:
    yield Card("Rows used", f"{fit.used:,}", f"of {fit.rows:,}")
    yield Card("Arrivals a day", f"{fit.arrivals / fit.days:,.2f}", f"over {fit.days:,.4g} days")
    yield Card("Mean duration", describe_length(fit._mean_seconds), f"{fit.mean_duration:.4g} periods")
    if check:
        model, log = charts.overall_occupancy(check)
        yield Card("Held-out occupancy", f"{_mean(log):.3g}", f"the model predicts {_mean(model):.3g}")


def _held_out_section(check: HeldOut) -> dict[str, object]:
    return {
        "days": check.days,
        "first_day": as_date(check.begin),
        "by_time": charts.occupancy_by_time_chart(check),
        "histogram": charts.occupancy_histogram(check),
    }


def _held_out_warnings(check: HeldOut) -> Iterator[str]:
    model, log = charts.overall_occupancy(check)
    if abs(_mean(model) - _mean(log)) > _MEAN_TOLERANCE * _mean(log):
        yield f"On the held-out days mean occupancy was {_mean(log):.3g}, and the model predicts {_mean(model):.3g}."
    if _deviation(log) > _SPREAD_TOLERANCE * _deviation(model):
        yield (
            f"On the held-out days occupancy had a standard deviation of {_deviation(log):.3g}, and the model's is "
            f"{_deviation(model):.3g}, so the model understates the risk of crowding."
        )


def _mean(pmf: Floats) -> float:
    return float(pmf @ np.arange(len(pmf)))


def _deviation(pmf: Floats) -> float:
    return math.sqrt(pmf @ (np.arange(len(pmf)) - _mean(pmf)) ** 2)


def _row_table(fit: Fit) -> Rows:
    """Account for every row of the log."""
    counts = {
        "used, finished": fit.used - fit.censored,
        "used, still open": fit.censored,
        **{f"dropped: {reason}": count for reason, count in fit.dropped.items()},
        "not selected": fit.excluded,
    }
    return [["status", "rows"], *([status, f"{count:,}"] for status, count in counts.items() if count)]
