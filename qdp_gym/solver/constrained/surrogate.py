"""The QPLEX model of a problem's constraints, with a multiplicative correction from simulation on each measure."""

from typing import cast

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.tabular import masks_by_expert
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.tables import SMALLEST_LIMIT, PolicyTables, constraint_periods
from qdp_gym.solver.model import MeasuredPass, ProblemModel
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass
from qdp_gym.solver.steps import best_of

_RELEVANT_USAGE = 0.9  # an error in the surrogate matters only as far as it reaches above this usage


class Surrogate:
    """QPLEX, restricted to a policy class and corrected.

    Attributes:
        tables: The problem's policy tables.
        settings: The settings of the corrections.
        brief: Whether to make as few passes as possible.
        model: The QPLEX model, whose experts are the blocks of the policy class.
        limits: The tightened limits, [constraint]. At first they are the problem's own.
        ratios: The estimate of each true measure over QPLEX's, [constraint].
        periods: The last period whose action bears on each constraint, or -1 for one over the horizon.
        crowding: For each block and action, from 0 for the most cautious action to 1 for the least.
        safest: The forward pass of the policy that always takes the most cautious action.
    """

    def __init__(self, tables: PolicyTables) -> None:
        self.tables = tables
        self.settings = tables.settings.correction
        self.brief = tables.settings.brief
        self.limits = tables.limits
        self.periods = constraint_periods(tables.problem)
        self.ratios = np.ones_like(self.limits)
        self._qplex = tables.model
        self.model = RestrictedModel(self._qplex, tables.policy_class, masks_by_expert(tables.problem))
        self.crowding = self._relative_crowding()
        self.safest = self.forward(best_of(-self.crowding))
        self._is_over_a_threshold = self.model.blocks.total(tables.counts_within()) == 0

    def set_limits(self, limits: Floats) -> None:
        """Replace the tightened limits."""
        self.limits = np.maximum(limits, SMALLEST_LIMIT)

    def forward(self, policy: Floats) -> RestrictedPass:
        """The forward pass of a policy over blocks."""
        return self.model.forward(policy)

    def guarded(self, forward: RestrictedPass) -> Floats:
        """The policy, with the most cautious action in unreached states that are over a service level's threshold.

        The multipliers have no effect on such states, and the true system may still reach them.
        """
        unguarded = self._is_over_a_threshold & (forward.mass == 0)
        return np.where(unguarded[..., None], self.safest.policy, forward.policy)

    def measures(self, forward: RestrictedPass) -> Floats:
        """The corrected measures, [constraint]."""
        return _uncorrected_measures(forward) * self.ratios

    def usage(self, forward: RestrictedPass) -> Floats:
        """The corrected measures over their tightened limits, [constraint]."""
        return self.measures(forward) / self.limits

    def estimate(self, forward: RestrictedPass) -> Evaluation:
        """QPLEX's own evaluation, without corrections."""
        return self._qplex.estimate(self._qplex.table_of(self.tables.policy(forward.cells.policy)))

    def q(self, forward: RestrictedPass, multipliers: Floats) -> Floats:
        """The Q-values of the Lagrangian, which is the value less `multipliers @ usage`."""
        q = self._qplex.backward(forward.cells, prices=multipliers * self.ratios / self.limits)
        return self.model.block_means(forward, q)

    def measure_q(self, forward: RestrictedPass, constraint: int) -> Floats:
        """The Q-values of one uncorrected measure."""
        return self.model.block_means(forward, self._qplex.measure_q(forward.cells, constraint))

    def greedy_sigma(self, forward: RestrictedPass, prices: Floats) -> Floats:
        """The value function sigma of the value less `prices @` the uncorrected measures, under greedy actions."""
        return cast(ProblemModel, self._qplex).label_values(forward.cells, prices, greedy=True)

    def is_outlier(self, forward: RestrictedPass, simulated: Floats, trials: Floats) -> bool:
        """Whether `simulated` measures differ from the surrogate's by more than sampling error can explain.

        `trials` is each measure's effective sample size: times the measure, it is the number of independent events.
        """
        predicted_usage = np.maximum(self.usage(forward), _RELEVANT_USAGE)
        simulated_usage = np.maximum(simulated / self.limits, _RELEVANT_USAGE)
        events = self.limits * trials
        scores = np.abs(predicted_usage - simulated_usage) * events / np.sqrt(events + 1)
        return bool(scores.max() > self.settings.outlier_threshold)

    def correct(self, forward: RestrictedPass, simulated: Floats, trials: Floats, inertia: float) -> None:
        """Adopt the ratios that a simulation of this policy showed. `trials` is as in `is_outlier`.

        A ratio rises at once, and `inertia` from 0 to 1 damps its fall. At 1, no ratio is lowered.
        """
        settings = self.settings
        events = simulated * trials
        expected_events = _uncorrected_measures(forward) * trials
        prior_weight = 1 / (1 + (events / settings.prior_events) ** 2)
        prior = settings.prior_events * prior_weight
        ratios = np.maximum((events + prior) / (expected_events + prior), settings.least_ratio * prior_weight**0.5)
        damped = np.maximum(ratios, ratios ** (1 - inertia) * self.ratios**inertia)
        informative = np.maximum(simulated, self.measures(forward)) > settings.informative_usage * self.limits
        self.ratios = np.where(informative, damped, self.ratios)

    def shrink_slack_ratios(self, forward: RestrictedPass) -> None:
        """Shrink the low ratios of slack constraints towards 1.

        A ratio that was estimated far from a limit may not hold near it, and the optimiser would exploit the error.
        """
        weights = np.clip(self.usage(forward), 0, 1) ** self.settings.shrinkage_power
        self.ratios = np.maximum(self.ratios, self.ratios**weights)

    def _relative_crowding(self) -> Floats:
        totals = self.model.blocks.total(self.tables.crowding())
        totals = totals - totals.min(axis=-1, keepdims=True)
        return np.asarray(totals / np.maximum(totals.max(axis=-1, keepdims=True), 1e-300))


def _uncorrected_measures(forward: RestrictedPass) -> Floats:
    return cast(MeasuredPass, forward.cells).measures
