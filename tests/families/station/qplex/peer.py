"""One queue, for us and for the authors' `qplex` package: load 0.9, durations uniform on 11..20, 50 periods."""

import numpy as np
import qplex
from scipy.stats import poisson

import qdp_gym as qdp

HORIZON = 50
_LOAD, _SHORTEST, _LONGEST = 0.9, 11, 20


def unfillable_problem(servers: int) -> qdp.PricingProblem:
    """Its buffer is full with a probability below 1e-12."""
    return qdp.PricingProblem(
        servers=servers,
        buffer=round(15 * servers**0.5),
        horizon=HORIZON,
        service=qdp.Service(uniform=[_SHORTEST, _LONGEST]),
        demand=qdp.PricingDemand(prices=[1.0], base=_rate(servers), response=[1.0]),
    )


def peer_count_pmfs(servers: int) -> list[dict[int, float]]:
    """At t = 1..T."""
    numbers = np.arange(poisson.isf(1e-12, _rate(servers)) + 1, dtype=int)
    arrival_pmf = poisson.pmf(numbers, _rate(servers))
    engine = qplex.StandardMultiserver()
    engine.number_of_servers = servers
    engine.number_of_arrivals_pmf = dict(zip(numbers.tolist(), (arrival_pmf / arrival_pmf.sum()).tolist(), strict=True))
    engine.service_duration_pmf = dict.fromkeys(range(_SHORTEST, _LONGEST + 1), 1 / (_LONGEST - _SHORTEST + 1))
    pmfs = []
    for _ in range(HORIZON):
        engine.step()
        pmfs.append(engine.get_number_of_entities_in_system_pmf())
    return pmfs


def _rate(servers: int) -> float:
    return _LOAD * servers / ((_SHORTEST + _LONGEST) / 2)
