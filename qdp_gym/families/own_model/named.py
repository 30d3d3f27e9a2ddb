"""Problems that no station can state. The first is written in arrays, and the others in functions."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, poisson

from qdp_gym.families.own_model.model import QplexModel


def balking() -> QplexModel:
    """Pricing at four servers, where a queue puts customers off and those in it lose patience.

    In a period, services end; each customer for whom no server is free then abandons with chance 0.15, and is paid 5;
    and Poisson arrivals pay the price, as far as there is room. Each customer who waited when the period began deters a
    fifth of the arrivals.
    """
    servers = 4
    capacity = 12
    horizon = 32
    prices = np.arange(2.0, 9.0)
    compensation = 5.0
    demand = 4 - 3 * np.cos(2 * np.pi * np.arange(horizon) / horizon)
    counts = np.arange(capacity + 1)
    waiting = np.maximum(counts - servers, 0)

    # Axes: period t, count z, departures d, action a, the number k who are kept, and the next count y.
    left = np.maximum(counts[:, None] - np.arange(servers + 1), 0)  # [z, d]
    kept = binom.pmf(left[..., None] - counts, waiting[left, None], 0.15)  # [z, d, k]
    means = demand[:, None, None] * 0.8 ** waiting[:, None] * np.exp(-prices / 3)  # [t, z, a]
    joined = poisson.pmf(counts - counts[:, None], means[..., None, None])  # [t, z, a, k, y]
    joined[..., capacity] = poisson.sf(capacity - 1 - counts, means[..., None])
    routing = np.einsum("zdk,tzaky->tzday", kept, joined)

    mean_kept = (kept @ counts)[..., None]
    admitted = routing @ counts - mean_kept
    abandoned = left[..., None] - mean_kept
    return QplexModel(
        horizon=horizon,
        capacity=capacity,
        actions=prices,
        action_name="price",
        size=np.minimum(counts, servers),
        durations=[0, 0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05],
        routing=routing,
        reward=prices * admitted - compensation * abandoned,
        terminal_reward=-compensation * waiting,
    )


class Pool(NamedTuple):
    """A state of the `autoscaling` model."""

    on: int  # servers that may start a job
    busy: int  # more than `on` while servers that were switched off finish their jobs
    waiting: int


def autoscaling() -> QplexModel:
    """A pool of up to six servers. The action is how many are on, and no job is interrupted.

    In a period, jobs end, Poisson arrivals queue, and jobs start while fewer than `on` are busy. Jobs that find no room
    to wait are lost. It costs 1 a period for each server that is on or still busy, 1.5 to switch one on or off, 0.8 a
    period for each job that waits, and 12 for a job that is lost or left waiting at the end.
    """
    most = 6
    room = 6
    rates = [0.3] * 6 + [0.9] * 6 + [1.4] * 8 + [0.6] * 4 + [1.4] * 4 + [0.3] * 8
    sizes = range(1, most + 1)
    queues = range(room + 1)
    pools = [Pool(on, busy, n) for on in sizes for busy in range(most + 1) for n in queues if busy >= on or n == 0]
    arrivals = {rate: poisson.pmf(np.arange(20), rate).tolist() for rate in rates}

    def routing(rate: float, pool: Pool, departures: int, on: int) -> dict[tuple[int, int, int], float]:
        staying = pool.busy - departures
        pmf = defaultdict[tuple[int, int, int], float](float)
        for queue, chance in enumerate(arrivals[rate], pool.waiting):
            starting = min(queue, max(on - staying, 0))
            pmf[on, staying + starting, min(queue - starting, room)] += chance
        return pmf

    def reward(rate: float, pool: Pool, departures: int, on: int) -> float:
        staying = pool.busy - departures
        places = max(on - staying, 0) + room - pool.waiting
        lost = sum(excess * chance for excess, chance in enumerate(arrivals[rate][places:]))
        return -(max(on, staying) + 1.5 * abs(on - pool.on) + 0.8 * pool.waiting + 12 * lost)

    tables = {rate: (partial(routing, rate), partial(reward, rate)) for rate in arrivals}  # one for periods alike
    return QplexModel(
        horizon=len(rates),
        states=pools,
        actions=sizes,
        action_name="pool size",
        size=lambda pool: pool.busy,
        durations=[0.1, 0.3, 0.3, 0.1, 0.1, 0.1],
        routing=[tables[rate][0] for rate in rates],
        reward=[tables[rate][1] for rate in rates],
        terminal_reward=lambda pool: -12 * pool.waiting,
        experts=lambda pool: (pool.on, pool.busy + pool.waiting),
    )


class Offer(NamedTuple):
    """A state of the `access_control` model."""

    busy: int
    worth: int  # of the customer at the head of the queue


def access_control(horizon: int = 1, cycles: int = 101) -> QplexModel:
    """The access-control queuing task: example 10.2 of Sutton and Barto's "Reinforcement Learning" (second edition).

    In each step one customer, worth 1, 2, 4 or 8 with equal chance, is rejected, or is accepted if one of ten servers
    is free. Then each busy server, a newly taken one included, becomes free with probability 0.06. Service has no
    memory, so the routing frees the servers, and no durations are kept. By default the cycle is one step long, so that
    a value is the long-run average reward.
    """
    servers = 10
    worths = (1, 2, 4, 8)

    def routing(offer: Offer, departures: int, action: str) -> dict[Offer, float]:
        busy = offer.busy + (action == "accept")
        pmf = binom.pmf(np.arange(busy + 1), busy, 1 - 0.06) / len(worths)
        return {Offer(still, worth): chance for still, chance in enumerate(pmf.tolist()) for worth in worths}

    return QplexModel(
        horizon=horizon,
        cycles=cycles,
        states=[Offer(busy, worth) for busy in range(servers + 1) for worth in worths],
        actions=["reject", "accept"],
        action_name="decision",
        allowed=lambda offer, action: action == "reject" or offer.busy < servers,
        observe=lambda offer: offer,
        start={Offer(0, worth): 1 / len(worths) for worth in worths},
        size=lambda offer: 0,
        durations=[1],
        routing=routing,
        reward=lambda offer, departures, action, next_state: offer.worth * (action == "accept"),
        measures={
            "accepted": lambda offer, departures, action: action == "accept",
            "blocked": lambda offer, departures, action: offer.busy == servers,
            "busy": lambda offer, departures, action: offer.busy,
        },
    )
