"""Proofs that no plan meets a staffing problem's targets.

Whoever arrives while no shift is at work waits at least until one is, however many servers a plan has. Those waits
give a lower bound on every measure, and a target that the bound violates cannot be met.
"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import InfeasibleError
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, QUICK, WAITS
from qdp_gym.results.ratios import ratio

_ARRIVAL_TIMES = np.arange(1, 51)[:, None] / 50  # the end of each step of a period, so that waits are understated
_TAILS = (np.arange(1000) + 0.5) / 1000  # the quantiles of patience that the quadrature uses
_QUADRATURE_ERROR = 0.002  # a bound must exceed its limit by this much to be a proof


def refuse_if_infeasible(problem: StaffingProblem) -> None:
    """Raise `InfeasibleError`, with `proved` true, if it can be shown without a search that no plan is feasible."""
    _refuse_perfect_service(problem)
    unattended = ~problem._covered & (problem.arrivals > 0)
    if not (unattended.any() and problem.workload.services):
        return
    closing = problem._closing_periods
    if closing.any() and not problem._covered[closing].any():
        reason = "so those who arrive then would wait for ever; allow one that does, or give a [patience]"
        raise InfeasibleError(f"no shift covers {problem._describe_periods(closing & unattended)}, {reason}", True)
    constraints = StaffingConstraints.of(problem)
    numerators, denominators = constraints.weights @ _best_records(problem)
    for target, x, y, limit in zip(problem.targets, numerators, denominators, constraints.limits, strict=False):
        least = ratio(x, y) if target.over == "period" else ratio(x.sum(), y.sum())
        violated = unattended & (least > limit + _QUADRATURE_ERROR * max(limit, 1))
        if violated.any():
            reason = f"so no plan has {target}; allow one that does, or ease the target"
            raise InfeasibleError(f"no shift covers {problem._describe_periods(violated)}, {reason}", True)


def _refuse_perfect_service(problem: StaffingProblem) -> None:
    """Poisson arrivals exceed any number of servers with some probability, so some customers find none free."""
    everyone_balks = problem.patience is not None and problem.patience.at_once == 1
    for target in problem.targets:
        can_be_missed = {
            "abandoned": problem.patience is not None,
            "mean_wait": not everyone_balks,
            "answered": problem.patience is None or problem.quick_abandon is None,
        }[target.measure]
        if problem.workload.services and can_be_missed and not target._allowed(problem.clock):
            raise InfeasibleError(f"random arrivals can swamp any number of servers, so no plan has {target}", True)


def _best_records(problem: StaffingProblem) -> Floats:
    """The mean records [row, period] if every customer were offered a server as soon as any is at work."""
    gaps, gap_of_period = np.unique(problem._periods_until_covered, return_inverse=True)
    return np.asarray(
        np.column_stack([_per_arrival(problem, gap) for gap in gaps])[:, gap_of_period] * problem.arrivals
    )


def _per_arrival(problem: StaffingProblem, gap: float) -> Floats:
    """The mean records [row] of one arrival, in a period that begins `gap` periods before any server is at work."""
    delay = np.maximum(gap - _ARRIVAL_TIMES, 0)
    patience = np.full(1, np.inf)
    if problem.patience:
        staying = 1 - problem.patience.at_once
        stays = staying > _TAILS
        patience = np.zeros(len(_TAILS))
        patience[stays] = problem.patience.passed_with(_TAILS[stays] / staying, problem.clock)
    abandons = patience < delay
    may_be_quick = patience <= (-1 if problem.quick_abandon is None else problem.periods(problem.quick_abandon))
    thresholds = [problem.periods(target.within) for target in problem.targets if target.within is not None]
    records = np.zeros(IN_TIME + len(thresholds))
    records[ARRIVALS] = 1
    records[ABANDONED] = abandons.mean()
    records[QUICK] = (abandons & may_be_quick).mean()
    records[WAITS] = np.minimum(delay, patience).mean()
    for row, within in enumerate(thresholds, IN_TIME):
        records[row] = 1 - records[QUICK] - (~may_be_quick & (abandons | (delay > within))).mean()
    return records
