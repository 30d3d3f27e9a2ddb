"""What simulation has said of a guide's error, and how far inside its limits a plan must aim to pass verification."""

from statistics import NormalDist

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.staffing.constraints import Limits
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import gamma_quantile

_LOWEST_AIM = 0.3  # of a limit that is too small to verify
_ITERATIONS = 12


class Correction:
    """The truth less the guide, for each bound, on a logarithmic scale, so that no corrected aim is negative.

    Samples at different plans are pooled. An old one loses worth as the guide's figure moves, since a share `drift` of
    that move is the guide's own error.
    """

    def __init__(self, limits: Limits, drift: float) -> None:
        self._limits, self._drift, self._allowed = limits, drift, limits.by_bound(limits.allowed)
        self._offsets = self._guided = self._variances = self._bad_episodes = np.zeros(len(self._allowed))
        self._worth = np.full(len(self._allowed), 1e-9)  # in episodes

    def learn(self, guided: Floats, sample: Evaluation) -> None:
        """`guided` is what the guide says of the plan that was sampled."""
        standing, episodes, guided = sample._bounds, sample.episodes or 1, self._limits.to_logs(guided)
        staleness = (self._drift * (guided - self._guided) / self._deviations()) ** 2
        self._worth = 1 / (1 / self._worth + staleness) + episodes
        gain = episodes / self._worth
        self._offsets = self._offsets + gain * (self._logs(standing.values) - guided - self._offsets)
        self._variances = self._variances + gain * (standing.variances - self._variances)
        self._guided, self._bad_episodes = guided, standing.steps

    def is_stale(self, guided: Floats) -> bool:
        """Whether a plan of which the guide says this is too far from the last sample for that to hold."""
        guided = self._limits.to_logs(guided)
        drifts = self._drift * abs(guided - self._guided)
        noise = 3 * self._deviations() / np.sqrt(self._worth)
        binding = np.maximum(guided, self._guided) + self._offsets + drifts > self._logs(0.8 * self._allowed)
        return bool((binding & (drifts > np.maximum(noise, 0.1))).any())

    def doubts(self, slopes: Floats) -> Floats:
        """The standard error of a bound that one server has moved, by its entry of `slopes`, since it was sampled."""
        return np.asarray(np.hypot(self._drift * slopes, self._deviations() / np.sqrt(self._worth)))

    def aims(self, episodes: int, risk: float, slopes: Floats, chance_to_fail: float) -> Floats:
        """For the guide, if verification has `episodes` and `risk`, and half as many are sampled before it.

        One server moves a bound by its entry of `slopes`. Where that is large few bounds end near their aim, so less
        room is needed for luck.
        """
        allowed, variances, bad = self._allowed, self._variances, self._bad_episodes / episodes
        spread = np.sqrt(1 / episodes + 1 / np.maximum(self._worth, episodes / 2))
        near = np.minimum(2 * spread * self._deviations() / np.maximum(slopes, 1e-12), 1) @ (variances > 0)
        luck = NormalDist().inv_cdf(1 - min(chance_to_fail / max(near, 1), 0.5))
        aims = allowed
        for _ in range(_ITERATIONS):
            seen = aims + luck * spread * np.sqrt(variances * aims)
            upper = gamma_quantile(seen + bad, seen * variances / episodes + bad**2, risk / len(aims), upper=True)
            aims = np.clip(aims * allowed / np.maximum(upper, 1e-300), _LOWEST_AIM * allowed, allowed)
        return self._limits.from_logs(self._logs(aims) - self._offsets)

    def _logs(self, ratios: Floats) -> Floats:
        return self._limits.to_logs(self._limits.scaled(ratios))

    def _deviations(self) -> Floats:
        """Of one episode, on the scale, for a plan that is at the limit."""
        step = 1e-4 * np.maximum(self._allowed, 1e-9)
        slopes = (self._logs(self._allowed + step) - self._logs(self._allowed)) / step
        return np.asarray(np.maximum(slopes * np.sqrt(self._variances * self._allowed), 1e-6))
