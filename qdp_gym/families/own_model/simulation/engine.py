"""A model's simulation engine."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.ages import joint_pmf
from qdp_gym.families.own_model.amounts import rewarded_by
from qdp_gym.families.own_model.measures import summarise
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.simulation import kernels
from qdp_gym.families.own_model.tables import Means, start_pmf
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import Quantiles, action_quantiles, quantiles
from qdp_gym.simulation.sampler import MONEY, REWARD, MaskedBatch, Observations, Player, Sample, Sampler, Totals

_COMPILED_BATCH = 200  # small enough to stay in the processor's nearest caches

_reset = fixed_signature(kernels.reset)
_advance = fixed_signature(kernels.advance)
_advance_with_outcomes = fixed_signature(kernels.advance_with_outcomes)
_observe = fixed_signature(kernels.observe)


class ModelSampler(Sampler):
    """A model's `Sampler`."""

    def __init__(self, model: QplexModel) -> None:
        self.model = model
        # A reward that depends on the next state is paid from the `outcomes`.
        self.tables = model._tables if model._reward.outcomes is None else rewarded_by(model._tables, None)

    @override
    def batch(self, size: int, information: Information) -> "ModelBatch":
        return (PopulationBatch if self.model._distribution_reward else ModelBatch)(self, size, information)

    @override
    def bytes_per_episode(self, information: Information) -> int:
        records = 8 * self.model.most_in_service * (information == "elapsed")
        shown = 8 * (len(self.model._measures) + len(self.model.state_features[0]) - 1)
        return 128 + records + shown + len(self.model._tables.durations[0]) * (4 if information == "count" else 16)

    @override
    def player(self, policy: Policy) -> Player | None:
        if type(policy) is not CountPolicy or self.model._distribution_reward:
            return None
        dynamics = (self.tables, self.durations, self.start_tables, self.outcomes)
        table = action_quantiles(policy.probabilities)

        def play(seed: np.uint64, episodes: range, warm_up: int) -> Totals:
            batch = self.episodes(_COMPILED_BATCH, "count")
            amounts = np.zeros((len(self.outcomes.stride), _COMPILED_BATCH))
            money, sums = _no_totals(self.model, len(episodes))
            shift = _shift(self.model, warm_up)
            totals = kernels.ModelSums(**sums)
            kernels.play_count_policy(
                *dynamics, batch, amounts, table, seed, episodes.start, warm_up, shift, totals, money
            )
            return Totals(money, sums)

        return play

    @override
    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        model = self.model
        means = {name: sums / sample.episodes for name, sums in sample.sums.items()}
        extra = 0.0
        reward = model._distribution_reward
        if reward:
            for t, choices in enumerate([*means["choices"], None]):
                extra += reward.mean(
                    t, joint_pmf(model._tables, t, means["histograms"][t], means["labels"][t]), choices
                )
        return summarise(
            model,
            "simulation",
            means["histograms"],
            Means.of([sample.revenue, extra, *means["flows"], *means["measures"]]),
            standard_error=sample.standard_error,
            episodes=sample.episodes,
            confidence=confidence,
        )

    def episodes(self, size: int, information: Information) -> kernels.Episodes:
        """Allocate the arrays of `size` episodes."""
        require_memory(size * self.bytes_per_episode(information), f"simulating {size:,} episodes at once")
        customers = max(self.model.most_in_service, 1) if information == "elapsed" else 0
        return kernels.Episodes(
            keys=np.zeros(size, dtype=np.uint64),
            states=np.zeros(size, dtype=np.int64),
            calendar=np.zeros((size, self.model._tables.start.shape[1]), dtype=np.int32),
            records=np.zeros((size, customers, 2), dtype=np.int32),
            actions=np.zeros(size, dtype=np.int64),
            flows=np.zeros((len(kernels.FLOWS), size), dtype=np.int64),
            money=np.zeros((len(MONEY), size)),
        )

    @cached_property
    def durations(self) -> Quantiles:
        """The inversion tables of the durations, by period."""
        return quantiles(self.model._tables.durations)

    @cached_property
    def start_tables(self) -> kernels.ModelStartTables:
        """The inversion tables of the model's own start."""
        return _start_tables(self.model._tables.start)

    @cached_property
    def outcomes(self) -> kernels.OutcomeTables:
        """The model's measures, and its reward if that depends on the next state."""
        model = self.model
        amounts = [*model._measures.values(), *([] if model._reward.outcomes is None else [model._reward])]
        table_of = np.zeros((len(amounts), model.horizon), dtype=np.int64)
        lengths, values = [np.zeros((0, *self.tables.rows.shape[1:]), dtype=np.int64)], [np.zeros(0)]
        for tables, amount in zip(table_of, amounts, strict=True):
            tables[:] = amount.table_of + sum(map(len, lengths))
            is_mean = amount.outcomes is None
            lengths.append(np.ones(amount.means.shape, np.int64) if is_mean else amount.row_lengths(self.tables))
            values.append(amount.means.ravel() if amount.outcomes is None else amount.outcomes)
        joined = np.concatenate(lengths)
        strides = np.array([amount.outcomes is not None for amount in amounts], dtype=np.int64)
        first = joined.cumsum().reshape(joined.shape) - joined
        return kernels.OutcomeTables(table_of, first, strides, np.concatenate(values), len(model._measures))


