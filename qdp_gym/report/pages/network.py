"""The sections about a network's stations and classes, which `templates/network.html` lays out."""

from typing import NamedTuple

from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.figures.network import network_diagram, station_occupancy_chart
from qdp_gym.report.figures.svg import Chart
from qdp_gym.report.text.network import bottleneck_statement, flow_rows
from qdp_gym.report.text.tables import Rows
from qdp_gym.results.evaluation import Evaluation


class NetworkView(NamedTuple):
    """The statement of the `bottleneck`, the `diagram` with its table of `flows`, and each station's `occupancy`."""

    bottleneck: str
    diagram: Chart
    flows: Rows
    occupancy: Chart


def network_view(problem: BaseProblem, evaluation: Evaluation) -> NetworkView | None:
    """None if the problem does not describe its stations."""
    if not problem.description.stations:
        return None
    return NetworkView(
        bottleneck_statement(problem, evaluation),
        network_diagram(problem, evaluation),
        flow_rows(problem, evaluation),
        station_occupancy_chart(problem, evaluation),
    )
