"""The steps of a replay in order. A log is read once, and may then be replayed through many decisions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym._support.seeds import derive_seed
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.kernels import policy_table
from qdp_gym.families.network.simulation.trace import play_trace
from qdp_gym.fitting.replaying import findings, matching
from qdp_gym.fitting.replaying.customers import TraceMaker, first_arrivals, subset
from qdp_gym.fitting.replaying.logs import read_again
from qdp_gym.fitting.replaying.measures import Outcomes, figures
from qdp_gym.fitting.replaying.periods import ReplayPeriods
from qdp_gym.fitting.replaying.systems import ReplaySystem, system_class
from qdp_gym.fitting.units import DAY, as_date
from qdp_gym.harness.budget import quick_episodes
from qdp_gym.harness.evaluate import evaluate
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.constraints import Part
from qdp_gym.problem.words import notes_of
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.replay import LogReplay, PartReplay

_ALWAYS_GIVEN = ("blocked_share", "mean_wait", "mean_wait_seconds")  # the other measures follow the model's
_OUTCOMES = ("served", "blocked", "declined", "abandoned")


class _Played(NamedTuple):
    system: ReplaySystem
    outcomes: Outcomes
    assumptions: list[str]
    warnings: list[str]


class Replayer:
    """A log that has been read for a problem. It can be replayed through that problem at any size.

    Args:
        problem: The problem, which gives the clock and remembers how to read the log.
        log: The log; by default, the one that was fitted.
        keywords: Those of `fit` that replace what is remembered.
        seed: Fixes whatever has to be drawn, which is then the same for every decision.

    Raises:
        ProblemError: The log is not at hand or cannot be read, or the problem cannot be set against it.
    """

    def __init__(
        self, problem: BaseProblem, log: PathLike | pd.DataFrame | None, keywords: Mapping[str, Any], seed: int
    ) -> None:
        self._system_class = system_class(problem)
        if problem.clock is None:
            raise ProblemError("a replay needs the problem's [clock], to place its periods in the log's days", "clock")
        self._seed = seed
        self._log = read_again(notes_of(problem).log, log, self._system_class.read_as, keywords)
        self._periods = ReplayPeriods.of(problem, problem.clock, self._log)
        self._hours = matching.require_hours(self._log, self._periods)

    def is_broken(self, problem: BaseProblem, policy: Any) -> bool:
        """Whether the log breaks a constraint under this decision."""
        constraints = self._play(problem, policy).outcomes.constraints(problem, CONFIDENCE)
        return any(findings.is_broken(each, bool(self._log.whole.interval)) for each in constraints)

    def replay(
        self,
        problem: BaseProblem,
        policy: Any,
        prediction: Evaluation | None = None,
        confidence: float = CONFIDENCE,
        **simulation: Any,
    ) -> LogReplay:
        """Replay a decision. Without the model's `prediction`, that is simulated with these keywords of `evaluate`."""
        system, outcomes, assumptions, warnings = self._play(problem, policy)
        if prediction is None:
            simulation["episodes"] = simulation.get("episodes") or quick_episodes(system.problem, system.policy)
            prediction = evaluate(system.problem, system.policy, seed=self._seed, confidence=confidence, **simulation)
        names = {*prediction.metrics, *_ALWAYS_GIVEN}

        def measured(part: Part | None, by_period: bool = False) -> dict[str, Floats]:
            tables = figures(outcomes.measures(problem, part), self._periods.seconds, confidence, by_period)
            return {name: table for name, table in tables.items() if name in names or part}

        whole, by_period = _as_part(measured(None)), measured(None, by_period=True)
        selected = self._log.selected
        days = self._periods.logged.sum() * self._periods.seconds / DAY
        span = findings.describe_days(days, self._log.is_held_out, bool(selected.interval))
        constraints = list(outcomes.constraints(problem, confidence))
        broken = [findings.is_broken(each, bool(selected.interval)) for each in constraints]
        sentences = [
            findings.constraint_finding(problem, each, predicted, span, is_broken, confidence)
            for each, predicted, is_broken in zip(constraints, _predicted(problem, prediction), broken, strict=True)
        ]
        stations = outcomes.network.stations
        first, last = (str(as_date(start)) for start in selected.stays.sorted_starts[[0, -1]])
        return LogReplay(
            problem=problem,
            metrics=whole.metrics,
            intervals=whole.intervals,
            by_period={name: table[:, 0] for name, table in by_period.items()},
            period_intervals={name: table[:, 1:] for name, table in by_period.items()},
            by_station={name: _as_part(measured(Part("station", name))) for name in prediction.by_station},
            by_class={name: _as_part(measured(Part("class", name))) for name in prediction.by_class},
            prediction=prediction,
            constraints=tuple(each.result for each in constraints),
            is_broken=any(broken),
            confidence=confidence,
            days=float(days),
            dates=(first, last) if selected.dated else None,
            is_held_out=self._log.is_held_out,
            findings=tuple(sentences or [findings.plain_finding(whole, prediction, span)]),
            assumptions=(*assumptions, *self._hours),
            warnings=(*self._log.warnings, *warnings, *matching.capacity_warnings(self._log.whole, stations)),
            visits=_visit_table(outcomes),
        )

    def _play(self, problem: BaseProblem, policy: Any) -> _Played:
        log, periods = self._log, self._periods
        system = self._system_class(problem, policy, log, periods)
        maker = TraceMaker(log.whole, periods, np.random.default_rng(derive_seed(self._seed, "replay")))
        trace = system.trace(maker)
        matching.require_known_classes(system, log, trace, periods)
        arrivals = first_arrivals(trace)
        # Customers of other classes are left only on days that are not measured. Their whole pathways go.
        is_stranger = np.isin(arrivals, arrivals[trace.customer_class < 0])
        trace = subset(trace, periods.holds(np.ones_like(periods.logged), arrivals) & ~is_stranger)
        warnings = matching.differences(system, log, trace, periods)
        trace = system.drawn(maker, trace)
        network = NetworkProblem(
            horizon=periods.repeat,
            time="continuous",
            clock=problem.clock,
            stations=system.stations,
            classes=system.classes,
        )
        probabilities = np.broadcast_to(system.probabilities, (problem.horizon, *system.probabilities.shape[1:]))
        table = policy_table(periods.padded(probabilities), system.watched)
        # One more horizon lets those who still wait at the end be served as planned.
        played = play_trace(network, trace, table, len(periods.logged) + periods.repeat)
        return _Played(
            system, Outcomes(network, trace, played, periods, system.quick_abandon), maker.assumptions, warnings
        )


