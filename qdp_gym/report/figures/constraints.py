"""How near a policy comes to its service levels and targets."""

import numpy as np
from matplotlib.axes import Axes

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.figures.layout import BLUE, COLOURS, RED, embedded, legend, measure_axis, new_figure, time_axis
from qdp_gym.report.pages.rendering import Html
from qdp_gym.results.evaluation import Evaluation


def limit_figure(problem: BaseProblem, evaluation: Evaluation) -> Html | None:
    """A panel for each limit that holds period by period."""
    levels, targets = evaluation.service_levels, [each for each in evaluation.targets if each.over == "period"]
    if not (count := len(levels) + len(targets)):
        return None
    figure, panels = new_figure(0.6 + 2.1 * count, rows=count, sharex=True)
    periods, sampled = np.arange(problem.horizon, dtype=np.float64), bool(evaluation.episodes)
    for axes, level in zip(panels, levels, strict=False):
        binding = np.where(level.limits < 1, level.limits, np.nan)
        _draw(axes, periods + 1, level.probabilities, level.intervals if sampled else None, binding)
        axes.set(ylabel="probability", ylim=(0, None))
    for axes, target in zip(panels[len(levels) :], targets, strict=True):
        name = target.measure if target.measure == "mean_wait" else f"{target.measure}_share"
        scale = measure_axis(axes, problem, name, np.append(target.values, target.limit))
        limits = np.full(problem.horizon, scale * target.limit)
        _draw(axes, periods + 0.5, scale * target.values, scale * target.intervals if sampled else None, limits)
        if target.measure != "answered":
            axes.set_ylim(bottom=0)
    descriptions = [each.description for each in levels] + [each.description for each in targets]
    for axes, description in zip(panels, descriptions, strict=True):
        axes.set_title(description, fontsize=10, loc="left", wrap=True)
    time_axis(panels[-1], problem)
    legend(figure, panels[0])
    caption = f"The upper bounds all hold together with {100 * evaluation.confidence:.4g}% confidence; so do the lower."
    return embedded(figure, "Each measure against its limit", caption * sampled)


def shadow_price_figure(problem: BaseProblem, evaluation: Evaluation, shadow_prices: Floats) -> Html:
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
        "Shadow prices, as estimates: allowing 0.01 more probability in a period gains about a hundredth of its "
        "price. Where it is 0 the limit costs nothing."
    )
    return embedded(figure, "The shadow price of each service level by period", caption)


def _draw(axes: Axes, times: Floats, values: Floats, intervals: Floats | None, limits: Floats) -> None:
    axes.plot(times, values, color=BLUE, label="this policy", marker=".", ms=3)
    if intervals is not None:
        axes.fill_between(times, *intervals.T, color=BLUE, alpha=0.25, linewidth=0, label="bounds")
    axes.stairs(limits, np.append(times - 0.5, times[-1] + 0.5), baseline=None, color=RED, lw=1.5, label="limit")
