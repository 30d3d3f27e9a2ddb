"""The station's simulation engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym.families.station.measures import Waits, summarise
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation import kernels
from qdp_gym.families.station.simulation import totals as tally
from qdp_gym.families.station.simulation.elapsed_times import ServiceRecords
from qdp_gym.families.station.simulation.tables import (
    ADMITTED,
    BLOCKED,
    COUNT,
    COUNTED,
    WAITED,
    EpisodeArrays,
    StartTables,
    aligned_to_warm_up,
    bytes_per_episode,
    new_batch,
    sampling_tables_of,
    start_tables_of,
)
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information, observation_width
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import action_quantiles, fill_keys
from qdp_gym.simulation.sampler import MONEY, Batch, Observations, Player, Sample, Sampler, Totals

_BATCH_BYTES = 2**19  # of a compiled player's batch, to stay in the processor's caches
_BATCH_SIZES = (496, 1008)  # its least and greatest number of episodes

_draw_start = fixed_signature(kernels.draw_start)
_observe = fixed_signature(kernels.observe)
_step = fixed_signature(kernels.step)
_before_period = fixed_signature(tally.before_period)
_after_period = fixed_signature(tally.after_period)
_fill_keys = fixed_signature(fill_keys)
_play = fixed_signature(tally.play_count_policy)


class StationSampler(Sampler):
    """The station's `Sampler`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @override
    def batch(self, size: int, information: Information) -> "StationBatch":
        return StationBatch(self._problem, size, information)

    @override
    def bytes_per_episode(self, information: Information) -> int:
        return bytes_per_episode(self._problem, information)

    @override
    def player(self, policy: Policy) -> Player | None:
        if type(policy) is not CountPolicy:
            return None
        problem = self._problem
        table = action_quantiles(policy.probabilities)
        dynamics = sampling_tables_of(problem)
        start_tables = start_tables_of(problem, problem.start, "count")
        # An odd multiple of 16: rows whose length is a multiple of a high power of 2 collide in the caches.
        largest_batch = 16 * (int(np.clip(_BATCH_BYTES // self.bytes_per_episode("count"), *_BATCH_SIZES)) // 16 | 1)

        def play(seed: np.uint64, episodes: range, warm_up: int) -> Totals:
            batch_size = min(largest_batch, len(episodes))
            money = np.empty((len(MONEY), len(episodes)))
            batch = new_batch(problem, "count", batch_size)
            totals = tally.CycleTally(problem, batch_size)
            shifted = aligned_to_warm_up(dynamics, problem, warm_up)
            for first in range(0, len(episodes), batch_size):
                size = min(batch_size, len(episodes) - first)
                _fill_keys(batch.keys, size, seed, episodes.start + first)
                _start_episodes(start_tables, batch)
                batch.money.fill(0)
                _play(shifted, batch, table, totals.counters, size, warm_up)
                totals.close(shifted, batch, size, warm_up + problem.horizon)
                money[:, first : first + size] = batch.money[:, :size]
            return Totals(money, totals.sums())

        return play

    @override
    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        problem = self._problem
        sums = sample.sums
        episodes = sample.episodes
        flows = dict(zip(COUNTED, (sums["counted"].sum(axis=0) / episodes).tolist(), strict=False))
        beyond = sums["waits"][0]
        waiting = sums["waits"][1:]
        admitted = np.column_stack([sums["counted"][:, ADMITTED] - waiting.sum(axis=0), waiting.T])
        return summarise(
            problem,
            "simulation",
            sums["histograms"] / episodes,
            dict.fromkeys(COUNTED, 0.0) | flows | {"revenue": sample.revenue},
            Waits(sums["counted"][:, BLOCKED] / episodes, admitted / episodes, beyond / episodes),
            moments=[
                moments[:, :1] if target.over == "horizon" else moments
                for target, moments in zip(problem.targets, sums["moments"], strict=True)
            ],
            standard_error=sample.standard_error,
            episodes=episodes,
            confidence=confidence,
        )


class StationBatch(Batch):
    """The station's `Batch`. Lookahead policies and control variates read its `arrays` and `tables` directly."""

    flow_names: Sequence[str] = COUNTED

    def __init__(self, problem: Problem, size: int, information: Information) -> None:
        self._problem = problem
        self._information = information
        self.tables = sampling_tables_of(problem)
        self._start_tables = start_tables_of(problem, problem.start, information)
        self.arrays = arrays = new_batch(problem, information, size)
        self._records = ServiceRecords(problem, size) if information == "elapsed" else None
        self.keys = arrays.keys
        self.actions = arrays.actions
        self.money = arrays.money
        self.flows = arrays.counted
        self.shown_flows: Sequence[str] = COUNTED if self.tables.has_quotas else COUNTED[:3]
        self._shape = size, observation_width(problem, information)
        self._exceeding = np.ascontiguousarray(problem.state_table.violations.transpose(1, 2, 0))
        self._now = 0
        self._warm_up = np.inf
        self._tally: tally.CycleTally  # this and the next exist once `reset` has been given a warm-up
        self._earned: Floats

    @override
    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        problem = self._problem
        arrays = self.arrays
        size = self._shape[0]
        start = problem.start if start is None else problem.replace(start=start).start
        start_tables = (
            self._start_tables if start is problem.start else start_tables_of(problem, start, self._information)
        )
        self.tables = aligned_to_warm_up(self.tables, problem, warm_up)
        _start_episodes(start_tables, arrays)
        if self._records:
            self._records.open(start_tables, start, self.keys)
        self._now = 0
        self._warm_up = np.inf if warm_up is None else warm_up
        if warm_up is not None:
            self._tally = tally.CycleTally(problem, size)
            self._earned = np.zeros_like(self.money)

    @override
    def observe(self, period: int, episodes: int) -> Observations:
        observations = np.empty((episodes, self._shape[1]), dtype=np.float32)
        fill = self._records.observe if self._records else _observe
        fill(self.arrays, self._now, period, observations)
        return observations

    @override
    def step(self, next_period: int) -> Observations:
        now = self._now
        size = self._shape[0]
        if now >= self._warm_up:
            _before_period(self._tally.counters, self.arrays.state, self._problem.servers, now % self._problem.horizon)
        observations = np.empty((size, 2) if self._records else self._shape, dtype=np.float32)
        self._play(next_period, observations)
        self._now = now + 1
        if self._records:
            self._records.follow(self.tables, self.arrays, now)
            observations = self.observe(next_period, size)
        if now >= self._warm_up:
            self._earned += self.money
            _after_period(
                self._tally.counters, self.arrays.state, self.flows, self._problem.servers, now % self._problem.horizon
            )
        return observations

    @override
    def violations(self) -> Bools:
        exceeding = self._exceeding[(self._now - 1) % len(self._exceeding)]
        return np.asarray(exceeding.take(self.arrays.state[COUNT], axis=0))

    @override
    def totals(self) -> Totals:
        self._tally.close(self.tables, self.arrays, self._shape[0], self._now)
        return Totals(self._earned, self._tally.sums())

    @override
    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        servers, buffer = self._places(episode)
        count = int(self.arrays.state[COUNT, episode])
        busy = min(count, servers)
        return ("in service", busy, servers), ("waiting", count - busy, buffer)

    def _play(self, next_period: int, observations: Observations) -> None:
        _step(self.tables, self.arrays, self._now, next_period, observations)

    def _places(self, episode: int) -> tuple[int, int]:
        """The episode's servers and waiting places."""
        return self._problem.servers, self._problem.buffer


def _start_episodes(start_tables: StartTables, batch: EpisodeArrays) -> None:
    batch.calendar.view(np.uint8).fill(0)  # bytes fill fastest
    batch.state[:WAITED].view(np.uint8).fill(0)
    if start_tables.present or start_tables.levels.cdf.size > 1:
        _draw_start(start_tables, batch)