class ModelBatch(MaskedBatch):
    """A model's `Batch`. Control variates read its `arrays` directly."""

    def __init__(self, sampler: ModelSampler, size: int, information: Information) -> None:
        self._sampler = sampler
        self._model = model = sampler.model
        self._tables = sampler.tables
        self.arrays = arrays = sampler.episodes(size, information)
        self.keys = arrays.keys
        self.actions = arrays.actions
        self.money = arrays.money
        self.flow_names = self.shown_flows = (*kernels.FLOWS, *model._measures)
        self.flows = np.zeros((len(self.flow_names), size)) if model._measures else arrays.flows
        self._amounts = np.zeros((len(sampler.outcomes.stride), size))
        self._size = size
        self._width = 2 + (0 if information == "count" else self._tables.start.shape[1])
        self._has_masks = model.has_action_masks
        self._exceeding = np.ascontiguousarray(model.state_table.violations.transpose(1, 2, 0))
        self._end = model.horizon if model.cycles == 1 else None
        self._now = self._shift = 0
        self._warm_up = math.inf
        self._totals: Totals  # exists once `reset` has been given a warm-up

    @override
    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        start_tables = self._sampler.start_tables
        if start is not None:
            joint = start_pmf(start, self._model._layout, self._tables.durations[0])
            labels = self._tables.start.shape[1]
            if joint.shape[1] > labels:
                raise ProblemError(f"has {joint.shape[1]} labels, and the model has only {labels}", "start")
            start_tables = _start_tables(joint)
        _reset(self._tables.sizes, start_tables, self.arrays, self._size)
        self._now = self._shift = 0
        self._warm_up = math.inf
        if warm_up is not None:
            self._warm_up, self._shift = warm_up, _shift(self._model, warm_up)
            self._totals = _no_totals(self._model, self._size)
            self._tally()

    @override
    def observe(self, period: int, episodes: int) -> Observations:
        rows = np.empty((episodes, self._width), dtype=np.float32)
        _observe(self._tables.sizes, self.arrays, self._now, period, rows)
        return rows if self._model._features is None else self._model._features.shown(rows)

    @override
    def action_masks(self) -> Bools:
        return self._model.allowed_actions.take(self.arrays.states, axis=0)

    @override
    def step(self, next_period: int) -> Observations:
        if self._now == self._end:
            raise ProblemError("the episodes have ended; call reset()")
        if self._has_masks:
            self._model.check_actions(self.arrays.states, self.actions)
        period = self._tables, self._sampler.durations, self.arrays, self._size, self._now, self._shift
        if len(self._amounts):
            _advance_with_outcomes(*period, self._sampler.outcomes, self._amounts)
            if measures := len(self._model._measures):
                self.flows[:-measures], self.flows[-measures:] = self.arrays.flows, self._amounts[:measures]
        else:
            _advance(*period)
        self._now += 1
        if self._now >= self._warm_up:
            self._tally()
        return self.observe(next_period, self._size)

    def _tally(self) -> None:
        """Add the present state to the totals, and the latest period too, if they are of the measured cycle."""
        money, sums = self._totals
        if self._now == self._warm_up:
            kernels.tally_states(self.arrays, self._size, sums["histograms"][0])
        elif self._now > self._warm_up:
            histogram = sums["histograms"][int(self._now - self._warm_up)]
            kernels.tally(self.arrays, self._size, histogram, sums["flows"], money, 0)
            if self._model._measures:
                sums["measures"][:] += self.flows[len(kernels.FLOWS) :].sum(axis=1)

    @override
    def violations(self) -> Bools:
        return np.asarray(self._exceeding[(self._now - 1) % len(self._exceeding)].take(self.arrays.states, axis=0))

    @override
    def totals(self) -> Totals:
        return self._totals

    @override
    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        state = int(self.arrays.states[episode])
        sizes = self._tables.sizes
        return ("in service", int(sizes[state]), int(sizes.max())), (self._model._layout.word, state, len(sizes) - 1)


