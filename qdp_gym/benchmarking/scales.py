"""The scale of normalised scores on each problem."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from qdp_gym.benchmarking.trials import Trial
from qdp_gym.numerics.round_off import difference


@dataclass(frozen=True, kw_only=True)
class Scale:
    """The values from which a problem's normalised scores are computed. Each is None where it is unknown.

    Attributes:
        best_fixed: The value of the best fixed action, which scores 0.
        best_known: The best known value, which scores 1.
        best_method: The method that found it.
        optimum: The exact optimal value. It does not enter a score.
        upper_bound: An upper bound on the value of any policy that meets the constraints. Nor does this enter a score.
    """

    best_fixed: float | None = None
    best_known: float | None = None
    best_method: str | None = None
    optimum: float | None = None
    upper_bound: float | None = None

    @property
    def gain(self) -> float:
        """The best known value less best-fixed's. A problem without a positive gain cannot be scored."""
        if self.best_fixed is None or self.best_known is None:
            return 0.0
        return difference(self.best_known, self.best_fixed)

    def updated(self, floor: Trial, trials: Iterable[Trial]) -> "Scale":
        """This scale on a run's own episodes, where best-fixed gave `floor`, and raised to the best of `trials`.

        The gain carries over, and not the value, since most of the sampling error is common to all policies.
        """
        if floor.value is None:
            return replace(self, best_fixed=None)
        known = [(floor.value + self.gain, self.best_method or floor.method)]
        known += [(trial.value, trial.method) for trial in trials if trial.value is not None and trial.counts]
        value, method = max(known, key=lambda pair: pair[0])
        return replace(self, best_fixed=floor.value, best_known=value, best_method=method)

    def scored(self, trial: Trial) -> Trial:
        """The trial with its scores on this scale."""
        if self.best_fixed is None or self.gain <= 0:
            return trial
        if trial.value is None:
            return replace(trial, score=0.0)
        normalised = difference(trial.value, self.best_fixed) / self.gain
        return replace(trial, normalised=normalised, score=max(normalised, 0.0) if trial.counts else 0.0)
