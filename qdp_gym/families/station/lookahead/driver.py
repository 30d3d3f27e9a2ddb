"""A lookahead policy that reads a batch's own arrays, so that no wide observation is ever built."""

from typing import Any

import numpy as np

from qdp_gym.families.station.lookahead import kernels
from qdp_gym.families.station.lookahead.q_tables import QTables
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.elapsed_times import ServiceRecords
from qdp_gym.families.station.simulation.tables import COUNT, FAR, start_tables_of
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.sampler import Observations
from qdp_gym.simulation.stepped import ActionFiller, Driver


def oldest_age(problem: Problem) -> int:
    """The longest elapsed time that an episode can show."""
    if problem.cycles > 1 or (problem.start.present and not problem.start.elapsed):
        return problem.longest_duration - 1
    return min(max(problem.start.elapsed or [0]) + problem.horizon, problem.longest_duration) - 1


def lookahead_driver(problem: Problem, q_tables: QTables, information: Information) -> Driver:
    """Return a driver that takes the best action by `q_tables`, from the service times in a station's batch."""
    start_tables = start_tables_of(problem, problem.start, information)

    def begin(batch: Any, rng: np.random.Generator) -> ActionFiller:
        arrays = batch.arrays
        services = kernels.SparseHistograms.empty(len(batch.keys), problem.servers)
        records = ServiceRecords(problem, len(batch.keys)) if information == "elapsed" else None
        if records:
            records.open(start_tables, problem.start, batch.keys)

        def fill_actions(now: int, observations: Observations) -> None:
            services.counts[:] = arrays.state[COUNT]
            if records:
                if now:
                    records.follow(batch.tables, arrays, now - 1)
                kernels.list_elapsed(records.entries, services.counts, now, *services[1:])
            else:
                far = arrays.far, arrays.state[FAR]
                kernels.list_remaining(arrays.calendar, *far, now, q_tables.entries - 1, *services[1:])
            kernels.choose(q_tables.at(now % problem.horizon), services, problem.servers, batch.actions)

        return fill_actions

    return Driver("count", begin)