class PopulationBatch(ModelBatch):
    """Episodes of a model with a reward of the distribution, which can be estimated only from many of them together.

    The evaluation takes that reward at the empirical distribution of the whole sample. Here each return gains it at the
    batch's own distribution, plus the episode's influence function, so that standard errors include its sampling error
    (the delta method).
    """

    @override
    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        if warm_up is None:
            reason = "belongs to no single episode, so this model cannot be stepped; evaluate it, or leave this out"
            raise ProblemError(reason, "distribution_reward")
        super().reset(start, warm_up)
        labels = np.zeros((self._model.horizon + 1, *self._tables.start.shape))
        choices = self._model.policy_shape
        self._totals = Totals(self._totals.money, {**self._totals.sums, "labels": labels, "choices": np.zeros(choices)})

    @override
    def step(self, next_period: int) -> Observations:
        np.add.at(self._totals.sums["choices"][self._now], (self.arrays.states, self.actions), 1)
        self._add_distribution_reward()
        return super().step(next_period)

    @override
    def totals(self) -> Totals:
        self._add_distribution_reward()
        return self._totals

    def _add_distribution_reward(self) -> None:
        """Add the current time's reward of the distribution to each episode's return."""
        reward = self._model._distribution_reward
        t = self._now
        states = self.arrays.states
        money, sums = self._totals
        assert reward
        left = np.roll(self.arrays.calendar, -t, axis=1)
        sums["labels"][t] = np.transpose([np.bincount(states, column, len(self._tables.sizes)) for column in left.T])
        mu = joint_pmf(self._tables, t, sums["histograms"][t] / self._size, sums["labels"][t] / self._size)
        value = reward.at(t)(t, mu)
        slopes = reward.gradient(t, mu, sums["choices"][t] / self._size if value.ndim else np.ones(()))
        sizes = self._tables.sizes[states]
        slopes = np.broadcast_to(slopes, mu.shape)
        by_state = (slopes * mu).sum(axis=1)[states] / mu.sum(axis=1)[states]
        influence = np.where(sizes > 0, np.einsum("nl,nl->n", slopes[states], left) / np.maximum(sizes, 1), by_state)
        money[REWARD] += (value[states, self.actions] if value.ndim else value) + influence - influence.mean()


def _start_tables(joint: Floats) -> kernels.ModelStartTables:
    mass = joint.sum(axis=1)
    return kernels.ModelStartTables(
        quantiles(mass), quantiles(joint / np.where(mass > 0, mass, 1)[:, None], guide_size=2)
    )


def _no_totals(model: QplexModel, episodes: int) -> Totals:
    states = np.zeros((model.horizon + 1, model.policy_shape[1]), dtype=np.int64)
    flows, measures = np.zeros(len(kernels.FLOWS), np.int64), np.zeros(len(model._measures))
    return Totals(np.zeros((len(MONEY), episodes)), {"histograms": states, "flows": flows, "measures": measures})


def _shift(model: QplexModel, warm_up: int) -> int:
    """The shift by which the cycle after any warm-up has the random numbers of an episode's middle cycle."""
    return int(model.reported_periods.start - warm_up)
