"""A lookahead policy that reads a batch's own arrays, so that no wide observation is ever built."""

from typing import Any

import numpy as np

from qdp_gym.families.station.lookahead import kernels
from qdp_gym.families.station.lookahead.q_tables import Outlook
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.elapsed_times import Ledger
from qdp_gym.families.station.simulation.tables import COUNT, FAR, opening_of
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.sampler import Observations
from qdp_gym.simulation.stepped import Driver, Steer


def oldest_age(problem: Problem) -> int:
    """The longest elapsed time that an episode can show."""
    if problem.cycles > 1 or (problem.start.present and not problem.start.elapsed):
        return problem.longest_duration - 1
    return min(max(problem.start.elapsed or [0]) + problem.horizon, problem.longest_duration) - 1


def lookahead_driver(problem: Problem, outlook: Outlook, information: Information) -> Driver:
    opening = opening_of(problem, problem.start, information)

    def begin(batch: Any, rng: np.random.Generator) -> Steer:
        arrays, services = batch._arrays, kernels.Services.empty(len(batch.keys), problem.servers)
        if ledger := information == "elapsed" and Ledger(problem, len(batch.keys)):
            ledger.open(opening, problem.start, batch.keys)

        def steer(now: int, observations: Observations) -> None:
            services.counts[:] = arrays.state[COUNT]
            if ledger:
                if now:
                    ledger.follow(batch._dynamics, arrays, now - 1)
                kernels.list_elapsed(ledger._entries, services.counts, now, *services[1:])
            else:
                far = arrays.far, arrays.state[FAR]
                kernels.list_remaining(arrays.calendar, *far, now, outlook.entries - 1, *services[1:])
            kernels.choose(outlook.at(now % problem.horizon), services, problem.servers, batch.actions)

        return steer

    return Driver("count", begin)
