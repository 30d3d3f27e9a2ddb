"""What all figures share: colours, panels, legends and axes."""

import math
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.recurrence import DAY
from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.text.units import HOUR, MINUTE, is_share, time_unit

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PINK = "#cc79a7"
SKY = "#56b4e9"
BLACK = "#222222"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK)
GREY = "#7b8594"

_PAGE_WIDTH = 9.5  # inches
_MOST_PANELS_ACROSS = 3
_MOST_LEGEND_COLUMNS = 6
_MOST_TIME_TICKS = 12
_CHARACTERS_ACROSS_PAGE = 95  # of tick labels
_LONGEST_LABEL = 30  # characters

# The spacings, in seconds, that look natural between the ticks of a time axis.
_TICK_SECONDS = (
    *(minutes * MINUTE for minutes in (1, 5, 15)),
    *(hours * HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * DAY for days in (1, 2, 7, 14, 28)),
)


def new_figure(height: float = 3.2, rows: int = 1, columns: int = 1, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """Create a figure as wide as the page and `height` inches high. Its panels are listed row by row."""
    figure = Figure(figsize=(_PAGE_WIDTH, height), layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(GREY)
        axes.tick_params(color=GREY, labelsize=9)
        axes.grid(axis="y", color="#e8ebef")
        axes.set_axisbelow(True)
    return figure, panels


def new_grid(count: int) -> tuple[Figure, list[Axes], int]:
    """Create a figure with a grid of `count` panels. Returns it, the panels and the number of columns."""
    columns = min(count, _MOST_PANELS_ACROSS)
    rows = math.ceil(count / columns)
    figure, panels = new_figure(3.6 if count == 1 else 0.4 + 2.2 * rows, rows, columns)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count], columns


def panel_title(axes: Axes, title: str, wrap: bool = False) -> None:
    """Put a small title at the top left of a panel."""
    axes.set_title(title, fontsize=10, loc="left", wrap=wrap)


def legend(figure: Figure, axes: Axes) -> None:
    """Put the legend of one panel above the whole figure, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    place_legend(figure, handles, labels, min(len(labels), _MOST_LEGEND_COLUMNS))


def place_legend(figure: Figure, handles: list[Any], labels: list[str], columns: int) -> None:
    """Put a legend with these entries above the figure."""
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)


def shortened(label: str, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a label to fit a figure. The end is kept, because that is where the names of files differ."""
    return label if len(label) <= longest else "..." + label[3 - longest :]


def count_axis(axes: Axes) -> None:
    """Put the ticks of the y axis at round whole numbers."""
    axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))


def time_axis(axes: Axes, problem: BaseProblem, columns: int = 1) -> None:
    """Label the x axis, which runs over t = 0..T, with clock times or periods. `columns` panels share the width."""
    labels = ["\n".join(name.rsplit(" ", 1)) for name in time_names(problem)]
    room = _CHARACTERS_ACROSS_PAGE // columns // (longest_line(labels) + 4)
    most_ticks = min(_MOST_TIME_TICKS, max(2, room))
    step = next(step for step in _tick_steps(problem) if problem.horizon / step <= most_ticks)
    ticks = np.arange(0, problem.horizon + 1, step)
    axes.set_xticks(ticks, [labels[t] for t in ticks])
    axes.set_xlim(0, problem.horizon)
    axes.set_xlabel("time" if problem.clock else "period")


def longest_line(labels: list[str]) -> int:
    """The number of characters in the longest line of any label."""
    return max((len(line) for label in labels for line in label.split("\n")), default=0)


def _tick_steps(problem: BaseProblem) -> list[int]:
    """List the possible numbers of periods between ticks, with the preferred ones first."""
    decimal_steps = [digit * 10**power for power in range(len(str(problem.horizon)) + 1) for digit in (1, 2, 5)]
    if problem.clock is None:
        return decimal_steps
    period = int(problem.clock.length.total_seconds())
    return [1, *(seconds // period for seconds in _TICK_SECONDS if seconds % period == 0), *decimal_steps]


def period_steps(axes: Axes, values: Floats, linewidth: float = 1.5, **style: Any) -> None:
    """Draw `values` [period] as a step function of time."""
    axes.stairs(values, np.arange(len(values) + 1), baseline=None, linewidth=linewidth, **style)


def measure_axis(axes: Axes, problem: BaseProblem, name: str, values: Floats, along: Literal["x", "y"] = "y") -> float:
    """Label an axis for a share or a wait. Returns the factor that converts `values` to the units of the axis."""
    axis = axes.yaxis if along == "y" else axes.xaxis
    if is_share(name):
        axis.set_major_formatter(PercentFormatter(1))
        return 1.0
    factor, unit = time_unit(problem, float(np.max(values)))
    axis.set_label_text(unit)
    return factor
