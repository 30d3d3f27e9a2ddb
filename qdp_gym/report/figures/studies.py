"""Charts of the results of `size` and `what_if`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qdp_gym._support.arrays import Floats
from qdp_gym.harness.studies.sizing import PERCENTILES, Sizing
from qdp_gym.harness.studies.what_if import Outcome, WhatIf
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures.layout import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    legend,
    measure_axis,
    new_figure,
    panel_title,
    shortened,
)
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.report.text.scenarios import has_money, outcomes_by_title
from qdp_gym.report.text.sizing import net_by_rate, shown_sizes, shows_money, sized_noun, todays_size
from qdp_gym.report.text.tables import WAITS_AND_LOSSES, measure_name
from qdp_gym.report.text.units import rate_of

# The share who wait is left to the tables, because the mean wait tells much the same story.
_CHARTED_MEASURES = [name for name in WAITS_AND_LOSSES if name != "waited_share"]


def size_chart(sizing: Sizing) -> Chart:
    """Draw earnings, waits, losses and percentiles of occupancy against the size."""
    problem = sizing.problem
    noun = sized_noun(sizing)
    shown = shown_sizes(sizing)
    sizes = [row.size for row in shown]
    measures = {name: np.array([row.judged.metrics.get(name, 0.0) for row in shown]) for name in _CHARTED_MEASURES}
    measures = {name: values for name, values in measures.items() if values.any()}

    count = shows_money(sizing) + len(measures) + 1
    figure, panels = new_figure(0.8 + 1.6 * count, rows=count, sharex=True)
    *measure_panels, occupancy = panels
    if shows_money(sizing):
        headings, amounts = zip(*(net_by_rate(sizing, row) for row in shown), strict=True)
        _draw_curve(measure_panels.pop(0), sizes, np.array(amounts), headings[0])
    for axes, (name, values) in zip(measure_panels, measures.items(), strict=True):
        _draw_curve(axes, sizes, values * measure_axis(axes, problem, name, values), measure_name(problem, name))
        axes.set_ylim(bottom=0)
    for percentile, colour in zip(PERCENTILES, (SKY, BLUE, BLACK), strict=True):
        counts = [row.occupancy[percentile] for row in shown]
        occupancy.plot(sizes, counts, color=colour, marker=".", label=f"{percentile}th percentile")
    panel_title(occupancy, f"{words_of(problem).customers} present")
    occupancy.set_xlabel(noun)
    for axis in (occupancy.xaxis, occupancy.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    for axes in panels:
        if sizing.size is not None:
            axes.axvline(sizing.size, color=RED, linewidth=1, label="the answer")
        if (today := todays_size(sizing)) is not None:
            axes.axvline(today, color=GREY, linestyle="--", linewidth=1, label="today")
    legend(figure, occupancy)
    return as_chart(figure, f"Waits, losses and occupancy against the number of {noun}")


def _draw_curve(axes: Axes, sizes: Sequence[int], values: Floats, title: str) -> None:
    axes.plot(sizes, values, color=BLUE, marker="o", ms=4)
    panel_title(axes, title)


def scenario_chart(study: WhatIf) -> Chart | None:
    """Draw bars of earnings, waits and losses for each scenario, or return None if there are none."""
    problem = study.problem
    rate = rate_of(problem)
    outcomes = list(zip(*outcomes_by_title(study).values(), strict=True))
    earnings = np.array([[each.net * rate.factor if each else np.nan for each in pair] for pair in outcomes])
    measures = {
        name: np.array([[_metric(each, name) for each in pair] for pair in outcomes]) for name in _CHARTED_MEASURES
    }
    measures = {name: values for name, values in measures.items() if np.nansum(values)}

    count = has_money(study) + len(measures)
    if not count:
        return None
    figure, panels = new_figure(0.4 + count * (0.7 + 0.4 * len(outcomes)), rows=count)
    if has_money(study):
        _draw_bars(panels[0], study, earnings, f"earns {rate.per}")
    for axes, (name, values) in zip(panels[has_money(study) :], measures.items(), strict=True):
        scale = measure_axis(axes, problem, name, np.nan_to_num(values), "x")
        _draw_bars(axes, study, scale * values, measure_name(problem, name))
    if earnings.shape[1] > 1:
        legend(figure, panels[0])
    return as_chart(figure, "The main figures of each scenario")


def _metric(outcome: Outcome | None, name: str) -> float:
    return outcome.evaluation.metrics.get(name, 0.0) if outcome else np.nan


def _draw_bars(axes: Axes, study: WhatIf, values: Floats, title: str) -> None:
    """Draw `values` [scenario, policy]. Two columns are for solving again and for the unchanged policy."""
    places = np.arange(len(values))
    if values.shape[1] == 1:
        axes.barh(places, values[:, 0], 0.6, color=BLUE)
    else:
        axes.barh(places - 0.2, values[:, 0], 0.38, color=BLUE, label="solved again")
        axes.barh(places + 0.2, values[:, 1], 0.38, color=ORANGE, label="policy unchanged")
    axes.set_yticks(places, [shortened(scenario.name) for scenario in study])
    panel_title(axes, title)
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
