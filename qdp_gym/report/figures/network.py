"""A network as a diagram of its stations and flows, and the occupancy of each station over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch, Rectangle
from matplotlib.path import Path

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.profile import StationOutline
from qdp_gym.problem.words import words_of
from qdp_gym.report.figures import layout
from qdp_gym.report.figures.layout import BLACK, BLUE, GREY, ORANGE, RED, new_figure, shortened
from qdp_gym.report.figures.occupancy import RARE, draw_fan
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.report.text.network import Link, held_share_of_time, mean_flows
from qdp_gym.report.text.units import percent, rate_of, rounded
from qdp_gym.results.bottleneck import share_without_a_server
from qdp_gym.results.evaluation import Evaluation, PartEvaluation

_MOST_STATIONS = 24  # in a figure; of more, it shows the most congested
_MOST_LANES = 6  # for the links that pass beside the stations

# The diagram is one column of boxes, which suits a phone and any routing. x is from 0 to 1, and y is a box's row.
_LEFT, _RIGHT = 0.17, 0.74  # of a box
_HALF_HEIGHT = 0.33
_INCHES_PER_STATION = 1.35
_FREE_COLOUR = "#dfe3e8"  # for the share of time that servers are free


def network_diagram(problem: BaseProblem, evaluation: Evaluation) -> Chart:
    """Draw the stations with the use of their servers, and the mean flows into, between and out of them."""
    flows = mean_flows(problem, evaluation)
    stations = _in_flow_order(_shown_stations(problem, evaluation), flows)
    rows = {station.name: row for row, station in enumerate(stations)}
    figure, (axes,) = new_figure(0.4 + _INCHES_PER_STATION * len(stations))
    axes.set(xlim=(0, 1), ylim=(len(stations) - 0.6, -0.4))
    axes.set_axis_off()
    worst = evaluation.bottleneck if len(stations) > 1 else None
    for row, station in enumerate(stations):
        _draw_station(axes, problem, row, station, evaluation.by_station[station.name], station.name == worst)
    is_complete = _draw_flows(axes, flows, rows) and len(stations) == len(problem.description.stations)

    keys = {"serving": BLUE, "holding": ORANGE, "free": _FREE_COLOUR}
    if not any(map(held_share_of_time, evaluation.by_station.values())):
        del keys["holding"]
    layout.place_legend(figure, [Patch(color=colour) for colour in keys.values()], list(keys), len(keys))
    words = words_of(problem)
    caption = (
        f"Arrows show {words.customers} {rate_of(problem).per}, and bars how the time of the {words.servers} is used."
    )
    if any(link.kind == "overflow" for link in flows):
        caption += " Dashed arrows are overflow."
    if not is_complete:
        caption += " Not everything fits; the table of flows has the rest."
    return as_chart(figure, "Diagram of the stations and the flows between them", caption)


def station_occupancy_chart(problem: BaseProblem, evaluation: Evaluation) -> Chart:
    """Draw a fan chart of the number present at each station, beside its servers."""
    stations = _shown_stations(problem, evaluation)
    words = words_of(problem)
    figure, panels = new_figure(1.0 + 1.7 * len(stations), rows=len(stations), sharex=True)
    for axes, station in zip(panels, stations, strict=True):
        pmf = evaluation.by_station[station.name].count_pmf
        draw_fan(axes, pmf)
        servers = station.servers.astype(np.float64)
        layout.period_steps(axes, servers, color=RED, linestyle="--", linewidth=1, label=words.servers)
        highest = np.flatnonzero((pmf >= RARE * pmf.max(axis=1, keepdims=True)).any(axis=0))[-1]
        axes.set_ylim(0, 1.08 * max(highest, min(station.servers.max(), 2 * highest + 2)))
        layout.count_axis(axes)
        layout.panel_title(axes, shortened(station.name))
    layout.time_axis(panels[-1], problem)
    layout.legend(figure, panels[0])
    caption = f"The number of {words.customers} present: in service, waiting or held."
    if len(stations) < len(problem.description.stations):
        caption += f" These are the {len(stations)} most congested stations."
    return as_chart(figure, "Chart of the occupancy of each station over time", caption)


def _shown_stations(problem: BaseProblem, evaluation: Evaluation) -> list[StationOutline]:
    worst, parts = evaluation.bottleneck, evaluation.by_station
    ranked = sorted(parts, key=lambda name: (name != worst, -share_without_a_server(parts[name])))
    return [station for station in problem.description.stations if station.name in ranked[:_MOST_STATIONS]]


def _in_flow_order(stations: Sequence[StationOutline], flows: Mapping[Link, float]) -> list[StationOutline]:
    """Order the stations so that most transfers go downwards: next comes the one that the rest send least to."""
    rest, ordered = {station.name: station for station in stations}, []

    def inflow(name: str) -> float:
        """The transfers from the stations that are left, as a share of all who come."""
        coming = {link: count for link, count in flows.items() if link.destination == name and link.source != name}
        later = sum(count for link, count in coming.items() if link.kind == "transfer" and link.source in rest)
        return later / (sum(coming.values()) or 1.0)

    while rest:
        ordered.append(rest.pop(min(rest, key=inflow)))
    return ordered


def _draw_station(
    axes: Axes, problem: BaseProblem, row: int, station: StationOutline, part: PartEvaluation, is_bottleneck: bool
) -> None:
    width, colour = _RIGHT - _LEFT, RED if is_bottleneck else GREY
    corner = _LEFT, row - _HALF_HEIGHT
    axes.add_patch(Rectangle(corner, width, 2 * _HALF_HEIGHT, fc="#f8f9fb", ec=colour, lw=1 + is_bottleneck))
    middle = _LEFT + width / 2
    axes.text(middle, row - 0.2, shortened(station.name, 24), ha="center", va="center", size=10, weight="bold")
    servers = shortened(words_of(problem)._counted(int(station.servers.max()), "servers"), 20)
    axes.text(middle, row - 0.05, servers + (", the bottleneck" * is_bottleneck), ha="center", va="center", size=9)
    used, held = min(part.metrics["utilisation"], 1.0), held_share_of_time(part)
    for share, fill in ((1.0, _FREE_COLOUR), (used, ORANGE), (max(used - held, 0.0), BLUE)):
        axes.add_patch(Rectangle((_LEFT + 0.05 * width, row + 0.05), 0.9 * width * share, 0.07, fc=fill, lw=0))
    declined = part.metrics.get("declined", 0.0) / (part.metrics["arrivals"] or 1.0)
    losses = {"turned away": part.metrics["blocked_share"], "gave up": part.metrics.get("abandoned_share", 0.0)}
    notes = [f"{percent(share)} {name}" for name, share in (losses | {"declined": declined}).items() if share]
    lines = [", ".join([f"{used:.0%} in use", *notes[:1]]), ", ".join(notes[1:])]
    axes.text(middle, row + 0.225, "\n".join(filter(None, lines)), ha="center", va="center", size=8.5, linespacing=1)


def _draw_flows(axes: Axes, flows: Mapping[Link, float], rows: Mapping[str, int]) -> bool:
    """Draw the largest flows first. Returns whether there was room for them all."""
    lanes: list[set[int]] = [set() for _ in range(_MOST_LANES)]  # the rows that each one passes
    largest, is_complete = max(flows.values(), default=1.0), True
    for link, count in sorted(flows.items(), key=lambda item: -item[1]):
        start, end = rows.get(link.source or ""), rows.get(link.destination or "")
        if route := _route(link, start, end, lanes):
            points, label_at, is_upright = route
            style = "--" if link.kind == "overflow" else "-"
            width = 0.8 + 1.7 * count / largest
            axes.add_patch(
                FancyArrowPatch(path=Path(points), arrowstyle="-|>", mutation_scale=11, color=GREY, lw=width, ls=style)
            )
            box = {"fc": "white", "lw": 0, "pad": 1}
            angle = 0 if is_upright else 90
            axes.text(
                *label_at, rounded(count), ha="center", va="center", size=9, color=BLACK, rotation=angle, bbox=box
            )
        else:
            is_complete = False
    return is_complete


_Point = tuple[float, float]


def _route(
    link: Link, start: int | None, end: int | None, lanes: list[set[int]]
) -> tuple[list[_Point], _Point, bool] | None:
    """The points of an arrow, the place of its label and whether that is upright. It may take up a lane."""
    if link.kind == "arrive" and end is not None:
        return [(0.01, end - 0.12), (_LEFT, end - 0.12)], (_LEFT / 2, end - 0.24), True
    if link.kind == "leave" and start is not None:
        return [(_LEFT, start + 0.12), (0.01, start + 0.12)], (_LEFT / 2, start + 0.26), True
    if start is None or end is None:
        return None
    if abs(end - start) == 1:
        side = end - start
        x = _LEFT + (_RIGHT - _LEFT) * (0.5 - side * (0.12 if link.kind == "transfer" else 0.36))
        return (
            [(x, start + side * _HALF_HEIGHT), (x, end - side * _HALF_HEIGHT)],
            (x - side * 0.065, (start + end) / 2),
            True,
        )
    passed = set(range(min(start, end), max(start, end) + 1))
    for index, lane in enumerate(lanes):
        if not lane & passed:
            lane |= passed
            x, offset = _RIGHT + 0.06 + 0.037 * index, 0.1 + 0.04 * index
            top, bottom = start + offset, end - offset
            return [(_RIGHT, top), (x, top), (x, bottom), (_RIGHT, bottom)], (x, (start + end) / 2), False
    return None
