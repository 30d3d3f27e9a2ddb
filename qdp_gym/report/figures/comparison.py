"""Charts that compare methods: their values, their learning curves, and their scores in a benchmark."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from qdp_gym.benchmarking.rows import BenchmarkRow
from qdp_gym.harness.comparison.result import Comparison
from qdp_gym.harness.comparison.row import ComparisonRow
from qdp_gym.report.figures.layout import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    RED,
    legend,
    new_figure,
    new_grid,
    panel_title,
    shortened,
)
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.report.text.wording import constraints_name
from qdp_gym.results.evaluation import Evaluation

_VERDICT_STYLES = {"violated": (RED, "X"), "undecided": (GREY, "s")}  # colour and marker
_METHOD_MARKERS = "osD^vP"
_SHORTEST_SECONDS = 1e-3  # a logarithmic axis cannot show 0


def value_chart(comparison: Comparison, scored: Mapping[ComparisonRow, Evaluation]) -> Chart:
    """Draw the value and the confidence interval of each row that was `scored`, marked by its verdict."""
    figure, (axes,) = new_figure(1.0 + 0.28 * len(scored))
    in_legend = set()
    for rank, (row, evaluation) in enumerate(scored.items()):
        colour, marker = _VERDICT_STYLES.get(row.verdict or "", (BLUE, "o"))
        label = f"{constraints_name(comparison.problem)} {row.verdict}" if row.verdict else "simulated value"
        axes.plot(evaluation.interval, (rank, rank), color=colour)
        axes.plot(evaluation.value, rank, marker, color=colour, label=None if label in in_legend else label)
        in_legend.add(label)
    if comparison.optimum is not None:
        axes.axvline(comparison.optimum, color=BLACK, linestyle="--", linewidth=1, label="exact optimum")
    if comparison.upper_bound is not None and comparison.upper_bound != comparison.optimum:
        axes.axvline(comparison.upper_bound, color=GREY, linestyle=":", linewidth=1.5, label="upper bound")
    axes.set_yticks(range(len(scored)), [shortened(row.method) for row in scored])
    axes.set_ylim(len(scored) - 0.5, -0.5)
    axes.set_xlabel("value")
    legend(figure, axes)
    caption = "Best first. Each line is a confidence interval for the value; most are narrower than their marks."
    return as_chart(figure, "The value of each method", caption)


def learning_chart(rows: Sequence[ComparisonRow]) -> Chart | None:
    """Draw the learning curve of each iterative method. Returns None if there is none."""
    solutions = {row: row.solution for row in rows if row.evaluation and row.solution and row.solution.iterations}
    if not solutions:
        return None
    figure, panels, _ = new_grid(len(solutions))
    for axes, (row, solution) in zip(panels, solutions.items(), strict=True):
        episodes = [checkpoint.episodes for checkpoint in solution.checkpoints]
        by_episodes = bool((np.diff(episodes) > 0).all())
        effort = episodes if by_episodes else range(len(episodes))
        axes.plot(effort, solution.history, color=BLUE, label="the method's own estimate")
        axes.axhline(row.value or 0.0, color=BLACK, linestyle="--", linewidth=1, label="its final policy, simulated")
        panel_title(axes, shortened(row.method))
        axes.set(xlabel="episodes" if by_episodes else "iterations", ylabel="objective")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    legend(figure, panels[0])
    caption = "What each method was maximising, by its own estimate, which may include a penalty. Scales differ."
    return as_chart(figure, "The learning curve of each method", caption)


def training_time_chart(rows: Sequence[BenchmarkRow]) -> Chart | None:
    """Draw each method's benchmark score against its training time. Returns None if no method has both."""
    timed = [row for row in rows if row.interval and row.cpu_seconds is not None]
    if not timed:
        return None
    figure, (axes,) = new_figure(4.2)
    for index, row in enumerate(timed):
        seconds = max(row.cpu_seconds or 0, _SHORTEST_SECONDS)
        colour = COLOURS[index % len(COLOURS)]
        marker = _METHOD_MARKERS[index % len(_METHOD_MARKERS)]
        label = f" {shortened(row.method)}"  # without the space, matplotlib would hide a name that starts with _
        axes.plot((seconds, seconds), row.interval or (), color=colour, linewidth=1)
        axes.plot(seconds, row.score or 0, marker, color=colour, label=label)
    axes.set(xscale="log", xlabel="median CPU seconds of training", ylabel="score", ylim=(-0.05, 1.05))
    legend(figure, axes)
    caption = "Up and to the left is better. Each line is the confidence interval for the method's score."
    return as_chart(figure, "Each method's score against its training time", caption)
