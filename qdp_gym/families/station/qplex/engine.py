"""The station's QPLEX engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex.backward import Backward, Courses, Level
from qdp_gym.families.station.qplex.estimate import estimate
from qdp_gym.families.station.qplex.memory import KEEPING_LIMITS, OPTIMISING, require_room
from qdp_gym.families.station.qplex.passes import Passes, Rewards, label_count, passes_of, readable
from qdp_gym.families.station.qplex.targets import Terms, terms_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import ratio


@dataclass(frozen=True, eq=False)
class StationPass:
    policy: Floats
    objective: float
    count_pmf: Floats  # [t = 0..T, count]
    measures: Floats  # [limit]
    settled: bool
    _denominators: Floats  # [target's entry]
    _courses: Courses

    @property
    def mass(self) -> Floats:
        return self.count_pmf[:-1]


class StationModel:
    """An expert for each count. Sums are weighted over levels of demand, and in a cycle are those of the long run."""

    def __init__(self, problem: Problem, negligible: float) -> None:
        self.problem, self._negligible = problem, negligible

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Whoever asks is about to make policies of this shape, so a problem that is too large is refused here."""
        held = KEEPING_LIMITS if self.problem.constraint_count else OPTIMISING
        require_room(self.problem, label_count(self.problem), held)
        return self.problem.policy_shape

    def forward(self, policy: Floats) -> StationPass:
        view, levels, value, targets = readable(policy), [], 0.0, len(self.problem.targets)
        sums = np.zeros((len(Terms._fields), targets, len(policy)))
        for (probability, passes), terms in zip(self._passes, self._terms, strict=True):
            course, usage = passes.forward(view, by_period=bool(targets))
            levels.append(Level(probability, passes, course))
            row, of_usage, of_count = passes.rewards
            earned = np.vdot(usage, of_usage[row] if targets else of_usage)
            value += probability * float(earned + np.vdot(course.mass, of_count))
            for target, tables in enumerate(terms):
                sums[:, target] += [probability * np.einsum("tak,tak->t", usage, table[row]) for table in tables]
        count_pmf = course.mass if len(levels) == 1 else np.sum([p * course.mass for p, _, course in levels], axis=0)
        measures: Floats = np.zeros(0)
        denominators = measures
        if self._tail_count:
            measures = np.einsum("ktz,tz->kt", self._exceeding, count_pmf[1:]).ravel()
        if targets:
            numerators, denominators = np.array([np.bincount(self._entries.ravel(), each.ravel()) for each in sums])
            measures = np.concatenate([measures, ratio(numerators, denominators)])
        settled = all(level.course.settled for level in levels)
        return StationPass(policy, value, count_pmf, measures, settled, denominators, Courses(levels, view))

    def backward(self, forward: StationPass, greedy: bool = False, prices: Floats | None = None) -> Floats:
        return Backward(forward._courses).q(self._priced(forward, prices), greedy)

    def label_values(self, forward: StationPass, prices: Floats | None = None, greedy: bool = False) -> Floats:
        return Backward(forward._courses).sigma(self._priced(forward, prices), greedy)[1:]

    def measure_q(self, forward: StationPass, limit: int) -> Floats:
        horizon, entry = self.problem.horizon, limit - self._tail_count
        weights = (np.arange(len(forward.measures)) == limit).astype(np.float64)
        rewards = self._plus_measures(self._no_rewards, forward, weights)
        periods = [limit % horizon] if entry < 0 else np.nonzero(self._entries == entry)[1].tolist()
        backward = Backward(forward._courses)
        return backward.brief_q(rewards, periods[0]) if len(periods) == 1 else backward.q(rewards)

    def estimate(self, policy: Floats) -> Evaluation:
        return estimate(self.problem, policy, self._negligible)

    def _priced(self, forward: StationPass, prices: Floats | None) -> Sequence[Rewards]:
        rewards = [passes.rewards for _, passes in self._passes]
        return rewards if prices is None else self._plus_measures(rewards, forward, -prices)

    def _plus_measures(self, rewards: Sequence[Rewards], forward: StationPass, weights: Floats) -> Sequence[Rewards]:
        """`rewards` plus `weights @ measures`, in which each ratio is replaced by its tangent at this pass."""
        on_tails, on_entries = weights[: self._tail_count], weights[self._tail_count :]
        if on_tails.any():
            of_count = rewards[0].of_count.copy()  # the same at every level
            of_count[1:] += np.einsum("kt,ktz->tz", on_tails.reshape(self._exceeding.shape[:2]), self._exceeding)
            rewards = [own._replace(of_count=frozen(of_count)) for own in rewards]
        if on_entries.any():
            # A ratio of nobody has no tangent. It is given the one that it would have if all who can came.
            slopes = ratio(on_entries, np.where(forward._denominators > 0, forward._denominators, self._most_counted))
            factors = np.stack([slopes, -slopes * forward.measures[self._tail_count :]])[:, self._entries]
            rewards = [_plus_terms(own, terms, factors) for own, terms in zip(rewards, self._terms, strict=True)]
        return rewards

    @cached_property
    def _passes(self) -> list[tuple[float, Passes]]:
        """With the probability of each level."""
        levels, labels = self.problem.demand_scenarios, label_count(self.problem)
        require_room(self.problem, labels, OPTIMISING)
        return [(probability, passes_of(problem, self._negligible, labels)) for probability, problem in levels]

    @cached_property
    def _no_rewards(self) -> list[Rewards]:
        return [
            Rewards(passes.rewards.row, *(readable(np.zeros(table.shape)) for table in passes.rewards[1:]))
            for _, passes in self._passes
        ]

    @cached_property
    def _exceeding(self) -> Floats:
        return self.problem.state_table.violations.astype(np.float64)

    @cached_property
    def _tail_count(self) -> int:
        return len(self.problem.service_levels) * self.problem.horizon

    @cached_property
    def _terms(self) -> list[list[Terms]]:
        """[level][target]."""
        return [[terms_of(level, target) for target in level.targets] for _, level in self.problem.demand_scenarios]

    @cached_property
    def _entries(self) -> Ints:
        """[target, period]: the ratio to which the period adds, of all the targets' ratios."""
        begins = np.ones((len(self.problem.targets), self.problem.horizon), dtype=np.int64)
        begins[[target.over == "horizon" for target in self.problem.targets], 1:] = 0
        return np.asarray(begins.cumsum().reshape(begins.shape) - 1)

    @cached_property
    def _most_counted(self) -> Floats:
        """The largest denominator that each entry can have."""
        by_period = sum(
            probability * np.array([each.denominator.max(axis=(1, 2))[passes.rewards.row] for each in terms])
            for (probability, passes), terms in zip(self._passes, self._terms, strict=True)
        )
        return np.asarray(np.bincount(self._entries.ravel(), np.ravel(by_period)), dtype=np.float64)


def _plus_terms(rewards: Rewards, terms: Sequence[Terms], factors: Floats) -> Rewards:
    """`factors` [numerator or denominator, target, period] multiply the terms. Each period they touch gets a row."""
    periods = np.flatnonzero(factors.any(axis=(0, 1)))
    rows = rewards.row[periods]
    of_usage = np.concatenate([rewards.of_usage, rewards.of_usage[rows]])
    for tables, own in zip(terms, factors.swapaxes(0, 1), strict=True):
        for table, by_period in zip(tables, own, strict=True):
            of_usage[len(rewards.of_usage) :] += by_period[periods, None, None] * table[rows]
    row = rewards.row.copy()
    row[periods] = len(rewards.of_usage) + np.arange(len(periods))
    return Rewards(frozen(row), frozen(of_usage), rewards.of_count)
