"""Charts of how close a policy comes to its service levels and targets, and of what they cost."""

import numpy as np
from matplotlib.axes import Axes

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.figures.layout import BLUE, COLOURS, RED, legend, measure_axis, new_figure, panel_title, time_axis
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.service_levels import ServiceLevelResult
from qdp_gym.results.targets import TargetResult


def constraints_chart(problem: BaseProblem, evaluation: Evaluation) -> Chart | None:
    """Draw a panel for each constraint that applies period by period. Returns None if there is none."""
    levels = evaluation.service_levels
    targets = [target for target in evaluation.targets if target.over == "period"]
    count = len(levels) + len(targets)
    if count == 0:
        return None
    is_simulated = bool(evaluation.episodes)
    figure, panels = new_figure(0.6 + 2.1 * count, rows=count, sharex=True)
    for axes, level in zip(panels[: len(levels)], levels, strict=True):
        _draw_service_level(axes, problem, level, is_simulated)
    for axes, target in zip(panels[len(levels) :], targets, strict=True):
        _draw_target(axes, problem, target, is_simulated)
    time_axis(panels[-1], problem)
    legend(figure, panels[0])
    caption = f"The upper bounds all hold together with {100 * evaluation.confidence:.4g}% confidence; so do the lower."
    return as_chart(figure, "Each measure against its limit", caption if is_simulated else "")


def _draw_service_level(axes: Axes, problem: BaseProblem, level: ServiceLevelResult, with_bounds: bool) -> None:
    period_ends = np.arange(problem.horizon, dtype=np.float64) + 1
    limits = np.where(level.limits < 1, level.limits, np.nan)  # a limit of 1 constrains nothing
    _draw_against_limits(axes, period_ends, level.probabilities, level.intervals if with_bounds else None, limits)
    axes.set(ylabel="probability", ylim=(0, None))
    panel_title(axes, level.description, wrap=True)


def _draw_target(axes: Axes, problem: BaseProblem, target: TargetResult, with_bounds: bool) -> None:
    name = target.measure if target.measure == "mean_wait" else f"{target.measure}_share"
    scale = measure_axis(axes, problem, name, np.append(target.values, target.limit))
    period_middles = np.arange(problem.horizon, dtype=np.float64) + 0.5
    bounds = scale * target.intervals if with_bounds else None
    limits = np.full(problem.horizon, scale * target.limit)
    _draw_against_limits(axes, period_middles, scale * target.values, bounds, limits)
    if target.measure != "answered":  # that share is near 100%, and the others are near 0
        axes.set_ylim(bottom=0)
    panel_title(axes, target.description, wrap=True)


def _draw_against_limits(axes: Axes, times: Floats, values: Floats, bounds: Floats | None, limits: Floats) -> None:
    axes.plot(times, values, color=BLUE, label="this policy", marker=".", ms=3)
    if bounds is not None:
        axes.fill_between(times, *bounds.T, color=BLUE, alpha=0.25, linewidth=0, label="bounds")
    axes.stairs(limits, np.append(times - 0.5, times[-1] + 0.5), baseline=None, color=RED, lw=1.5, label="limit")


def shadow_price_chart(problem: BaseProblem, evaluation: Evaluation, shadow_prices: Floats) -> Chart:
    """Draw the `shadow_prices` [service level, period], which are the constraints' Lagrange multipliers."""
    figure, (axes,) = new_figure(2.8)
    edges = np.arange(problem.horizon + 1) + 0.5
    for index, (level, prices) in enumerate(zip(evaluation.service_levels, shadow_prices, strict=False)):
        colour = COLOURS[index % len(COLOURS)]
        axes.stairs(prices, edges, color=colour, linewidth=1.5, label=level.description)
        axes.stairs(prices, edges, color=colour, fill=True, alpha=0.2)
    axes.set_ylabel("shadow price")
    time_axis(axes, problem)
    legend(figure, axes)
    caption = (
        "Estimated shadow prices: allowing 0.01 more probability in a period gains about a hundredth of its "
        "shadow price. Where that is 0, the service level costs nothing."
    )
    return as_chart(figure, "The shadow price of each service level by period", caption)
