"""The stations that have names."""

from pathlib import Path

from qdp_gym.families.station.paper import paper_problem
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.loading import as_problem

_DATA = Path(__file__).parent / "data"


def small() -> BaseProblem:
    return paper_problem(servers=3, buffer=3, service="UniH", shape="INC", waiting=0.05, terminal=1.5)


def large() -> BaseProblem:
    return paper_problem(servers=20, buffer=5, service="UniM", shape="DEC", waiting=0.1, terminal=1.5)


def service_level() -> BaseProblem:
    limit = ServiceLevel(above=20, probability=0.05)
    return paper_problem(servers=20, buffer=5, service="UniM", shape="DEC", service_levels=[limit])


def ev_hub() -> BaseProblem:
    return as_problem(_DATA / "ev_hub.toml")


def ward() -> BaseProblem:
    return as_problem(_DATA / "ward.toml")
