"""A network's evaluation, from the distributions and the flows of its exact chain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.network.exact.census import Census
from qdp_gym.families.network.measures import NetworkMeans, classes_of, network_evaluation
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.problem.clock import in_periods
from qdp_gym.problem.constraints import Part, Target
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.results.evaluation import Evaluation, PartEvaluation
from qdp_gym.results.targets import computed_targets

_Figures = TypeVar("_Figures", Evaluation, PartEvaluation)


def exact_evaluation(
    problem: NetworkProblem, census: Census, pmfs: Floats, flows: Mapping[str, Floats], overhang: tuple[Floats, Floats]
) -> Evaluation:
    """Build the evaluation.

    Args:
        problem: The network.
        census: The customers in each z.
        pmfs: [t = 0..T, z].
        flows: As from `NetworkPeriod.named_flows`.
        overhang: For each class, the periods that its customers will still wait after the horizon, and be held for.

    Raises:
        UnsupportedError: A target needs more than the overall mean of the waits.
    """
    present = Census._make(pmfs @ counts for counts in census)  # means, with the time in place of z
    blocked_outside = np.maximum(flows["seeking"] - flows["admitted"], 0)
    admitted = flows["admitted"] + flows["transfers"] - flows["lost"] - np.diff(present.held_for, axis=0)
    # The chain does not follow single customers, so it has their waits and holds only in total.
    total_wait, total_hold = present.waiting[1:].copy(), present.held_for[1:].copy()
    total_wait[-1] += overhang[0]
    total_hold[-1] += overhang[1]
    classes = {
        "admitted": admitted,
        "blocked": blocked_outside + flows["lost"],
        "declined": np.maximum(flows["arrivals"] - flows["seeking"], 0),
        "outside_admitted": flows["admitted"],
        "outside_blocked": blocked_outside,
        "abandoned": np.zeros(admitted.shape),
        "waiting_time": present.waiting[1:],
        "waits": admitted,
        "waited": flows["waited"],
        "total_wait": total_wait,
        "transfers": flows["transfers"],
        "holds": flows["held"],
        "total_hold": total_hold,
    }
    placements: dict[str, Any] = {
        "started": flows["served"] + np.diff(present.serving, axis=0),
        "departed": flows["served"] - np.diff(present.held_in, axis=0),
        "busy_time": (present.serving + present.held_in)[1:],
        "held_time": present.held_in[1:],
    }
    waiting_costs, blocking_costs = np.array([(each.costs.waiting, each.costs.blocking) for each in problem.classes]).T
    costs = {
        "waiting": (present.waiting + present.held_for)[:-1].sum(axis=0) @ waiting_costs,
        "blocking": classes["blocked"].sum(axis=0) @ blocking_costs,
        "abandonment": 0.0,
        "overflow": flows["overflowed"].sum(axis=0) @ [route.cost for route in problem._topology.routes],
        "terminal": problem.costs.terminal * present.stations[-1].sum(),
    }
    counts: dict[Part | None, Ints] = dict(zip(problem._parts, [*census.stations.T, *census.classes.T], strict=True))
    counts[None] = census.stations.sum(axis=1)
    ratios = [_ratio_of(problem, target, classes, census) for target in problem.targets]
    answered = [(target._part, pair) for target, pair in zip(problem.targets, ratios, strict=True) if target.answered]
    means = NetworkMeans(
        revenue=flows["revenue"].sum(),
        costs=costs,
        count_pmfs={part: np.array([np.bincount(count, pmf) for pmf in pmfs]) for part, count in counts.items()},
        classes=classes,
        placements=placements,
        unanswered={part: np.array(pair) for part, pair in reversed(answered)},
    )
    evaluation = network_evaluation(problem, "exact", means, computed_targets(problem, ratios))
    return replace(
        _with_overall_waits(evaluation),
        by_station={name: _with_overall_waits(part) for name, part in evaluation.by_station.items()},
        by_class={name: _with_overall_waits(part) for name, part in evaluation.by_class.items()},
    )


def _with_overall_waits(figures: _Figures) -> _Figures:
    totals = ("mean_wait", "mean_hold", "mean_wait_seconds", "mean_hold_seconds")
    return replace(figures, by_period={name: row for name, row in figures.by_period.items() if name not in totals})


def _ratio_of(
    problem: NetworkProblem, target: Target, flows: Mapping[str, Floats], census: Census
) -> tuple[Floats, Floats]:
    """The numerator and the denominator of a target's ratio, by period."""
    classes = classes_of(problem, target._part)
    of_part = {name: values[:, classes].sum(axis=1) for name, values in flows.items()}
    entering = of_part["admitted"] + of_part["blocked"]
    if target._part is None:
        entering = of_part["outside_admitted"] + of_part["outside_blocked"]
    nobody_waits = not census.waiting[:, classes].any()
    if target.measure in ("blocked", "abandoned"):
        return of_part[target.measure], entering
    if target.measure == "mean_wait" and (target.over == "horizon" or nobody_waits):
        return of_part["total_wait"], of_part["waits"]
    if target.measure == "answered" and (in_periods(target.within or 0, problem.clock) < 1 or nobody_waits):
        return of_part["blocked"] + of_part["waited"], of_part["blocked"] + of_part["waits"]
    raise UnsupportedError(
        f"a network's exact chain does not follow single customers, so it cannot judge the target {str(target)!r}; "
        "evaluate by simulation"
    )
