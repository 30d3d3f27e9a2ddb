"""How a policy performs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.problem import Problem
from qdp_gym.results.service_levels import ServiceLevelResult, Verdict, judge_service_levels

CONFIDENCE = 0.99
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.5, 0.999999


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """Means per episode. `value` is revenue less costs, and never includes a service-level penalty.

    `by` is "simulation", "exact" or "qplex". A QPLEX figure is an estimate whose error is unknown, so like an exact
    one it has a standard error of 0 and no `episodes`.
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

    @property
    def interval(self) -> tuple[float, float]:
        """A two-sided interval for the value, at `confidence`."""
        margin = NormalDist().inv_cdf((1 + self.confidence) / 2) * self.standard_error
        return self.value - margin, self.value + margin

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of any service level; None if the problem has none."""
        worst_first: tuple[Verdict, ...] = ("violated", "undecided", "met")
        return min((level.verdict for level in self.service_levels), key=worst_first.index, default=None)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "interval": list(self.interval),
            "verdict": self.verdict,
            "count_pmf": self.count_pmf.tolist(),
            "service_levels": [level.to_dict() for level in self.service_levels],
        }


def summarise(
    problem: Problem,
    by: str,
    count_pmf: Floats,
    flows: Mapping[str, float],
    *,
    standard_error: float = 0.0,
    episodes: int | None = None,
    confidence: float = CONFIDENCE,
) -> Evaluation:
    """`flows` holds the mean per episode of each of `Tables.flows`. Everything else follows from `count_pmf`."""
    counts = np.arange(problem.capacity + 1)
    count_costs = (count_pmf * problem.tables.count_cost).sum(axis=1)
    costs = {"waiting": float(count_costs[:-1].sum()), "terminal": float(count_costs[-1])}
    seeking = flows["admitted"] + flows["blocked"]
    metrics = {
        "utilisation": float((count_pmf[1:] @ np.minimum(counts, problem.servers)).mean() / problem.servers),
        "blocked_share": flows["blocked"] / seeking if seeking else 0.0,
        "arrivals": seeking + flows["declined"],
        "admitted": flows["admitted"],
        "blocked": flows["blocked"],
        "departed": flows["admitted"] + float((count_pmf[0] - count_pmf[-1]) @ counts),
    }
    if problem.model == "admission":
        costs["blocking"] = problem.costs.blocking * flows["urgent_blocked"]
        metrics |= {name: flows[name] for name in ("urgent_blocked", "declined")}
    return Evaluation(
        by=by,
        value=flows["revenue"] - sum(costs.values()),
        standard_error=standard_error,
        confidence=confidence,
        episodes=episodes,
        revenue=flows["revenue"],
        costs=costs,
        metrics=metrics,
        count_pmf=count_pmf,
        service_levels=judge_service_levels(problem, count_pmf, episodes, confidence),
    )


def expected_flows(problem: Problem, room_pmf: Floats) -> dict[str, float]:
    """The flows of an episode, from the joint pmf of action and room in each period: [period, action, room]."""
    tables = problem.tables
    order = np.argsort(tables.demand_row, kind="stable")
    by_row = np.add.reduceat(room_pmf[order], tables.demand_row[order].searchsorted(np.arange(len(tables.reward))))
    return {name: float(np.einsum("rak,rak", by_row, flow)) for name, flow in tables.flows.items()}
