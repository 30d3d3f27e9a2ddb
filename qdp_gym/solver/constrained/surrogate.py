"""QPLEX's view of the limits, corrected by what simulation has shown."""

from typing import cast

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.settings import Settings
from qdp_gym.solver.model import ProblemPass, model_of
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass
from qdp_gym.solver.steps import best_of

_SMALLEST_AIM = 1e-24


class Surrogate:
    """Arrays are [limit]."""

    def __init__(self, problem: TabularProblem, policy_class: PolicyClass | None, settings: Settings) -> None:
        self.problem, self.settings, self.brief = problem, settings.correction, settings.brief
        limits, self.periods = _limits(problem)
        self.aim_at(limits)
        self.ratios = np.ones_like(self.aims)  # the true measure over QPLEX's
        negligible = min(settings.negligible, self.aims.min() * 1e-6)
        self._qplex = model_of(problem.reduced() if self.brief else problem, negligible)
        self.model = RestrictedModel(self._qplex, policy_class)
        self.crowding = self._relative_crowding()
        self.safest = self.forward(best_of(-self.crowding))
        within = problem.state_table.sum_by_expert(np.asarray(~problem.state_table.violations.any(axis=0)))
        self._over_a_threshold = self.model.blocks.total(within) == 0

    def aim_at(self, aims: Floats) -> None:
        self.aims = np.maximum(aims, _SMALLEST_AIM)

    def forward(self, policy: Floats) -> RestrictedPass:
        return self.model.forward(policy)

    def guarded(self, forward: RestrictedPass) -> Floats:
        """The policy, most cautious in states that are over a threshold and unreached: no price teaches them to be."""
        return np.where((self._over_a_threshold & (forward.mass == 0))[..., None], self.safest.policy, forward.policy)

    def measures(self, forward: RestrictedPass) -> Floats:
        return _raw(forward) * self.ratios

    def loads(self, forward: RestrictedPass) -> Floats:
        return self.measures(forward) / self.aims

    def estimate(self, forward: RestrictedPass) -> Evaluation:
        """Uncorrected."""
        return self._qplex.estimate(forward.cells.policy[:, self.problem.state_table.experts])

    def q(self, forward: RestrictedPass, load_prices: Floats) -> Floats:
        """Q of the value less `load_prices @ loads`."""
        q = self._qplex.backward(forward.cells, prices=load_prices * self.ratios / self.aims)
        return self.model.block_means(forward, q)

    def measure_q(self, forward: RestrictedPass, limit: int) -> Floats:
        """Q of one uncorrected measure."""
        return self.model.block_means(forward, self._qplex.measure_q(forward.cells, limit))

    def greedy_sigma(self, forward: RestrictedPass, prices: Floats) -> Floats:
        """Of the value less `prices @ measures`, uncorrected, when each period takes its best actions."""
        return self._qplex.label_values(forward.cells, prices, greedy=True)

    def is_surprised(self, forward: RestrictedPass, simulated: Floats, trials: Floats) -> bool:
        """Whether a load that matters turned out further off than sampling error, here and before, can explain.

        `trials` times a measure is its number of independent hits.
        """
        errors = np.abs(np.maximum(self.loads(forward), 0.9) - np.maximum(simulated / self.aims, 0.9))
        hits = self.aims * trials
        return bool((errors * hits / np.sqrt(hits + 1)).max() > self.settings.surprising)

    def correct(self, forward: RestrictedPass, simulated: Floats, trials: Floats, inertia: float) -> None:
        """Take on the ratios that a simulation of this policy showed. With an `inertia` of 1, none is lowered."""
        hits, expected = simulated * trials, _raw(forward) * trials
        doubt = 1 / (1 + (hits / self.settings.prior_hits) ** 2)
        prior = self.settings.prior_hits * doubt
        ratios = np.maximum((hits + prior) / (expected + prior), self.settings.least_ratio * doubt**0.5)
        telling = np.maximum(simulated, self.measures(forward)) > self.settings.telling_load * self.aims
        self.ratios = np.where(telling, np.maximum(ratios, ratios ** (1 - inertia) * self.ratios**inertia), self.ratios)

    def distrust_slack(self, forward: RestrictedPass) -> None:
        """A low ratio that was seen far from its limit may not hold near it, and a search would rush to that room."""
        used = np.clip(self.loads(forward), 0, 1) ** self.settings.distrust
        self.ratios = np.maximum(self.ratios, self.ratios**used)

    def _relative_crowding(self) -> Floats:
        """From 0 for each block's most cautious action to 1 for its least, in the shape of a policy."""
        totals = self.model.blocks.total(np.broadcast_to(self.problem.action_crowding[:, None], self._qplex.shape))
        totals = totals - totals.min(axis=-1, keepdims=True)
        return np.asarray(totals / np.maximum(totals.max(axis=-1, keepdims=True), 1e-300))


def _raw(forward: RestrictedPass) -> Floats:
    return cast(ProblemPass, forward.cells).measures


def _limits(problem: TabularProblem) -> tuple[Floats, Ints]:
    """Each limit, and the last period whose action bears on it, or -1 for one over the horizon."""
    every = np.arange(problem.horizon)
    periods = [every for _ in problem.service_levels]
    limits = list(np.where(problem.state_table.violations.any(axis=2), problem.limits, 1.0))
    for target in problem.targets:
        periods.append(every if target.over == "period" else np.array([-1]))
        limits.append(np.full(len(periods[-1]), target._allowed(problem.clock)))
    return np.concatenate(limits), np.concatenate(periods)
