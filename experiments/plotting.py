"""The look of the figures: lines differ in dash and marker, and shades in lightness, so none needs colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

import qdp_gym as qdp
from experiments.prices import price_table
from experiments.steps import Actions

BLACK, BLUE, ORANGE, GREY = "#111111", "#0072b2", "#e69f00", "#808080"
LINES: Sequence[dict[str, Any]] = (
    {"color": BLACK, "linestyle": "-", "linewidth": 1.2},
    {"color": BLUE, "linestyle": "--", "linewidth": 1.2, "marker": "o", "markersize": 3.5, "fillstyle": "none"},
    {"color": ORANGE, "linestyle": "-.", "linewidth": 1.2, "marker": "^", "markersize": 3.5},
)


def new_figure(rows: int = 1, columns: int = 1, height: float = 2.9, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a paper's text, and its axes row by row."""
    figure = Figure(figsize=(7.0, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def histograms(label: str, samples: Mapping[str, ArrayLike], columns: int = 1) -> Figure:
    """A panel for each sample of fractions, in percent, all on the same bins."""
    rows = len(samples) // columns
    figure, panels = new_figure(rows, columns, height=0.9 + 1.5 * rows, sharex=True)
    percents = [100 * np.asarray(sample) for sample in samples.values()]
    bins = MaxNLocator(40).tick_values(min(map(np.min, percents)), max(map(np.max, percents)))
    for axes, title, sample in zip(panels, samples, percents, strict=True):
        axes.hist(sample, list(bins), color="#b8cfe0", edgecolor=BLACK, linewidth=0.5)
        axes.set_title(title, fontsize="medium")
        axes.set_ylabel("Problems")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes in panels[-columns:]:
        axes.set_xlabel(f"{label} (%)")
    return figure


def probability_curves(curves: Mapping[str, Sequence[float]], limit: float) -> Figure:
    figure, (axes,) = new_figure(height=3.1)
    for (label, curve), style in zip(curves.items(), LINES, strict=False):
        axes.plot(range(1, len(curve) + 1), curve, label=label, **style)
    axes.axhline(limit, color=GREY, linestyle=":", label="Limit")
    axes.set(xlabel="Time $t$", ylabel="P(buffer is not empty)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def price_maps(problem: qdp.Problem, policies: Mapping[str, Actions]) -> Figure:
    """A panel for each pure policy. Each cell shows its price in tenths, or a dot where it admits nobody."""
    figure, panels = new_figure(len(policies), height=3.3 * len(policies))
    prices = np.array(problem.action_values)
    step = prices[1] - prices[0]
    scale: dict[str, Any] = {"vmin": prices[0] - step / 2, "vmax": prices[-1] + step / 2}
    shades = ListedColormap(colormaps["Blues"](np.linspace(1, 0.1, len(prices))))
    for axes, (title, policy) in zip(panels, policies.items(), strict=True):
        shown = price_table(problem, policy)
        image = axes.imshow(shown.T, origin="lower", aspect="auto", cmap=shades, **scale)
        for t, z in np.argwhere(np.isfinite(shown)):
            text = "·" if shown[t, z] == prices[-1] else f"{10 * shown[t, z]:.0f}"
            ink = "white" if shown[t, z] < np.median(prices) else "black"
            axes.text(t, z, text, color=ink, fontsize=5, ha="center", va="center_baseline")
        axes.set(title=title, xlabel="Period $t$", ylabel="Customers present $z$")
        figure.colorbar(image, ax=axes, ticks=prices, label="Price (1.1 admits nobody)", pad=0.015, aspect=25)
    return figure
