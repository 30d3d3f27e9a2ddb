"""The figures of a replay. Each is a ratio of sums by day, and is defined as in an `Evaluation`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.schema import per_period
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.trace import PlayedTrace, Trace
from qdp_gym.fitting.replaying.customers import is_transfer
from qdp_gym.fitting.replaying.periods import ReplayPeriods
from qdp_gym.fitting.replaying.resampling import resampled_ratios
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import in_periods
from qdp_gym.problem.constraints import Part, ServiceLevel, Target
from qdp_gym.results.ratios import Ratios, ratio
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import ConstraintBounds

_INSTANT = 1e-8  # periods; the rounding error of a time
_TOTALS = ("arrivals", "admitted", "blocked", "declined")


class DailySums(NamedTuple):
    """The numerator `x` and the denominator `y` of a measure, each [block of days, period of arrival]."""

    x: Floats
    y: Floats
    is_share: bool = True

    def by_period(self, risk: float) -> Ratios:
        """The measure [period], with bounds that are each wrong with about this `risk`."""
        return resampled_ratios(self.x, self.y, risk, self.is_share)

    def overall(self, risk: float) -> Ratios:
        """The same for all periods together, as arrays of one entry."""
        x, y = (each.sum(axis=1, keepdims=True) for each in (self.x, self.y))
        return resampled_ratios(x, y, risk, self.is_share)


class ReplayedConstraint(NamedTuple):
    """The `result` for a service level or a target, and the ratio that it bounds over all periods together."""

    result: TargetResult
    overall: float
    is_missed_overall: bool


class Outcomes:
    """What became of the visits of a trace, and the sums that give each measure.

    Attributes:
        arrival: [visit]: when it sought a place, in periods, or NaN if the customer was lost before.
        wait: [visit]: the periods until its service started or it was given up; 0 if it had no place.
        measured: [visit]: whether it counts.
    """

    def __init__(
        self, network: NetworkProblem, trace: Trace, played: PlayedTrace, periods: ReplayPeriods, quick_abandon: float
    ) -> None:
        self.network, self.trace, self.played, self.periods = network, trace, played, periods
        self._is_transfer = is_transfer(trace)
        self._admitted = played.served | played.abandoned
        self.arrival = np.where(self._is_transfer, np.fmin(played.joined, played.left), trace.arrival)
        wait = np.where(self._admitted, np.fmin(played.started, played.left) - played.joined, 0)
        self.wait = np.where(wait > _INSTANT, wait, 0)
        self.measured = periods.holds(periods.measured, self.arrival)
        self._period = periods.period_of(self.arrival)
        self._is_quick = played.abandoned & (self.wait <= quick_abandon + _INSTANT)

    def measures(self, problem: BaseProblem, part: Part | None = None) -> dict[str, DailySums]:
        """The sums of each measure, for the whole system or for one `part`. Totals are per period."""
        played, own = self.played, self._visits_of(part)
        # A customer enters a network once, however many stations they visit.
        entering = own if part else own & ~self._is_transfer
        admitted = self._sums(own, self._admitted)
        served = self._sums(own, played.served)
        blocked = self._sums(own, played.blocked)
        seeking = self._sums(entering, self._admitted | played.blocked)
        declined = self._sums(own, played.declined)
        totals = seeking + declined, self._sums(entering, self._admitted), blocked, declined
        measures = {
            "blocked_share": DailySums(blocked, seeking),
            "abandoned_share": DailySums(self._sums(own, played.abandoned), admitted + blocked),
            "waited_share": DailySums(self._sums(own, (self.wait > 0) | played.abandoned), admitted),
            "mean_wait": DailySums(self._sums(own, self.wait), admitted, is_share=False),
            "mean_wait_answered": DailySums(self._sums(own, self.wait * played.served), served, is_share=False),
        }
        if target := next((each for each in problem.targets if each.within is not None and each._part == part), None):
            measures["answered_share"] = self._unanswered(target)
        return measures | {name: DailySums(x, self._exposure, False) for name, x in zip(_TOTALS, totals, strict=True)}

    def constraints(self, problem: BaseProblem, confidence: float) -> Iterator[ReplayedConstraint]:
        """Judge the service levels, and then the targets. Those by period share the risk among their periods."""
        risk = (1 - confidence) / 2
        for level in problem.service_levels:
            limits = per_period(level.probability, problem.horizon)
            words = f"more than {_stated(level.above)} present{f' for {level._part}' if level._part else ''}"
            description = f"{words} with probability at most {_stated(level.probability)}, in every period"
            yield _judged(self._crowded(level), limits, risk, description=description, measure="crowded", over="period")
        for target in problem.targets:
            name = target.measure if target.measure == "mean_wait" else f"{target.measure}_share"
            sums = self.measures(problem, target._part)[name] if target.within is None else self._unanswered(target)
            limits = np.full(problem.horizon if target.over == "period" else 1, target._allowed(problem.clock))
            yield _judged(sums, limits, risk, description=str(target), measure=target.measure, over=target.over)

    def _unanswered(self, target: Target) -> DailySums:
        played = self.played
        counted = self._visits_of(target._part) & (self._admitted | played.blocked) & ~self._is_quick
        in_time = played.served & (self.wait <= in_periods(target.within or 0, self.network.clock) + _INSTANT)
        return DailySums(self._sums(counted, ~in_time), self._sums(counted, counted))

    def _crowded(self, level: ServiceLevel) -> DailySums:
        """Whether the count is above the level's threshold just before the end of each period."""
        part, played, periods = level._part, self.played, self.periods
        present = self._visits_of(part)
        if part and part.kind == "station":
            station = [each.name for each in self.network.stations].index(part.name)
            present = np.where(played.served, played.station == station, present)
        present = present & self._admitted
        measured = np.flatnonzero(periods.measured)
        joined, left = (
            np.sort(times[present]).searchsorted(measured + 1 - _INSTANT) for times in (played.joined, played.left)
        )
        is_above = joined - left > per_period(level.above, periods.horizon)[periods.phases[measured]]
        return DailySums(periods.totals(measured, is_above), self._exposure)

    @property
    def _exposure(self) -> Floats:
        measured = np.flatnonzero(self.periods.measured)
        return self.periods.totals(measured, np.ones(len(measured)))

    def _visits_of(self, part: Part | None) -> Bools:
        belongs = [
            part in (None, Part("class", each.name), Part("station", each.station)) for each in self.network.classes
        ]
        return np.asarray(np.array(belongs)[self.trace.customer_class])

    def _sums(self, visits: Bools, amounts: Floats | Bools) -> Floats:
        chosen = visits & self.measured
        return self.periods.totals(self._period[chosen], amounts[chosen])


