"""The station's simulation engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Bools
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym.families.station.measures import Waits, summarise
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation import kernels
from qdp_gym.families.station.simulation import totals as tally
from qdp_gym.families.station.simulation.elapsed_times import Ledger
from qdp_gym.families.station.simulation.tables import (
    ADMITTED,
    BLOCKED,
    COUNT,
    COUNTED,
    WAITED,
    Batch,
    Opening,
    bytes_per_episode,
    dynamics_of,
    new_batch,
    opening_of,
    warmed,
)
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information, observation_width
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import action_quantiles, fill_keys
from qdp_gym.simulation.sampler import MONEY, Observations, Player, Sample, Totals

# Of a compiled batch: its bytes, to stay in the processor's caches, and its least and greatest size. Rows whose length
# is a multiple of a high power of 2 collide there.
_BATCH_BYTES, _BATCH_SIZES = 2**19, (496, 1008)

_draw_opening, _observe, _step = (
    fixed_signature(kernels.draw_opening),
    fixed_signature(kernels.observe),
    fixed_signature(kernels.step),
)
_before_period, _after_period = fixed_signature(tally.before_period), fixed_signature(tally.after_period)
_fill_keys, _play = fixed_signature(fill_keys), fixed_signature(tally.play_count_policy)


class StationSampler:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def batch(self, size: int, information: Information) -> "StationBatch":
        return StationBatch(self._problem, size, information)

    def bytes_per_episode(self, information: Information) -> int:
        return bytes_per_episode(self._problem, information)

    def player(self, policy: Policy) -> Player | None:
        if type(policy) is not CountPolicy:
            return None
        problem, table = self._problem, action_quantiles(policy.probabilities)
        dynamics, opening = dynamics_of(problem), opening_of(problem, problem.start, "count")
        most = 16 * (int(np.clip(_BATCH_BYTES // self.bytes_per_episode("count"), *_BATCH_SIZES)) // 16 | 1)

        def play(seed: np.uint64, episodes: range, warm_up: int) -> Totals:
            room, money = min(most, len(episodes)), np.empty((len(MONEY), len(episodes)))
            batch, totals = new_batch(problem, "count", room), tally.TurnTally(problem, room)
            shifted = warmed(dynamics, problem, warm_up)
            for first in range(0, len(episodes), room):
                size = min(room, len(episodes) - first)
                _fill_keys(batch.keys, size, seed, episodes.start + first)
                _open(opening, batch)
                batch.money.fill(0)
                _play(shifted, batch, table, totals.turn, size, warm_up)
                totals.close(shifted, batch, size, warm_up + problem.horizon)
                money[:, first : first + size] = batch.money[:, :size]
            return Totals(money, totals.sums())

        return play

    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        problem, sums, episodes = self._problem, sample.sums, sample.episodes
        flows = dict(zip(COUNTED, (sums["counted"].sum(axis=0) / episodes).tolist(), strict=False))
        beyond, waiting = sums["waits"][0], sums["waits"][1:]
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


class StationBatch:
    flow_names: Sequence[str] = COUNTED

    def __init__(self, problem: Problem, size: int, information: Information) -> None:
        self._problem, self._information = problem, information
        self._dynamics, self._opening = dynamics_of(problem), opening_of(problem, problem.start, information)
        self._arrays = arrays = new_batch(problem, information, size)
        self._ledger = Ledger(problem, size) if information == "elapsed" else None
        self.keys, self.actions, self.money, self.flows = arrays.keys, arrays.actions, arrays.money, arrays.counted
        self.shown_flows: Sequence[str] = COUNTED if self._dynamics.has_quotas else COUNTED[:3]
        self._shape = size, observation_width(problem, information)
        self._exceeding = np.ascontiguousarray(problem.state_table.violations.transpose(1, 2, 0))
        self._now, self._warm_up = 0, np.inf

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        problem, arrays, size = self._problem, self._arrays, self._shape[0]
        start = problem.start if start is None else problem.replace(start=start).start
        opening = self._opening if start is problem.start else opening_of(problem, start, self._information)
        self._dynamics = warmed(self._dynamics, problem, warm_up)
        _open(opening, arrays)
        if self._ledger:
            self._ledger.open(opening, start, self.keys)
        self._now, self._warm_up = 0, np.inf if warm_up is None else warm_up
        if warm_up is not None:
            self._tally, self._earned = tally.TurnTally(problem, size), np.zeros_like(self.money)

    def observe(self, period: int, episodes: int) -> Observations:
        observations = np.empty((episodes, self._shape[1]), dtype=np.float32)
        (self._ledger.observe if self._ledger else _observe)(self._arrays, self._now, period, observations)
        return observations

    def step(self, next_period: int) -> Observations:
        now, size = self._now, self._shape[0]
        if now >= self._warm_up:
            _before_period(self._tally.turn, self._arrays.state, self._problem.servers, now % self._problem.horizon)
        observations = np.empty((size, 2) if self._ledger else self._shape, dtype=np.float32)
        _step(self._dynamics, self._arrays, now, next_period, observations)
        self._now = now + 1
        if self._ledger:
            self._ledger.follow(self._dynamics, self._arrays, now)
            observations = self.observe(next_period, size)
        if now >= self._warm_up:
            self._earned += self.money
            _after_period(
                self._tally.turn, self._arrays.state, self.flows, self._problem.servers, now % self._problem.horizon
            )
        return observations

    def violations(self) -> Bools:
        exceeding = self._exceeding[(self._now - 1) % len(self._exceeding)]
        return np.asarray(exceeding.take(self._arrays.state[COUNT], axis=0))

    def totals(self) -> Totals:
        self._tally.close(self._dynamics, self._arrays, self._shape[0], self._now)
        return Totals(self._earned, self._tally.sums())

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        problem, count = self._problem, int(self._arrays.state[COUNT, episode])
        busy = min(count, problem.servers)
        return ("in service", busy, problem.servers), ("waiting", count - busy, problem.buffer)


def _open(opening: Opening, batch: Batch) -> None:
    batch.calendar.view(np.uint8).fill(0)  # bytes fill fastest
    batch.state[:WAITED].view(np.uint8).fill(0)
    if opening.present or opening.levels.cdf.size > 1:
        _draw_opening(opening, batch)
