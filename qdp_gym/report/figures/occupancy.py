"""How full the system is, and what its customers meet."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures.layout import (
    BLACK,
    BLUE,
    GREY,
    RED,
    STYLES,
    embedded,
    legend,
    measure_axis,
    new_figure,
    period_steps,
    time_axis,
)
from qdp_gym.report.pages.rendering import Html
from qdp_gym.report.text.tables import EXPERIENCE, measure_name, quantile
from qdp_gym.report.text.wording import SOURCES, shortened
from qdp_gym.results.evaluation import Evaluation

RARE = 1e-3

_BANDS = {0.98: "#dcebf5", 0.8: "#b0d2e8", 0.5: "#7db5d8"}
_STATES_SHOWN_WHOLE = 41
_MOST_STATE_LABELS = 12


def state_axis(axes: Axes, problem: BaseProblem, pmf: Floats) -> None:
    """Label y. Of a large system, only the states near those that `pmf` [time, state] reaches are shown."""
    low, high = 0, pmf.shape[1] - 1
    if pmf.shape[1] > _STATES_SHOWN_WHOLE:
        reached = np.flatnonzero((pmf >= RARE * pmf.max(axis=1, keepdims=True)).any(axis=0))
        margin = 2 + (reached[-1] - reached[0]) // 10
        low, high = max(low, reached[0] - margin), min(high, reached[-1] + margin)
    axes.set_ylim(low - 0.5, high + 0.5)
    if labels := problem.description.state_labels:
        ticks = range(low, high + 1, (high - low) // _MOST_STATE_LABELS + 1)
        axes.set_yticks(ticks, [shortened(labels[tick]) for tick in ticks])
        axes.set_ylabel("state")
    else:
        axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        axes.set_ylabel(f"{words_of(problem).customers} present")


def state_map(axes: Axes, problem: BaseProblem, cells: Floats, **look: object) -> None:
    """Colour each of `cells` [period, state]."""
    extent = (0, problem.horizon, -0.5, cells.shape[1] - 0.5)
    axes.imshow(cells.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent, **look)  # type: ignore[arg-type]
    axes.grid(visible=False)


def occupancy_figure(problem: BaseProblem, evaluation: Evaluation) -> Html:
    figure, (axes,) = new_figure(3.4)
    if problem.description.state_labels:
        state_map(axes, problem, evaluation.count_pmf[:-1], cmap="Blues", norm=PowerNorm(0.35, 0))
        figure.colorbar(axes.images[0], label="probability", pad=0.02, aspect=30)
        caption = "The chance of each state, as each period begins."
    else:
        draw_fan(axes, problem, evaluation)
        legend(figure, axes)
        caption = f"The number of {words_of(problem).customers} present, in service or waiting."
    time_axis(axes, problem)
    state_axis(axes, problem, evaluation.count_pmf)
    return embedded(figure, "Chart of occupancy over time", caption)


def draw_fan(axes: Axes, problem: BaseProblem, evaluation: Evaluation) -> None:
    times, pmf = np.arange(problem.horizon + 1), evaluation.count_pmf
    for share, colour in _BANDS.items():
        low, high = quantile(pmf, (1 - share) / 2), quantile(pmf, (1 + share) / 2)
        axes.fill_between(times, low, high, step="mid", color=colour, linewidth=0, label=f"middle {share:.0%}")
    axes.plot(times, pmf @ np.arange(pmf.shape[1]), color=BLACK, label="mean")
    for name, count in problem.description.reference_counts.items():
        axes.axhline(count, color=GREY, linestyle="--", linewidth=1, label=name)
    if problem.is_open_loop and "servers" in evaluation.by_period:
        servers = evaluation.by_period["servers"]
        period_steps(axes, servers, color=GREY, linestyle="--", linewidth=1, label=words_of(problem).servers)
    on_the_total = [level.above for level in evaluation.service_levels if level.states is None and not level._part]
    for index, above in enumerate(on_the_total):
        label = None if index else "service-level threshold"
        axes.step(times[1:], above, where="mid", color=RED, linestyle=":", label=label)


def experience_figure(problem: BaseProblem, evaluation: Evaluation) -> Html | None:
    """A panel for each measure of waiting or loss that is not always 0."""
    names = [name for name in EXPERIENCE if name in evaluation.by_period and evaluation.by_period[name].any()]
    if not names:
        return None
    figure, panels = new_figure(0.6 + 1.5 * len(names), rows=len(names), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        values = evaluation.by_period[name]
        period_steps(axes, values * measure_axis(axes, problem, name, values), color=BLUE)
        axes.set_title(measure_name(problem, name), fontsize=10, loc="left")
        axes.set_ylim(bottom=0)
    time_axis(panels[-1], problem)
    caption = f"For the {words_of(problem).customers} who come in each period."
    return embedded(figure, "Waits and losses over time", caption)


def agreement_figure(problem: BaseProblem, evaluations: Sequence[Evaluation]) -> Html:
    figure, (means, tails) = new_figure(4.0, rows=2, sharex=True)
    words, sizes, has_labels = (
        words_of(problem),
        as_tabular(problem).state_table.in_service,
        bool(problem.description.state_labels),
    )
    for evaluation, (colour, line) in zip(evaluations, STYLES, strict=True):
        mean = evaluation.count_pmf @ (sizes if has_labels else np.arange(len(sizes)))
        means.plot(mean, color=colour, linestyle=line, label=SOURCES[evaluation.by])
        tails.plot(evaluation.count_pmf @ (sizes == sizes.max()), color=colour, linestyle=line)
    means.set_title(f"mean {words.customers} {'in service' if has_labels else 'present'}", fontsize=10, loc="left")
    tails.set_title(f"P(all {words.servers} busy)", fontsize=10, loc="left")
    tails.set_ylim(bottom=0)
    time_axis(tails, problem)
    legend(figure, means)
    return embedded(figure, "The QPLEX estimate of occupancy beside the true one")
