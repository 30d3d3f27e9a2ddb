"""What a replay showed, in sentences."""

from collections.abc import Mapping

import numpy as np

from qdp_gym.fitting.replaying.measures import ReplayedConstraint
from qdp_gym.fitting.units import DAY, describe_length
from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import PartReplay
from qdp_gym.results.targets import TargetResult

_CONGESTION = ("blocked_share", "abandoned_share", "mean_wait")


def is_broken(constraint: ReplayedConstraint, are_times_drawn: bool) -> bool:
    """Whether the log misses it overall, or in a period by more than chance.

    Where the arrivals' times were drawn, a miss within chance may be the draw's and not the log's.
    """
    return constraint.result.verdict == "violated" or (constraint.is_missed_overall and not are_times_drawn)


def describe_days(days: float, is_held_out: bool, are_times_drawn: bool) -> str:
    """Such as "182 days" or "46 held-out days"."""
    whole = f"{round(days):,} {'held-out ' * is_held_out}day{'s' * (round(days) != 1)}"
    return (describe_length(days * DAY) if days < 1 else whole) + " of counts, at random times," * are_times_drawn


def constraint_finding(
    problem: BaseProblem, constraint: ReplayedConstraint, predicted: float | None, days: str, broken: bool, level: float
) -> str:
    """Say whether the log meets a constraint. `predicted` is the model's figure, and `level` the confidence."""
    result = constraint.result
    name = f"{'service level' if result.measure == 'crowded' else 'target'} ({result.description})"
    value = _text(problem, result, 1 - constraint.overall if result.measure == "answered" else constraint.overall)
    model = "" if predicted is None else f", against {_text(problem, result, predicted)} in the model"
    misses = result._bounds.values > result._bounds.limits
    if broken:
        head = f"The log breaks the {name}"
    else:
        head = f"The log {'does not clearly break' if misses.any() else 'meets'} the {name}"
    if result.over == "period":
        return f"{head}: replaying its {days} gives {value} overall{model}. {_missed_periods(problem, result)}".strip()
    low, high = (_text(problem, result, bound) for bound in result.intervals[0])
    has_interval = result._bounds.lower[0] > 0 or result._bounds.upper[0] < (
        np.inf if result.measure == "mean_wait" else 1
    )
    interval = f" ({100 * level:g}% interval {low} to {high})" if has_interval else ""
    doubt = " The miss may be chance." if broken and has_interval and result.verdict != "violated" else ""
    return f"{head}: replaying its {days} gives {value}{interval}{model}.{doubt}"


def plain_finding(replayed: PartReplay, prediction: Evaluation, days: str) -> str:
    """Give the losses and the waits of a problem that has no constraints."""

    def describe(figures: Mapping[str, float]) -> str:
        lost = figures.get("blocked_share", 0) + figures.get("abandoned_share", 0)
        wait = figures.get("mean_wait_seconds")
        return f"{_percent(lost)} lost" + (f" and a mean wait of {describe_length(wait)}" if wait else "")

    logged, modelled = describe(replayed.metrics), describe(prediction.metrics)
    finding = f"Replaying the log's {days} gives {logged}, against {modelled} in the model."
    lowest = {name: replayed.intervals[name][0] for name in _CONGESTION if name in replayed.intervals}
    is_understated = any(prediction.metrics.get(name, 0) < low for name, low in lowest.items())
    return finding + " The model understates that by more than chance." * is_understated


def _missed_periods(problem: BaseProblem, result: TargetResult) -> str:
    bounds = result._bounds
    missed, clearly = bounds.values > bounds.limits, bounds.lower > bounds.limits
    if not missed.any():
        return ""
    worst = int(np.argmax(np.where(clearly if clearly.any() else missed, bounds.values - bounds.limits, -np.inf)))
    when = time_names(problem)[worst + (result.measure == "crowded")]
    return (
        f"It is missed in {missed.sum():,} of {len(missed):,} periods, and in {clearly.sum() or 'none'} by more than "
        f"chance; at {when} the figure is {_text(problem, result, result.values[worst])}."
    )


def _text(problem: BaseProblem, result: TargetResult, value: float) -> str:
    if result.measure == "mean_wait" and problem.clock:
        return describe_length(value * problem.clock.length.total_seconds())
    return _percent(value)


def _percent(share: float) -> str:
    return f"{round(100 * share, 3):.3g}%"
