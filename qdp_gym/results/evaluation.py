"""How a policy performs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.numerics.round_off import denoised
from qdp_gym.results.bottleneck import find_bottleneck
from qdp_gym.results.service_levels import ServiceLevelResult
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import ConstraintBounds, Verdict, worst_verdict

CONFIDENCE = 0.99  # the default for intervals and verdicts
LEAST_CONFIDENCE = 0.5
MOST_CONFIDENCE = 0.999999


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
    """The performance of a policy, as means per episode.

    For a problem that repeats, the figures are those of one cycle in the periodic steady state.

    A constraint has the verdict "met" if its confidence bounds satisfy it in every period, "violated" if they show it
    to fail in any period, and otherwise "undecided". The bounds on each side hold simultaneously, over all periods and
    constraints, at `confidence`. QPLEX gives no bounds, so its verdict is only as good as its estimate.

    Attributes:
        by: How the figures were obtained, as in the argument of `evaluate`.
        value: The expected total reward of an episode, which is `revenue` less the `costs`. It never includes a penalty
            for violating a constraint.
        standard_error: The standard error of the value. It is 0 for an exact figure, and for a QPLEX one, whose error
            is unknown.
        confidence: The confidence level of the intervals and the verdicts.
        episodes: The number of episodes simulated, or None if the figures were computed.
        revenue: The expected revenue.
        costs: The expected costs, by name. A station has "waiting", "terminal" and, where there is such a cost,
            "blocking".
        metrics: Other measures, by name. A station has "utilisation" (the mean share of servers busy at t = 1..T),
            "blocked_share" (of those who sought room), "mean_wait" in periods and "waited_share" (of those admitted),
            and the numbers of "arrivals", "admitted", "blocked" and "departed". A clock adds "mean_wait_seconds", and
            admission adds "urgent_blocked" and "declined". The other models have measures of their own.
        count_pmf: [t = 0..T, count]: the distribution of the number of customers present.
        service_levels: A `ServiceLevelResult` for each of the problem's service levels.
        targets: A `TargetResult` for each of its targets.
        by_period: The waits and shares of each period's arrivals, by name, each [period of arrival].
        wait_pmf: [period of arrival, periods waited]: the distribution of the wait, or None.
        returns: [episode]: the return of each, if `evaluate` was given `returns=True`. Use them for risk measures such
            as `np.quantile(result.returns, 0.05)`. Those of a `QplexModel` can understate risk, unless its rewards are
            realised.
        settled: False if a problem that repeats did not converge to its periodic steady state. The verdict is then
            never "met".
        warm_up: The number of periods that a simulation discarded before the cycle that it measured.
        by_station: In a network, each station's own `metrics`, `count_pmf` and `by_period`, by its name.
        by_class: The same for each class of customers.
    """

    by: str
    value: float
    standard_error: float
    confidence: float
    episodes: int | None
    revenue: float
    costs: Mapping[str, float]
    metrics: Mapping[str, float]
    count_pmf: Floats = field(repr=False)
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
        """A two-sided confidence interval for the value, at `confidence`."""
        margin = NormalDist().inv_cdf((1 + self.confidence) / 2) * self.standard_error
        return self.value - margin, self.value + margin

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of any service level or target; None if the problem has none."""
        verdict = worst_verdict(constraint.verdict for constraint in self._constraints)
        return "undecided" if verdict == "met" and not self.settled else verdict

    @property
    def bottleneck(self) -> str | None:
        """The name of the station that has least spare capacity for its own work.

        It is None if there are no named stations, or if nearly every customer finds a free server.

        Stations are ranked by the Erlang C probability of delay, at their load without the time that servers spend
        holding customers who are blocked downstream.
        """
        return find_bottleneck(self.by_station)

    @property
    def _constraints(self) -> tuple[ServiceLevelResult | TargetResult, ...]:
        return (*self.service_levels, *self.targets)

    @property
    def _bounds(self) -> ConstraintBounds:
        """The confidence bounds on every scalar constraint: the service levels, then the targets."""
        none = [np.empty(0)] * len(ConstraintBounds._fields)  # all that a problem without constraints has
        by_field = zip(none, *(constraint._bounds for constraint in self._constraints), strict=True)
        return ConstraintBounds(*map(np.concatenate, by_field))

    def _part_metrics(self) -> dict[str, Any]:
        """`by_station` and `by_class` with only their metrics, fit for JSON."""
        kinds = {"by_station": self.by_station, "by_class": self.by_class}
        return {
            kind: {name: {"metrics": part.to_dict()["metrics"]} for name, part in parts.items()}
            for kind, parts in kinds.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Convert the evaluation to plain data.

        Returns:
            Every attribute, with the `interval`, the `verdict` and the `bottleneck`, ready for JSON.
        """
        arrays = {name: array.tolist() for name, array in vars(self).items() if isinstance(array, np.ndarray)}
        converted = {
            "interval": list(self.interval),
            "verdict": self.verdict,
            "bottleneck": self.bottleneck,
            "by_period": {name: values.tolist() for name, values in self.by_period.items()},
            "by_station": {name: part.to_dict() for name, part in self.by_station.items()},
            "by_class": {name: part.to_dict() for name, part in self.by_class.items()},
            "targets": [target.to_dict() for target in self.targets],
            "service_levels": [level.to_dict() for level in self.service_levels],
        }
        return vars(self) | arrays | converted
