"""The pricing queue as one would write it in SimPy: the peer for speed, and a second opinion on the simulator."""

import random
from dataclasses import dataclass

import numpy as np
import simpy

import qdp_gym as qdp

# Within a period, services end first and customers arrive afterwards.
_ARRIVAL_TIME = 0.5
_DEPARTURE_TIME = 0.25


@dataclass(frozen=True)
class Episodes:
    returns: np.ndarray  # [episode]
    counts: np.ndarray  # [episode, t = 0..T]
    waits: list[int]  # in periods, of every service that began


def play(problem: qdp.Problem, policy: qdp.CountPolicy, episodes: int, seed: int) -> Episodes:
    """Episodes of a pure count policy, on a pricing problem with Poisson demand that starts empty."""
    demand, costs, horizon = problem.demand, problem.costs, problem.horizon
    rates = demand.rates or np.outer(np.broadcast_to(demand.base, horizon), demand.response).tolist()
    cumulative = problem.tables.duration_pmf.cumsum(axis=1)[problem.tables.duration_row].tolist()
    durations, actions = range(1, problem.longest_duration + 1), policy.actions.tolist()
    arrival_rng, duration_rng = np.random.default_rng(seed), random.Random(seed)

    def customer(env: simpy.Environment, servers: simpy.Resource):
        arrived = int(env.now)
        with servers.request() as turn:
            yield turn
            period = int(env.now)
            waits.append(period - arrived)
            (duration,) = duration_rng.choices(durations, cum_weights=cumulative[period])
            yield env.timeout(period + duration + _DEPARTURE_TIME - env.now)

    def controller(env: simpy.Environment, servers: simpy.Resource, counts: list[int]):
        value = 0.0
        for period in range(horizon):
            action = actions[period][counts[-1]]
            value -= costs.waiting * len(servers.queue)
            yield env.timeout(_ARRIVAL_TIME)
            present = servers.count + len(servers.queue)
            admitted = min(arrival_rng.poisson(rates[period][action]), problem.capacity - present)
            for _ in range(admitted):
                env.process(customer(env, servers))
            value += demand.prices[action] * admitted
            counts.append(present + admitted)
            yield env.timeout(1 - _ARRIVAL_TIME)
        return value - costs.terminal * counts[-1]

    returns, paths, waits = [], [], []
    for _ in range(episodes):
        env, counts = simpy.Environment(), [0]
        returns.append(env.run(env.process(controller(env, simpy.Resource(env, problem.servers), counts))))
        paths.append(counts)
    return Episodes(np.array(returns), np.array(paths), waits)
