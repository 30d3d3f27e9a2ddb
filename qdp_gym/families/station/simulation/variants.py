"""A batch whose episodes are of different pricing problems, for environments that change problem at every episode.

Tabulating the distribution of arrivals for every period and price takes far longer than an episode. So arrivals are
drawn here by a sequential search of the Poisson distribution, and the station's own kernels do the rest. Both methods
invert the same random numbers, so an episode is the one that its problem's own simulator would play.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inline, inplace_kernel, subroutine
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.engine import StationBatch
from qdp_gym.families.station.simulation.kernels import REQUESTS, add_rewards, depart_and_admit, observe, start_services
from qdp_gym.families.station.simulation.tables import COUNT, SEEKING, EpisodeArrays, SamplingTables
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.draws import BITS, salt, unguided_quantiles, uniform
from qdp_gym.simulation.sampler import REVENUE, REWARD, Observations


class _Variants(NamedTuple):
    """What differs between the problems, besides durations. Episodes `edges[v]` to `edges[v + 1]` are of variant v."""

    edges: Ints  # [variant + 1]
    servers: Ints  # [variant]
    buffer: Ints  # [variant]
    waiting_cost: Floats  # [variant]
    terminal_cost: Floats  # [variant]
    base: Floats  # [variant, period]


class VariantBatch(StationBatch):
    """Episodes of variants of a pricing `problem`, which `vary` gives before a `reset`. It serves only environments.

    The problem starts empty, and has Poisson demand given by `base` and `response`. No variant has more servers, or
    longer durations. If the problem has a service level, each variant has one on the chance that anyone waits.
    """

    def __init__(self, problem: Problem, size: int, information: Information) -> None:
        super().__init__(problem, size, information)
        self._response = np.array(problem.to_dict()["demand"]["response"])
        self._variants: _Variants  # exists after `vary`
        self._servers, self._buffer = np.full(size, problem.servers), np.full(size, problem.buffer)
        self._thresholds = np.zeros((size, len(problem.service_levels)), dtype=np.int32)

    def vary(
        self,
        episodes: Sequence[int],
        *,
        servers: Ints,
        buffer: Ints,
        waiting_cost: Floats,
        terminal_cost: Floats,
        base: Floats,
        duration_pmf: Floats,
    ) -> None:
        """Give each variant so many of the `episodes`, in order. Every array has the variant as its first axis."""
        self._variants = _Variants(np.cumsum([0, *episodes]), servers, buffer, waiting_cost, terminal_cost, base)
        self.tables = self.tables._replace(durations=unguided_quantiles(duration_pmf))
        self._servers, self._buffer = servers.repeat(episodes), buffer.repeat(episodes)
        self._thresholds[:] = self._servers[:, None]
        if self._records:
            self._records.servers = self._servers
            self._records.first_row = np.arange(len(episodes)).repeat(episodes)

    @override
    def violations(self) -> Bools:
        return np.asarray(self.arrays.state[COUNT, :, None] > self._thresholds)

    @override
    def _play(self, next_period: int, observations: Observations) -> None:
        _step_unchecked(self.tables, self._variants, self._response, self.arrays, self._now, next_period, observations)

    @override
    def _places(self, episode: int) -> tuple[int, int]:
        return int(self._servers[episode]), int(self._buffer[episode])


@inplace_kernel
def _step(
    shared: SamplingTables,
    variants: _Variants,
    response: Floats,
    batch: EpisodeArrays,
    now: int,
    next_period: int,
    observations: Observations,
) -> None:
    """As the station's `step`, for one variant after another. The `shared` durations have a row for each."""
    salted = salt(REQUESTS, now, 0)
    for variant in range(len(variants.servers)):
        first, end = variants.edges[variant], variants.edges[variant + 1]
        for i in range(first, end):
            action = batch.actions[i]
            mean = variants.base[variant, now] * response[action]
            batch.state[SEEKING, i] = _poisson(mean, uniform(batch.keys[i], salted) / 2.0**BITS)
            batch.prices[i] = shared.payments[0, action]
            batch.money[REWARD, i] = batch.money[REVENUE, i] = 0
        dynamics, own = _tables_of(shared, variants, variant), _episodes(batch, first, end)
        depart_and_admit(dynamics, own, end - first, now)
        add_rewards(dynamics, own, end - first, now)
        start_services(shared.durations, variant, own, end - first, now, 0)
    observe(batch, now + 1, next_period, observations)


_step_unchecked = fixed_signature(_step)


@inline
def _poisson(mean: float, level: float) -> int:
    """The quantile at `level` of a Poisson distribution, whose mean must be below 700 or so lest exp underflow."""
    number, probability = 0, math.exp(-mean)
    while level >= probability > 0:
        level -= probability
        number += 1
        probability *= mean / number
    return number


@subroutine
def _tables_of(shared: SamplingTables, variants: _Variants, variant: int) -> SamplingTables:
    """The shared tables, with one variant's sizes and costs."""
    return SamplingTables(
        servers=variants.servers[variant],
        capacity=variants.servers[variant] + variants.buffer[variant],
        has_quotas=False,
        waiting_cost=variants.waiting_cost[variant],
        terminal_cost=variants.terminal_cost[variant],
        blocking_cost=shared.blocking_cost,
        rows=shared.rows,
        urgent=shared.urgent,
        requests=shared.requests,
        durations=shared.durations,
        quotas=shared.quotas,
        payments=shared.payments,
        shift=0,
    )


@subroutine
def _episodes(batch: EpisodeArrays, first: int, end: int) -> EpisodeArrays:
    """A view of the episodes from `first` up to `end`."""
    return EpisodeArrays(
        keys=batch.keys[first:end],
        state=batch.state[:, first:end],
        calendar=batch.calendar[:, first:end],
        far=batch.far[first:end],
        actions=batch.actions[first:end],
        counted=batch.counted[:, first:end],
        money=batch.money[:, first:end],
        prices=batch.prices[first:end],
        wide=batch.wide,
        narrow=batch.narrow,
    )
