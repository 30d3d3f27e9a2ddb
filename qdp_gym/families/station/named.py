"""The stations that have names."""

from pathlib import Path

from qdp_gym.families.station.paper import paper_problem
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.loading import as_problem

_DATA = Path(__file__).parent / "data"


def small() -> BaseProblem:
    """Build the paper's problem with 3 servers, whose exact chain is small."""
    return paper_problem(servers=3, buffer=3, service="UniH", shape="INC", waiting=0.05, terminal=1.5)


def large() -> BaseProblem:
    """Build the paper's problem with 20 servers."""
    return paper_problem(servers=20, buffer=5, service="UniM", shape="DEC", waiting=0.1, terminal=1.5)


def service_level() -> BaseProblem:
    """Build the paper's problem with 20 servers and a chance constraint on queueing."""
    constraint = ServiceLevel(above=20, probability=0.05)
    return paper_problem(servers=20, buffer=5, service="UniM", shape="DEC", service_levels=[constraint])


def ev_hub() -> BaseProblem:
    """Load a day at four electric-vehicle chargers."""
    return as_problem(_DATA / "ev_hub.toml")


def ward() -> BaseProblem:
    """Load a made-up hospital ward with elective quotas."""
    return as_problem(_DATA / "ward.toml")
