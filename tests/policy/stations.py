"""Small stations with clocks, on which bands of time are tested."""

import numpy as np

import qdp_gym as qdp


def station(period, start, horizon, **changes):
    demand = {"prices": [3.0, 5.0, 7.5], "base": 1.0, "response": [2.0, 1.0, 0.3]}
    fields = {"servers": 2, "buffer": 1, "service": {"pmf": [0.4, 0.6]}, "demand": demand} | changes
    return qdp.PricingProblem(horizon=horizon, clock=period and {"period": period, "start": start}, **fields)


DAY, WEEK = station("6h", "00:00", 4), station("12h", "Mon", 14)


def prices(problem, policy):
    return np.take(problem.action_values, policy.actions[:, 0]).tolist()
