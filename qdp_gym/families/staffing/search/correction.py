"""A surrogate's bias in each constraint, estimated from samples by a scalar Kalman filter.

The bias is the true measure less the surrogate's, on a logarithmic scale, so that no corrected limit is negative. It
changes a little with the plan: when the surrogate's measure moves, a share of that move is the surrogate's own error.
That is the filter's process noise, by which old samples lose weight.
"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.margins import Precision

_NEARLY_BINDING = 0.8  # below this share of its limit, a measure needs no fresh correction
_HARMLESS_DRIFT = 0.1  # nor does one whose bias may have moved by less than this, on the logarithmic scale


class BiasCorrection:
    """The filter for a surrogate that is wrong by a share `relative_error` of any change that it predicts.

    Arrays are [constraint]. `predicted` is always the surrogate's scaled ratios for some plan, and `slopes` is the
    change in those from one server.
    """

    def __init__(self, constraints: StaffingConstraints, relative_error: float) -> None:
        self._constraints = constraints
        self._relative_error = relative_error
        self._limits = constraints.by_constraint(constraints.limits)
        step = 1e-4 * np.maximum(self._limits, 1e-9)
        self._log_derivatives = (self._logs(self._limits + step) - self._logs(self._limits)) / step  # at the limits
        self._biases = np.zeros(len(self._limits))
        self._dispersions = np.zeros(len(self._limits))
        self._last_predicted = np.zeros(len(self._limits))  # in logarithms, for the plan that was last sampled
        self._effective_episodes = np.full(len(self._limits), 1e-9)

    def learn(self, predicted: Floats, sample: Evaluation) -> None:
        """Update the biases by a `sample` of the plan that was `predicted`."""
        bounds = sample._bounds
        episodes = sample.episodes or 1
        logs = self._constraints.to_logs(predicted)
        process_noise = (self._relative_error * (logs - self._last_predicted) / self._episode_deviations()) ** 2
        self._effective_episodes = 1 / (1 / self._effective_episodes + process_noise) + episodes
        gain = episodes / self._effective_episodes
        self._biases += gain * (self._logs(bounds.values) - logs - self._biases)
        self._dispersions += gain * (bounds.variances - self._dispersions)
        self._last_predicted = logs

    def measures(self, predicted: Floats) -> Floats:
        """The corrected measures, as plain ratios."""
        constraints = self._constraints
        return constraints.unscaled(constraints.from_logs(constraints.to_logs(predicted) + self._biases))

    def surrogate_limits(self, limits: Floats) -> Floats:
        """The scaled ratios that the surrogate must stay within, for the true measures to be within `limits`."""
        return self._constraints.from_logs(self._logs(np.minimum(limits, self._limits)) - self._biases)

    def is_stale(self, predicted: Floats) -> bool:
        """Whether a plan is so far from the last one sampled that the bias of a binding constraint may have moved."""
        logs = self._constraints.to_logs(predicted)
        drifts = self._relative_error * abs(logs - self._last_predicted)
        highest = np.maximum(logs, self._last_predicted) + self._biases + drifts
        may_bind = highest > self._logs(_NEARLY_BINDING * self._limits)
        return bool((may_bind & (drifts > np.maximum(3 * self._bias_errors(), _HARMLESS_DRIFT))).any())

    def standard_errors(self, slopes: Floats) -> Floats:
        """The standard errors of the corrected scaled ratios, one server away from the plan that was last sampled."""
        return np.asarray(np.hypot(self._relative_error * slopes, self._bias_errors()))

    def precision(self, slopes: Floats) -> Precision:
        """What the margin rule needs to know about this surrogate."""
        return Precision(granularity=slopes / self._log_derivatives, episodes=self._effective_episodes)

    def _logs(self, ratios: Floats) -> Floats:
        return self._constraints.to_logs(self._constraints.scaled(ratios))

    def _bias_errors(self) -> Floats:
        return np.asarray(self._episode_deviations() / np.sqrt(self._effective_episodes))

    def _episode_deviations(self) -> Floats:
        """The standard deviations of one episode on the logarithmic scale, for a plan that is at the limits."""
        return np.asarray(np.maximum(self._log_derivatives * np.sqrt(self._dispersions * self._limits), 1e-6))
