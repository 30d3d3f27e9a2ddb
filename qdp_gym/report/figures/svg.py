"""Figures as SVG images that a page can embed."""

import base64
import io
import math
import warnings
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from qdp_gym.report.figures.layout import longest_line, place_legend

_PHONE_WIDTH = 4.1  # inches
_CHARACTERS_ACROSS_PHONE = 44  # of tick labels or legend entries

_SVG_SETTINGS: Any = {
    "svg.fonttype": "none",  # text stays text, which the browser draws
    "svg.hashsalt": "qdp",  # the same figure always gives the same file
    "svg.image_inline": True,
    "text.parse_math": False,  # a $ in the user's words is not the start of a formula
}


@dataclass(frozen=True)
class Chart:
    """A rendered figure.

    Attributes:
        source: The image, as a data URL.
        phone_source: A narrower version, or None if a phone must scroll the wide one.
        description: The alternative text, for readers who cannot see the image.
        caption: The text under the image.
    """

    source: str
    phone_source: str | None
    description: str
    caption: str


def as_chart(figure: Figure, description: str, caption: str = "") -> Chart:
    """Render a figure. If it has one column of panels, it is then resized and rendered again for phones."""
    source = _data_url(figure)
    specs = [axes.get_subplotspec() for axes in figure.axes if axes.get_label() != "<colorbar>"]
    if not all(spec and spec.get_gridspec().ncols == 1 for spec in specs):
        return Chart(source, None, description, caption)
    _fit_to_phone(figure)
    return Chart(source, _data_url(figure), description, caption)


def _fit_to_phone(figure: Figure) -> None:
    """Narrow the figure, and thin out its ticks and rewrap its legend to match."""
    figure.set_size_inches(_PHONE_WIDTH, 0.85 * figure.get_figheight() + 0.3 * len(figure.legends))
    for axes in figure.axes:
        if not isinstance(axes.xaxis.get_major_locator(), FixedLocator):
            continue
        if labels := [text.get_text() for text in axes.get_xticklabels()]:
            step = math.ceil(len(labels) * (longest_line(labels) + 2) / _CHARACTERS_ACROSS_PHONE)
            axes.set_xticks(axes.get_xticks()[::step], labels[::step])
    for legend in list(figure.legends):
        legend.remove()
        handles = [handle for handle in legend.legend_handles if handle]
        labels = [text.get_text() for text in legend.get_texts()]
        place_legend(figure, handles, labels, max(1, _CHARACTERS_ACROSS_PHONE // (longest_line(labels) + 4)))


def _data_url(figure: Figure) -> str:
    for text in figure.findobj(Text):  # the settings below affect only text that is created while drawing
        text.set_parse_math(False)
    buffer = io.BytesIO()
    with rc_context(_SVG_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # long labels on a phone
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
