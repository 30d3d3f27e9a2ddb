"""A model's simulation engine."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.ages import joint_pmf
from qdp_gym.families.own_model.measures import summarise
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.simulation import kernels
from qdp_gym.families.own_model.tables import Means, start_pmf
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information, observation_width
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import Quantiles, action_quantiles, quantiles
from qdp_gym.simulation.sampler import MONEY, REWARD, Observations, Player, Sample, Totals

_COMPILED_BATCH = 200  # small enough to stay in the processor's nearest caches

_reset, _advance, _observe = (
    fixed_signature(kernels.reset),
    fixed_signature(kernels.advance),
    fixed_signature(kernels.observe),
)


class ModelSampler:
    def __init__(self, model: QplexModel) -> None:
        self.model = model

    def batch(self, size: int, information: Information) -> "ModelBatch":
        return (PopulationBatch if self.model._distribution_reward else ModelBatch)(self, size, information)

    def bytes_per_episode(self, information: Information) -> int:
        ledger = 8 * self.model.most_in_service * (information == "elapsed")
        return 128 + ledger + len(self.model._tables.durations[0]) * (4 if information == "count" else 16)

    def player(self, policy: Policy) -> Player | None:
        if type(policy) is not CountPolicy or self.model._distribution_reward:
            return None
        dynamics, table = (self.model._tables, self.durations, self.opening), action_quantiles(policy.probabilities)

        def play(seed: np.uint64, episodes: range, warm_up: int) -> Totals:
            batch, (money, sums) = self.episodes(_COMPILED_BATCH, "count"), _no_totals(self.model, len(episodes))
            kernels.play_count_policy(
                *dynamics, batch, table, seed, episodes.start, sums["histograms"], sums["flows"], money
            )
            return Totals(money, sums)

        return play

    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        model, means, extra = self.model, {name: sums / sample.episodes for name, sums in sample.sums.items()}, 0.0
        if reward := model._distribution_reward:
            for t, choices in enumerate([*means["choices"], None]):
                extra += reward.mean(
                    t, joint_pmf(model._tables, t, means["histograms"][t], means["labels"][t]), choices
                )
        return summarise(
            model,
            "simulation",
            means["histograms"],
            Means(sample.revenue, extra, *means["flows"]),
            standard_error=sample.standard_error,
            episodes=sample.episodes,
            confidence=confidence,
        )

    def episodes(self, size: int, information: Information) -> kernels.Episodes:
        require_memory(size * self.bytes_per_episode(information), f"simulating {size:,} episodes at once")
        customers = max(self.model.most_in_service, 1) if information == "elapsed" else 0
        return kernels.Episodes(
            keys=np.zeros(size, dtype=np.uint64),
            states=np.zeros(size, dtype=np.int64),
            calendar=np.zeros((size, self.model._tables.start.shape[1]), dtype=np.int32),
            ledger=np.zeros((size, customers, 2), dtype=np.int32),
            actions=np.zeros(size, dtype=np.int64),
            flows=np.zeros((len(kernels.FLOWS), size), dtype=np.int64),
            money=np.zeros((len(MONEY), size)),
        )

    @cached_property
    def durations(self) -> Quantiles:
        return quantiles(self.model._tables.durations)

    @cached_property
    def opening(self) -> kernels.Opening:
        return _opening(self.model._tables.start)


class ModelBatch:
    flow_names: Sequence[str] = kernels.FLOWS
    shown_flows: Sequence[str] = kernels.FLOWS

    def __init__(self, sampler: ModelSampler, size: int, information: Information) -> None:
        self._sampler, self._model, self._tables = sampler, sampler.model, sampler.model._tables
        self._arrays = arrays = sampler.episodes(size, information)
        self.keys, self.actions, self.money, self.flows = arrays.keys, arrays.actions, arrays.money, arrays.flows
        self._size, self._width = size, observation_width(self._model, information)
        self._exceeding = np.ascontiguousarray(self._model.state_table.violations.transpose(1, 2, 0))
        self._now, self._tallying = 0, False

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        opening = self._sampler.opening
        if start is not None:
            joint, labels = (
                start_pmf(start, self._model._layout, self._tables.durations[0]),
                self._tables.start.shape[1],
            )
            if joint.shape[1] > labels:
                raise ProblemError(f"has {joint.shape[1]} labels, and the model has only {labels}", "start")
            opening = _opening(joint)
        _reset(self._tables.sizes, opening, self._arrays, self._size)
        self._now, self._tallying = 0, warm_up is not None
        if self._tallying:
            self._totals = _no_totals(self._model, self._size)
            kernels.tally_states(self._arrays, self._size, self._totals.sums["histograms"][0])

    def observe(self, period: int, episodes: int) -> Observations:
        observations = np.empty((episodes, self._width), dtype=np.float32)
        _observe(self._tables.sizes, self._arrays, self._now, period, observations)
        return observations

    def step(self, next_period: int) -> Observations:
        if self._now == self._model.horizon:
            raise ProblemError("the episodes have ended; call reset()")
        _advance(self._tables, self._sampler.durations, self._arrays, self._size, self._now)
        self._now += 1
        if self._tallying:
            money, sums = self._totals
            kernels.tally(self._arrays, self._size, sums["histograms"][self._now], sums["flows"], money, 0)
        return self.observe(next_period, self._size)

    def violations(self) -> Bools:
        return np.asarray(self._exceeding[self._now - 1].take(self._arrays.states, axis=0))

    def totals(self) -> Totals:
        return self._totals

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        state, sizes = int(self._arrays.states[episode]), self._tables.sizes
        return ("in service", int(sizes[state]), int(sizes.max())), (self._model._layout.word, state, len(sizes) - 1)


class PopulationBatch(ModelBatch):
    """Episodes of a model with a reward of the distribution, which only many of them together can show.

    The evaluation takes that reward at the distribution of the whole sample. Here each return gains it at the batch's
    own, with the episode's first-order influence on it, so that standard errors include its noise (the delta method).
    """

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        if warm_up is None:
            reason = "belongs to no single episode, so this model cannot be stepped; evaluate it, or leave this out"
            raise ProblemError(reason, "distribution_reward")
        super().reset(start, warm_up)
        labels, choices = np.zeros((self._model.horizon + 1, *self._tables.start.shape)), self._model.policy_shape
        self._totals = Totals(self._totals.money, {**self._totals.sums, "labels": labels, "choices": np.zeros(choices)})

    def step(self, next_period: int) -> Observations:
        np.add.at(self._totals.sums["choices"][self._now], (self._arrays.states, self.actions), 1)
        self._share_out()
        return super().step(next_period)

    def totals(self) -> Totals:
        self._share_out()
        return self._totals

    def _share_out(self) -> None:
        reward, t, states, (money, sums) = (
            self._model._distribution_reward,
            self._now,
            self._arrays.states,
            self._totals,
        )
        assert reward
        left = np.roll(self._arrays.calendar, -t, axis=1)
        sums["labels"][t] = np.transpose([np.bincount(states, column, len(self._tables.sizes)) for column in left.T])
        mu = joint_pmf(self._tables, t, sums["histograms"][t] / self._size, sums["labels"][t] / self._size)
        value = reward.at(t)(t, mu)
        slopes = reward.gradient(t, mu, sums["choices"][t] / self._size if value.ndim else np.ones(()))
        sizes, slopes = self._tables.sizes[states], np.broadcast_to(slopes, mu.shape)
        by_state = (slopes * mu).sum(axis=1)[states] / mu.sum(axis=1)[states]
        influence = np.where(sizes > 0, np.einsum("nl,nl->n", slopes[states], left) / np.maximum(sizes, 1), by_state)
        money[REWARD] += (value[states, self.actions] if value.ndim else value) + influence - influence.mean()


def _opening(joint: Floats) -> kernels.Opening:
    mass = joint.sum(axis=1)
    return kernels.Opening(quantiles(mass), quantiles(joint / np.where(mass > 0, mass, 1)[:, None], guide_size=2))


def _no_totals(model: QplexModel, episodes: int) -> Totals:
    states = np.zeros((model.horizon + 1, model.policy_shape[1]), dtype=np.int64)
    return Totals(
        np.zeros((len(MONEY), episodes)), {"histograms": states, "flows": np.zeros(len(kernels.FLOWS), np.int64)}
    )
