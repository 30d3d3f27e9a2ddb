"""What all figures share: their look, the time axis, and their way into a page."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, PercentFormatter

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.pages.rendering import Html, image
from qdp_gym.report.text.units import is_share, time_unit

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#222222",
)
GREY = "#7b8594"
STYLES = ((BLUE, "-"), (ORANGE, "--"))  # for a result, and for another beside it

_WIDTH, _PHONE_WIDTH = 9.5, 4.1
_CHARACTERS_ON_A_PHONE = 44
_MOST_COLUMNS = 3
_CHARACTERS_ON_AN_AXIS = 95
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ROUND_SECONDS = (_MINUTE, 5 * _MINUTE, 15 * _MINUTE, *(hours * _HOUR for hours in (1, 2, 3, 6, 12, 24)))
_ROUND_DAYS = (2, 7, 14, 28)


def new_figure(height: float = 3.2, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, `height` inches high, and its axes row by row."""
    figure = Figure(figsize=(_WIDTH, height), layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(GREY)
        axes.tick_params(color=GREY, labelsize=9)
        axes.grid(axis="y", color="#e8ebef")
        axes.set_axisbelow(True)
    return figure, panels


def new_grid(count: int) -> tuple[Figure, list[Axes], int]:
    """A figure of `count` panels side by side, and how many there are to a row."""
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure, panels = new_figure(3.6 if count == 1 else 0.4 + 2.2 * rows, rows, columns)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count], columns


def legend(figure: Figure, axes: Axes) -> None:
    """Above the plots, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 6), frameon=False, fontsize=9)


def time_axis(axes: Axes, problem: BaseProblem, columns: int = 1) -> None:
    """Label x, which runs over t = 0..T, in the problem's own units. `columns` panels share the page's width."""
    labels, horizon = ["\n".join(name.rsplit(" ", 1)) for name in time_names(problem)], problem.horizon
    longest = max(len(line) for label in labels for line in label.splitlines())
    most = min(12, max(2, _CHARACTERS_ON_AN_AXIS // columns // (longest + 4)))
    steps = [digit * 10**power for power in range(len(str(horizon)) + 1) for digit in (1, 2, 5)]
    if problem.clock:
        period = int(problem.clock.length.total_seconds())
        lengths = (period, *_ROUND_SECONDS, *(days * _DAY for days in _ROUND_DAYS))
        steps = [length // period for length in lengths if length % period == 0] + steps
    ticks = np.arange(0, horizon + 1, next(step for step in steps if horizon / step <= most))
    axes.set_xticks(ticks, [labels[t] for t in ticks])
    axes.set_xlim(0, horizon)
    axes.set_xlabel("time" if problem.clock else "period")


def period_steps(axes: Axes, values: Floats, **look: Any) -> None:
    """Draw a value that holds through each period."""
    look.setdefault("linewidth", 1.5)
    axes.stairs(values, np.arange(len(values) + 1), baseline=None, **look)


def measure_axis(axes: Axes, problem: BaseProblem, name: str, values: Floats, along: str = "y") -> float:
    """Label an axis as shares or as lengths of time. Returns the factor that puts `values` in those units."""
    axis = axes.yaxis if along == "y" else axes.xaxis
    if is_share(name):
        axis.set_major_formatter(PercentFormatter(1))
        return 1.0
    factor, unit = time_unit(problem, float(np.max(values)))
    axis.set_label_text(unit)
    return factor


def embedded(figure: Figure, description: str, caption: str = "") -> Html:
    """The figure as part of a page. `description` is for those who cannot see it. No text is read as mathematics."""
    wide = _drawn(figure)
    specs = [axes.get_subplotspec() for axes in figure.axes if axes.get_label() != "<colorbar>"]
    is_one_column = all(spec and spec.get_gridspec().ncols == 1 for spec in specs)
    return image(wide, description, caption, _drawn(_for_a_phone(figure)) if is_one_column else None)


def _for_a_phone(figure: Figure) -> Figure:
    """Narrower, with fewer ticks and a legend of two columns."""
    figure.set_size_inches(_PHONE_WIDTH, 0.85 * figure.get_figheight() + 0.3 * len(figure.legends))
    for axes in figure.axes:
        if isinstance(axes.xaxis.get_major_locator(), FixedLocator) and (texts := axes.get_xticklabels()):
            labels = [text.get_text() for text in texts]
            longest = max(len(line) for label in labels for line in label.split("\n"))
            step = -(-len(labels) * (longest + 2) // _CHARACTERS_ON_A_PHONE)
            axes.set_xticks(axes.get_xticks()[::step], labels[::step])
    for key in list(figure.legends):
        key.remove()
        handles, labels = [each for each in key.legend_handles if each], [text.get_text() for text in key.get_texts()]
        columns = max(1, _CHARACTERS_ON_A_PHONE // (max(map(len, labels), default=0) + 4))
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
    return figure


def _drawn(figure: Figure) -> str:
    """As the URL of an image."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "qdp", "svg.image_inline": True, "text.parse_math": False}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # long labels on a phone
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