def _as_part(tables: Mapping[str, Floats]) -> PartReplay:
    rows = {name: table[0].tolist() for name, table in tables.items()}
    return PartReplay(
        metrics={name: value for name, (value, _, _) in rows.items()},
        intervals={name: (low, high) for name, (_, low, high) in rows.items()},
    )


def _predicted(problem: BaseProblem, prediction: Evaluation) -> list[float | None]:
    """The model's figure for each constraint, over all periods together, where its evaluation gives one."""
    predicted: list[float | None] = [float(np.mean(level.probabilities)) for level in prediction.service_levels]
    seen = set()
    for target, result in zip(problem.targets, prediction.targets, strict=False):
        part = target._part
        parts = {"station": prediction.by_station, "class": prediction.by_class}
        metrics = parts[part.kind][part.name].metrics if part else prediction.metrics
        name = target.measure if target.measure == "mean_wait" else f"{target.measure}_share"
        is_first = (name, part) not in seen  # the share answered is that of the first such target
        seen.add((name, part))
        predicted.append(result.worst_value if target.over == "horizon" else metrics.get(name) if is_first else None)
    return predicted


def _visit_table(outcomes: Outcomes) -> pd.DataFrame:
    played, trace, periods = outcomes.played, outcomes.trace, outcomes.periods
    order = np.flatnonzero(outcomes.measured)
    order = order[np.argsort(outcomes.arrival[order], kind="stable")]
    lengths = {"wait": outcomes.wait, "service": trace.service, "patience": trace.patience}
    arrival = np.round(1000 * (periods.origin + periods.seconds * outcomes.arrival[order])).astype("datetime64[ms]")
    outcome = np.argmax([getattr(played, name)[order] for name in _OUTCOMES], axis=0)
    classes = pd.Index([each.name for each in outcomes.network.classes])
    return pd.DataFrame(
        {
            "arrival": arrival,
            "class": pd.Categorical.from_codes(trace.customer_class[order], classes),
            "outcome": pd.Categorical.from_codes(outcome, pd.Index(_OUTCOMES)),
            **{f"{name}_seconds": (periods.seconds * values[order]).round(3) for name, values in lengths.items()},
        }
    )
