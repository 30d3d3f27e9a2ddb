"""The page of a benchmark."""

from collections.abc import Sequence

from qdp_gym.benchmarking import tables
from qdp_gym.benchmarking.result import Benchmark
from qdp_gym.benchmarking.rows import BenchmarkRow
from qdp_gym.report.figures.layout import COLOURS, embedded, legend, new_figure
from qdp_gym.report.pages.rendering import Html, page, paragraph, section, table
from qdp_gym.report.text.wording import shortened

_MARKERS = "osD^vP"
_SHORTEST_SECONDS = 1e-3


def benchmark_page(title: str, benchmark: Benchmark) -> str:
    rows, scales, trials = benchmark.rows, benchmark.scales, benchmark.trials
    parts = [section("Scores", table(tables.by_method(rows)), *map(paragraph, tables.notes(scales, trials)))]
    if timed := [row for row in rows if row.interval and row.cpu_seconds is not None]:
        parts.append(section("Score against training time", _time_figure(timed)))
    parts.append(section("Mean score on each problem", table(tables.by_problem(rows, trials))))
    parts.append(section("What 0 and 1 stand for", table(tables.by_scale(scales))))
    return page(title, benchmark._description, *parts)


def _time_figure(rows: Sequence[BenchmarkRow]) -> Html:
    figure, (axes,) = new_figure(4.2)
    for number, row in enumerate(rows):
        seconds, colour = max(row.cpu_seconds or 0, _SHORTEST_SECONDS), COLOURS[number % len(COLOURS)]
        axes.plot((seconds, seconds), row.interval or (), color=colour, linewidth=1)
        marker, label = _MARKERS[number % len(_MARKERS)], f" {shortened(row.method)}"  # a leading _ would hide it
        axes.plot(seconds, row.score or 0, marker, color=colour, label=label)
    axes.set(xscale="log", xlabel="median CPU seconds of training", ylabel="score", ylim=(-0.05, 1.05))
    legend(figure, axes)
    caption = "Up and to the left is better. Each line is the interval for the method's score."
    return embedded(figure, "Each method's score against its training time", caption)
