"""The experimental design of Dieker, Hackman, Wang and Yan, "QPLEX Decision Processes", Section 5.1.1."""

from collections.abc import Sequence

import numpy as np

from qdp_gym._support.errors import require_whole, unknown
from qdp_gym.families.station.demand import PricingDemand
from qdp_gym.families.station.problem import Costs, PricingProblem
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.service import Service

_PRICES = np.arange(1, 12) / 10
_PLATEAU = 5  # the periods for which each number of a shape holds
_SHAPES = {
    "DEC": (10, 1, 8, 1, 6, 1, 4, 1, 2, 1),
    "INC": (2, 1, 4, 1, 6, 1, 8, 1, 10, 1),
    "ALT": (6, 1),  # a guess: no published number identifies this shape
    "CON": (1,),
}
_SERVICES = {
    "Uni": Service(uniform=(1, 20)),
    "UniM": Service(uniform=(11, 20)),
    "UniH": Service(uniform=(16, 20)),
    "BB": Service(pmf=[0.1] * 5 + [0.0] * 10 + [0.1] * 5),
}


def paper_problem(
    *,
    servers: int,
    buffer: int,
    service: str | Service,
    shape: str,
    waiting: float = 0.0,
    terminal: float = 0.0,
    load: float = 5.0,
    horizon: int = 50,
    service_levels: Sequence[ServiceLevel] = (),
) -> PricingProblem:
    """Build a problem of the paper's design, with prices 0.1 to 1.1 and demand that falls linearly to none at 1.1.

    Args:
        servers: The number of servers.
        buffer: The number of waiting places.
        service: The distribution of durations: the paper's "Uni", "UniM", "UniH" or "BB", or any `Service`.
        shape: How demand varies over time: "DEC" (decreasing), "INC" (increasing), "CON" (constant) or "ALT"
            (alternating, which is our guess at the paper's). It repeats past period 50.
        waiting: The cost of each period that a customer waits.
        terminal: The cost of each customer who is present at the horizon.
        load: The mean offered load per server at the lowest price.
        horizon: The number of periods.
        service_levels: Chance constraints on the count.

    Returns:
        The pricing problem.

    Raises:
        ProblemError: An argument is not valid.
    """
    if shape not in _SHAPES:
        raise unknown("shape", shape, _SHAPES)
    if isinstance(service, str):
        if service not in _SERVICES:
            raise unknown("service", service, _SERVICES)
        service = _SERVICES[service]
    demand = PricingDemand(prices=_PRICES.tolist(), base=load, response=np.round(1.1 - _PRICES, 12).tolist())
    problem = PricingProblem(
        servers=servers,
        buffer=buffer,
        horizon=require_whole("horizon", horizon, 1),
        service=service,
        demand=demand,
        costs=Costs(waiting=waiting, terminal=terminal),
        service_levels=tuple(service_levels),
    )
    pmf = problem.service.pmfs().mean(axis=0)
    mean_duration = pmf @ np.arange(1, len(pmf) + 1)
    profile = np.resize(np.repeat(_SHAPES[shape], _PLATEAU), problem.horizon)
    return problem.replace(demand=demand.replace(base=servers * load / mean_duration * profile / profile.mean()))
