"""A station rewritten as a `QplexModel`."""

import numpy as np

import qdp_gym as qdp


def as_own_model(problem: qdp.Problem, **changes) -> qdp.QplexModel:
    """A station that starts empty, in arrays."""
    tables, capacity = problem.tables, problem.capacity
    counts = np.arange(capacity + 1)
    left = np.maximum(counts[:, None] - np.arange(problem.servers + 1), 0)  # [count, departures]
    filled = np.minimum(counts[:, None] + counts, capacity)[..., None] == counts  # [left, arrivals, next count]
    routing = [(pmfs @ filled)[left] for pmfs in tables.arrival_pmf]
    revenue = np.moveaxis(tables.reward[tables.demand_row][..., capacity - left], 1, -1)
    arguments = {
        "horizon": problem.horizon,
        "cycles": problem.cycles,
        "capacity": capacity,
        "actions": problem.action_values,
        "size": np.minimum(counts, problem.servers),
        "durations": tables.duration_pmf[tables.duration_row],
        "routing": [routing[row] for row in tables.demand_row],
        "reward": revenue - tables.count_cost[:-1, :, None, None],
        "terminal_reward": -tables.count_cost[-1],
        "service_levels": problem.service_levels,
    }
    return qdp.QplexModel(**arguments | changes)
