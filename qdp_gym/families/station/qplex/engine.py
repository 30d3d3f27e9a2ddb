"""The station's QPLEX engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.qplex.backward import BackwardPass, DemandLevel, Trajectories
from qdp_gym.families.station.qplex.estimate import estimate
from qdp_gym.families.station.qplex.memory import OPTIMISING, OPTIMISING_WITH_CONSTRAINTS, require_room
from qdp_gym.families.station.qplex.passes import Rewards, StationPasses, as_kernel_array, label_count, passes_of
from qdp_gym.families.station.qplex.targets import RatioTerms, terms_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import ratio
from qdp_gym.solver.model import ProblemModel


@dataclass(frozen=True, eq=False)
class StationPass:
    """The result of a station's forward pass, as the solver's `ProblemPass` describes it."""

    policy: Floats
    objective: float
    count_pmf: Floats  # [t = 0..T, count]
    measures: Floats  # [constraint]
    settled: bool
    _denominators: Floats  # [target's entry]
    _trajectories: Trajectories

    @property
    def mass(self) -> Floats:
        """The probability of each [period, count], for t = 0..T-1."""
        return self.count_pmf[:-1]


class StationModel(ProblemModel):
    """The station's `ProblemModel`, which has an expert for each count.

    Sums are weighted over the levels of demand. In a repeating problem, they are those of the periodic steady state.
    """

    def __init__(self, problem: Problem, negligible: float) -> None:
        self.problem = problem
        self._negligible = negligible

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """(periods, counts, actions). Policies are about to be allocated, so memory is checked here."""
        held = OPTIMISING_WITH_CONSTRAINTS if self.problem.constraint_count else OPTIMISING
        require_room(self.problem, label_count(self.problem), held)
        return self.problem.policy_shape

    @override
    def forward(self, policy: Floats) -> StationPass:
        view = as_kernel_array(policy)
        levels = []
        value = 0.0
        targets = len(self.problem.targets)
        sums = np.zeros((len(RatioTerms._fields), targets, len(policy)))
        for (probability, passes), terms in zip(self._passes, self._terms, strict=True):
            trajectory, occupation = passes.forward(view, by_period=bool(targets))
            levels.append(DemandLevel(probability, passes, trajectory))
            row, of_occupation, of_count = passes.rewards
            earned = np.vdot(occupation, of_occupation[row] if targets else of_occupation)
            value += probability * float(earned + np.vdot(trajectory.mass, of_count))
            for target, tables in enumerate(terms):
                sums[:, target] += [probability * np.einsum("tak,tak->t", occupation, table[row]) for table in tables]
        count_pmf = (
            trajectory.mass
            if len(levels) == 1
            else np.sum([p * trajectory.mass for p, _, trajectory in levels], axis=0)
        )
        measures: Floats = np.zeros(0)
        denominators = measures
        if self._service_level_count:
            measures = np.einsum("ktz,tz->kt", self._exceeding, count_pmf[1:]).ravel()
        if targets:
            numerators, denominators = np.array([np.bincount(self._entries.ravel(), each.ravel()) for each in sums])
            measures = np.concatenate([measures, ratio(numerators, denominators)])
        settled = all(level.trajectory.converged for level in levels)
        return StationPass(policy, value, count_pmf, measures, settled, denominators, Trajectories(levels, view))

    @override
    def backward(self, forward: StationPass, greedy: bool = False, prices: Floats | None = None) -> Floats:
        return BackwardPass(forward._trajectories).q(self._priced(forward, prices), greedy)

    @override
    def label_values(self, forward: StationPass, prices: Floats | None = None, greedy: bool = False) -> Floats:
        return BackwardPass(forward._trajectories).sigma(self._priced(forward, prices), greedy)[1:]

    @override
    def measure_q(self, forward: StationPass, limit: int) -> Floats:
        horizon = self.problem.horizon
        entry = limit - self._service_level_count
        weights = (np.arange(len(forward.measures)) == limit).astype(np.float64)
        rewards = self._plus_measures(self._no_rewards, forward, weights)
        periods = [limit % horizon] if entry < 0 else np.nonzero(self._entries == entry)[1].tolist()
        backward = BackwardPass(forward._trajectories)
        return backward.truncated_q(rewards, periods[0]) if len(periods) == 1 else backward.q(rewards)

    @override
    def estimate(self, policy: Floats) -> Evaluation:
        return estimate(self.problem, policy, self._negligible)

    def _priced(self, forward: StationPass, prices: Floats | None) -> Sequence[Rewards]:
        rewards = [passes.rewards for _, passes in self._passes]
        return rewards if prices is None else self._plus_measures(rewards, forward, -prices)

    def _plus_measures(self, rewards: Sequence[Rewards], forward: StationPass, weights: Floats) -> Sequence[Rewards]:
        """Return `rewards` plus `weights @ measures`, with each ratio linearised at this pass."""
        on_service_levels = weights[: self._service_level_count]
        on_entries = weights[self._service_level_count :]
        if on_service_levels.any():
            of_count = rewards[0].of_count.copy()  # the same at every level
            of_count[1:] += np.einsum(
                "kt,ktz->tz", on_service_levels.reshape(self._exceeding.shape[:2]), self._exceeding
            )
            rewards = [own._replace(of_count=frozen(of_count)) for own in rewards]
        if on_entries.any():
            # A ratio whose denominator is 0 has no derivative. It is given the one at its largest denominator.
            slopes = ratio(
                on_entries, np.where(forward._denominators > 0, forward._denominators, self._largest_denominators)
            )
            factors = np.stack([slopes, -slopes * forward.measures[self._service_level_count :]])[:, self._entries]
            rewards = [_plus_terms(own, terms, factors) for own, terms in zip(rewards, self._terms, strict=True)]
        return rewards

    @cached_property
    def _passes(self) -> list[tuple[float, StationPasses]]:
        """The probability of each level of demand, with its passes."""
        levels = self.problem.demand_scenarios
        labels = label_count(self.problem)
        require_room(self.problem, labels, OPTIMISING)
        return [(probability, passes_of(problem, self._negligible, labels)) for probability, problem in levels]

    @cached_property
    def _no_rewards(self) -> list[Rewards]:
        return [passes.rewards.zeroed() for _, passes in self._passes]

    @cached_property
    def _exceeding(self) -> Floats:
        return self.problem.state_table.violations.astype(np.float64)

    @cached_property
    def _service_level_count(self) -> int:
        return len(self.problem.service_levels) * self.problem.horizon

    @cached_property
    def _terms(self) -> list[list[RatioTerms]]:
        """The terms of the ratios, [level][target]."""
        return [[terms_of(level, target) for target in level.targets] for _, level in self.problem.demand_scenarios]

    @cached_property
    def _entries(self) -> Ints:
        """[target, period]: the ratio to which the period adds, of all the targets' ratios."""
        begins = np.ones((len(self.problem.targets), self.problem.horizon), dtype=np.int64)
        begins[[target.over == "horizon" for target in self.problem.targets], 1:] = 0
        return np.asarray(begins.cumsum().reshape(begins.shape) - 1)

    @cached_property
    def _largest_denominators(self) -> Floats:
        """The largest denominator that each entry can have."""
        by_period = sum(
            probability * np.array([each.denominator.max(axis=(1, 2))[passes.rewards.row] for each in terms])
            for (probability, passes), terms in zip(self._passes, self._terms, strict=True)
        )
        return np.asarray(np.bincount(self._entries.ravel(), np.ravel(by_period)), dtype=np.float64)


def _plus_terms(rewards: Rewards, terms: Sequence[RatioTerms], factors: Floats) -> Rewards:
    """Add the terms times `factors` [numerator or denominator, target, period]. Each period affected gets a new row."""
    periods = np.flatnonzero(factors.any(axis=(0, 1)))
    rows = rewards.row[periods]
    of_occupation = np.concatenate([rewards.of_occupation, rewards.of_occupation[rows]])
    for tables, own in zip(terms, factors.swapaxes(0, 1), strict=True):
        for table, by_period in zip(tables, own, strict=True):
            of_occupation[len(rewards.of_occupation) :] += by_period[periods, None, None] * table[rows]
    row = rewards.row.copy()
    row[periods] = len(rewards.of_occupation) + np.arange(len(periods))
    return Rewards(frozen(row), frozen(of_occupation), rewards.of_count)
