"""How a decision fares on a log's own customers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import Verdict, worst_verdict

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class PartReplay:
    """The replayed figures of one station, or of one class of customers.

    Attributes:
        metrics: Measures by the same names as an `Evaluation`'s.
        intervals: The confidence interval of each.
    """

    metrics: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class LogReplay:
    """A log's own customers, run through a capacity, a staffing plan or an admission policy.

    Confidence intervals come from a block bootstrap of the log's days. They run from 0 to the largest possible value
    where there are too few days to resample.

    Attributes:
        problem: The problem whose capacity was replayed.
        metrics: The waits and losses, such as "blocked_share" and "mean_wait_seconds", by the same names as in an
            `Evaluation`. Totals are means over one horizon.
        intervals: The confidence interval of each.
        by_period: The same measures, each [period of arrival].
        period_intervals: Their confidence intervals, each [period of arrival, 2].
        by_station: In a network, each station's own `metrics` and `intervals`, by its name.
        by_class: The same for each class of customers.
        prediction: The model's `Evaluation` of the same decision.
        constraints: A `TargetResult` for each of the problem's service levels, and then for each of its targets. A cap
            on occupancy is not judged.
        is_broken: Whether the log violates a constraint overall, or violates it in some period by more than chance
            explains.
        confidence: The confidence level of the intervals.
        days: The number of days that were replayed.
        dates: The first and the last day, or None if the log has no dates.
        is_held_out: Whether those days were left out of the fit.
        findings: A sentence for each constraint that says what the log showed, or one in all if there are none.
        assumptions: Sentences that say what the log does not show, and what stood in for it.
        warnings: Where the log and the problem differ, and any doubts about how the log was read.
        visits: A DataFrame with a row for each visit that was replayed, with its `arrival`, `class` and `outcome`, and
            its `wait_seconds`, `service_seconds` and `patience_seconds`.
    """

    problem: BaseProblem = field(repr=False)
    metrics: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]] = field(repr=False)
    by_period: Mapping[str, Floats] = field(repr=False)
    period_intervals: Mapping[str, Floats] = field(repr=False)
    by_station: Mapping[str, PartReplay] = field(repr=False)
    by_class: Mapping[str, PartReplay] = field(repr=False)
    prediction: Evaluation = field(repr=False)
    constraints: tuple[TargetResult, ...] = field(repr=False)
    is_broken: bool
    confidence: float
    days: float
    dates: tuple[str, str] | None
    is_held_out: bool
    findings: tuple[str, ...]
    assumptions: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]
    visits: "pd.DataFrame" = field(repr=False)

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of the intervals on any constraint; None if the problem has none."""
        return worst_verdict(constraint.verdict for constraint in self.constraints)

    def to_dict(self) -> dict[str, Any]:
        """Convert the replay to plain data.

        Returns:
            Every attribute but the problem and the visits, with the `verdict`, ready for JSON.
        """
        plain = {name: value for name, value in vars(self).items() if name not in ("problem", "visits")}
        for name in ("by_period", "period_intervals"):
            plain[name] = {measure: values.tolist() for measure, values in plain[name].items()}
        for name in ("by_station", "by_class"):
            plain[name] = {part: vars(figures) for part, figures in plain[name].items()}
        constraints = [constraint.to_dict() for constraint in self.constraints]
        return plain | {"prediction": self.prediction.to_dict(), "constraints": constraints, "verdict": self.verdict}


@dataclass(frozen=True, eq=False, kw_only=True)
class LogCheck:
    """A decision replayed on the log that its problem was fitted from.

    Attributes:
        summary: What the replay showed, or why there was none, in full sentences.
        replay: The `LogReplay`, or None if the log is missing or has changed, or cannot show the effect of this
            decision.
        needed: After `size`, if the log violates a constraint, the smallest larger size at which it does not. It is
            None otherwise, and if several stations were sized together.
    """

    summary: str
    replay: LogReplay | None = field(default=None, repr=False)
    needed: int | None = None

    @property
    def is_broken(self) -> bool:
        """Whether the decision was replayed, and the log violates a constraint."""
        return bool(self.replay and self.replay.is_broken)

    def to_dict(self) -> dict[str, Any]:
        """Convert the check to plain data.

        Returns:
            Its attributes, with `is_broken`, ready for JSON.
        """
        return vars(self) | {"is_broken": self.is_broken, "replay": self.replay and self.replay.to_dict()}
