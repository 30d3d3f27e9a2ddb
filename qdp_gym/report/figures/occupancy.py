"""Charts of the number of customers present, and of their waits and losses, over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures.layout import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    RED,
    count_axis,
    legend,
    measure_axis,
    new_figure,
    panel_title,
    period_steps,
    shortened,
    time_axis,
)
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.report.text.tables import WAITS_AND_LOSSES, measure_name, quantile
from qdp_gym.report.text.wording import SOURCES
from qdp_gym.results.evaluation import Evaluation

RARE = 1e-3  # a state with less probability than this is faded, or left off the axis

_FAN_BANDS = {0.98: "#dcebf5", 0.8: "#b0d2e8", 0.5: "#7db5d8"}  # the colour of each central interval, by its coverage
_MOST_STATES_SHOWN_IN_FULL = 41
_MOST_STATE_LABELS = 12


def state_axis(axes: Axes, problem: BaseProblem, pmf: Floats) -> None:
    """Label the y axis with states. A large system shows only the states near those that `pmf` [t, state] reaches."""
    low, high = 0, pmf.shape[1] - 1
    if pmf.shape[1] > _MOST_STATES_SHOWN_IN_FULL:
        reached = np.flatnonzero((pmf >= RARE * pmf.max(axis=1, keepdims=True)).any(axis=0))
        margin = 2 + (reached[-1] - reached[0]) // 10
        low, high = max(low, reached[0] - margin), min(high, reached[-1] + margin)
    axes.set_ylim(low - 0.5, high + 0.5)
    if labels := problem.description.state_labels:
        ticks = range(low, high + 1, (high - low) // _MOST_STATE_LABELS + 1)
        axes.set_yticks(ticks, [shortened(labels[tick]) for tick in ticks])
        axes.set_ylabel("state")
    else:
        count_axis(axes)
        axes.set_ylabel(f"{words_of(problem).customers} present")


def heat_map(axes: Axes, problem: BaseProblem, cells: Floats, **style: Any) -> None:
    """Draw `cells` [period, state] as colours, with time along the x axis."""
    extent = (0, problem.horizon, -0.5, cells.shape[1] - 0.5)
    axes.imshow(cells.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent, **style)
    axes.grid(visible=False)


def occupancy_chart(problem: BaseProblem, evaluation: Evaluation) -> Chart:
    """Draw the distribution of the state over time: a fan chart of counts, or a heat map of named states."""
    figure, (axes,) = new_figure(3.4)
    if problem.description.state_labels:
        heat_map(axes, problem, evaluation.count_pmf[:-1], cmap="Blues", norm=PowerNorm(0.35, 0))
        figure.colorbar(axes.images[0], label="probability", pad=0.02, aspect=30)
        caption = "The chance of each state, as each period begins."
    else:
        draw_fan(axes, evaluation.count_pmf)
        _draw_reference_lines(axes, problem, evaluation)
        legend(figure, axes)
        caption = f"The number of {words_of(problem).customers} present, in service or waiting."
    time_axis(axes, problem)
    state_axis(axes, problem, evaluation.count_pmf)
    return as_chart(figure, "Chart of occupancy over time", caption)


def draw_fan(axes: Axes, pmf: Floats) -> None:
    """Draw the mean and some central intervals of a distribution [t, count]."""
    times = np.arange(len(pmf))
    for coverage, colour in _FAN_BANDS.items():
        low, high = quantile(pmf, (1 - coverage) / 2), quantile(pmf, (1 + coverage) / 2)
        axes.fill_between(times, low, high, step="mid", color=colour, linewidth=0, label=f"middle {coverage:.0%}")
    axes.plot(times, pmf @ np.arange(pmf.shape[1]), color=BLACK, label="mean")


def _draw_reference_lines(axes: Axes, problem: BaseProblem, evaluation: Evaluation) -> None:
    """Draw what the count is to be compared with: the capacity, and the thresholds of service levels."""
    for name, count in problem.description.reference_counts.items():
        axes.axhline(count, color=GREY, linestyle="--", linewidth=1, label=name)
    for name in problem.description.reference_measures:
        if name in evaluation.by_period:
            label = measure_name(problem, name)
            period_steps(axes, evaluation.by_period[name], color=GREY, linestyle="--", linewidth=1, label=label)
    on_total_count = [level for level in evaluation.service_levels if level.states is None and not level._part]
    for index, level in enumerate(on_total_count):
        label = "service-level threshold" if index == 0 else ""
        axes.step(np.arange(1, problem.horizon + 1), level.above, where="mid", color=RED, linestyle=":", label=label)


def waits_and_losses_chart(problem: BaseProblem, evaluation: Evaluation) -> Chart | None:
    """Draw a panel for each measure of waiting or loss that is not always 0. Returns None if there is none."""
    names = [name for name in WAITS_AND_LOSSES if name in evaluation.by_period and evaluation.by_period[name].any()]
    if not names:
        return None
    figure, panels = new_figure(0.6 + 1.5 * len(names), rows=len(names), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        values = evaluation.by_period[name]
        period_steps(axes, values * measure_axis(axes, problem, name, values), color=BLUE)
        panel_title(axes, measure_name(problem, name))
        axes.set_ylim(bottom=0)
    time_axis(panels[-1], problem)
    caption = f"For the {words_of(problem).customers} who arrive in each period."
    return as_chart(figure, "Waits and losses over time", caption)


def qplex_accuracy_chart(problem: BaseProblem, evaluation: Evaluation, estimate: Evaluation) -> Chart:
    """Compare the QPLEX `estimate` with the `evaluation`: the mean count, and the chance that all servers are busy."""
    words = words_of(problem)
    in_service = as_tabular(problem).state_table.in_service
    if problem.description.state_labels:
        counts, title = in_service, f"mean {words.customers} in service"
    else:
        counts, title = np.arange(len(in_service)), f"mean {words.customers} present"
    figure, (means, tails) = new_figure(4.0, rows=2, sharex=True)
    for result, colour, line in ((evaluation, BLUE, "-"), (estimate, ORANGE, "--")):
        means.plot(result.count_pmf @ counts, color=colour, linestyle=line, label=SOURCES[result.by])
        tails.plot(result.count_pmf @ (in_service == in_service.max()), color=colour, linestyle=line)
    panel_title(means, title)
    panel_title(tails, f"P(all {words.servers} busy)")
    tails.set_ylim(bottom=0)
    time_axis(tails, problem)
    legend(figure, means)
    return as_chart(figure, "The QPLEX estimate of occupancy beside the true one")