def figures(measures: dict[str, DailySums], seconds: int, confidence: float, by_period: bool) -> dict[str, Floats]:
    """Each measure as it is stated, [entry, (value, lower bound, upper bound)], overall or `by_period`."""
    risk = (1 - confidence) / 2
    stated = {}
    for name, sums in measures.items():
        table = np.column_stack((sums.by_period(risk) if by_period else sums.overall(risk))[:3])
        if name == "answered_share":
            table = 1 - table[:, [0, 2, 1]]
        stated[name] = table * sums.x.shape[1] if name in _TOTALS and not by_period else table
    return stated | {f"{name}_seconds": seconds * stated[name] for name in stated if name.startswith("mean_wait")}


def _judged(sums: DailySums, limits: Floats, risk: float, **words: str) -> ReplayedConstraint:
    ratios = sums.by_period(risk / len(limits)) if words["over"] == "period" else sums.overall(risk)
    unused = np.zeros(len(limits))
    bounds = ConstraintBounds(ratios.values, ratios.lower, ratios.upper, limits, unused, unused)
    limit = 1 - limits[0] if words["measure"] == "answered" else limits.min()
    x, y = sums.x.sum(), sums.y.sum()
    is_missed = x > (sums.y * limits).sum() * (1 + _INSTANT)
    return ReplayedConstraint(
        TargetResult(**words, limit=float(limit), _bounds=bounds), float(ratio(x, y)), bool(is_missed)
    )


def _stated(numbers: object) -> str:
    low, high = np.min(np.asarray(numbers)), np.max(np.asarray(numbers))
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
