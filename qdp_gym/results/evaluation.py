"""How a policy performs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.numerics.round_off import denoised
from qdp_gym.results.service_levels import ServiceLevelResult
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import ConstraintBounds, Verdict, worst_verdict

CONFIDENCE = 0.99
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.5, 0.999999


@dataclass(frozen=True, eq=False, kw_only=True)
class PartEvaluation:
    """The figures of one station, or of one class of customers.

    Attributes:
        metrics: Means per episode, by the same names as an `Evaluation`'s.
        count_pmf: [t = 0..T, count]: the distribution of the number of its customers present.
        by_period: Measures by name, each [period of arrival].
    """

    metrics: Mapping[str, float]
    count_pmf: Floats = field(repr=False)
    by_period: Mapping[str, Floats] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        return {
            "metrics": {name: float(metric) for name, metric in self.metrics.items()},
            "count_pmf": self.count_pmf.tolist(),
            "by_period": {name: values.tolist() for name, values in self.by_period.items()},
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """Means per episode. `value` is `revenue` less the named `costs`, and never includes a penalty for a limit.

    `by` is the way it was made. A QPLEX figure is an estimate whose error is unknown, so like an exact one it has a
    `standard_error` of 0 and no `episodes`. Intervals, and the verdicts of `service_levels` and `targets`, are at
    `confidence`. `metrics` are by name, and each of `by_period` is [period of arrival]. `count_pmf` is
    [t = 0..T, count], and `wait_pmf` is [period of arrival, periods waited]. `returns` [episode] is kept on request.
    Where a problem has several stations or classes of customers, `by_station` and `by_class` give each one's figures.

    For a repeating cycle the figures are those of one turn in the long run. If that was not reached, `settled` is false
    and the verdict is never "met". A simulation measures the turn after `warm_up` periods.
    """

    by: str
    value: float
    standard_error: float
    confidence: float
    episodes: int | None
    revenue: float
    costs: Mapping[str, float]
    metrics: Mapping[str, float]
    count_pmf: Floats = field(repr=False)  # [t = 0..T, count]
    service_levels: tuple[ServiceLevelResult, ...] = field(repr=False)
    targets: tuple[TargetResult, ...] = field(default=(), repr=False)
    by_period: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    wait_pmf: Floats | None = field(default=None, repr=False)
    returns: Floats | None = field(default=None, repr=False)
    settled: bool = True
    warm_up: int = 0
    by_station: Mapping[str, PartEvaluation] = field(default_factory=dict, repr=False)
    by_class: Mapping[str, PartEvaluation] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        # Engines compute with NumPy, whose scalars are not safe in text or JSON, and whose sums leave rounding error.
        plain = {
            "value": denoised(self.value, self.revenue),
            "standard_error": float(self.standard_error),
            "revenue": denoised(self.revenue),
            "costs": {name: denoised(cost) for name, cost in self.costs.items()},
            "metrics": {name: denoised(metric) for name, metric in self.metrics.items()},
            "settled": bool(self.settled),
            "warm_up": int(self.warm_up),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @property
    def interval(self) -> tuple[float, float]:
        """A two-sided interval for the value, at `confidence`."""
        margin = NormalDist().inv_cdf((1 + self.confidence) / 2) * self.standard_error
        return self.value - margin, self.value + margin

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of any service level or target; None if the problem has none."""
        verdict = worst_verdict(limit.verdict for limit in self._constraints)
        return "undecided" if verdict == "met" and not self.settled else verdict

    @property
    def _constraints(self) -> tuple[ServiceLevelResult | TargetResult, ...]:
        return (*self.service_levels, *self.targets)

    @property
    def _bounds(self) -> ConstraintBounds:
        """Of every limit in every period: the service levels, then the targets."""
        return ConstraintBounds(*map(np.concatenate, zip(*(limit._bounds for limit in self._constraints), strict=True)))

    def to_dict(self) -> dict[str, Any]:
        """Fit for JSON."""
        arrays = {name: array.tolist() for name, array in vars(self).items() if isinstance(array, np.ndarray)}
        return (
            vars(self)
            | arrays
            | {
                "interval": list(self.interval),
                "verdict": self.verdict,
                "by_period": {name: values.tolist() for name, values in self.by_period.items()},
                "by_station": {name: part.to_dict() for name, part in self.by_station.items()},
                "by_class": {name: part.to_dict() for name, part in self.by_class.items()},
                "targets": [target.to_dict() for target in self.targets],
                "service_levels": [level.to_dict() for level in self.service_levels],
            }
        )
