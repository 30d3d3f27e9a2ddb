"""The method qdp for staffing.

It first finds a plan that hires people period by period. If the problem has shifts, it then searches over those,
starting from the cheapest cover of that plan.
"""

import math
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import InfeasibleError, ProblemError
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.infeasibility import refuse_if_infeasible
from qdp_gym.families.staffing.search.optimiser import PlanOptimiser, seems_feasible
from qdp_gym.families.staffing.search.settings import LOOP
from qdp_gym.families.staffing.search.state import StaffingSearch
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.loop import optimise_and_verify
from qdp_gym.solver.constrained.verification import Verifier


class _FoundPlan(NamedTuple):
    plan: StaffingPlan
    verification: Evaluation
    message: str  # what the margin costs, if that is notable


def search(
    problem: StaffingProblem, run: Run, *, randomized: bool, confidence: float, episodes: int | None, **_: object
) -> Solution:
    """The family's `search` engine. Raises `InfeasibleError` if it finds no plan that seems to meet the targets."""
    run.refuse_policy_class()
    if randomized:
        raise ProblemError("a staffing plan is never randomized", "randomized")
    if not problem.constraint_count:
        raise ProblemError('there is nothing to staff for; add a [[target]], such as answered = 0.8 and within = "20s"')
    refuse_if_infeasible(problem)

    state = StaffingSearch(problem, run, episodes)
    verifier = Verifier(problem, run, confidence)
    roster = Roster.of(problem, by_period=True)
    found = _best_plan(state, roster, roster.cover(_square_root_staffing(problem)).people, verifier, is_cover=False)
    details: dict[str, object] = {}
    if problem.shifts:
        verifier = Verifier(problem, run, confidence, "shifts")
        roster = Roster.of(problem)
        cover = roster.cover(found.plan.servers).people
        is_cover = bool((roster.servers(cover) >= found.plan.servers).all())
        details["cost_by_period"] = found.plan.cost(problem)
        details["cost_of_cover"] = roster.cost(cover) if is_cover else None
        found = _best_plan(state, roster, cover, verifier, is_cover)

    _raise_if_targets_are_missed(problem, found.verification)
    why_unverified = _why_unverified(found.verification)
    return run.finish(
        found.plan,
        -found.plan.cost(problem),
        converged=not why_unverified,
        message=why_unverified or found.message,
        verification=found.verification,
        details=details | {"guide": state.last_surrogate, "verifications": verifier.attempts},
    )


def _best_plan(state: StaffingSearch, roster: Roster, start: Ints, verifier: Verifier, is_cover: bool) -> _FoundPlan:
    """The plan that passed verification. Failing that, it is the cheapest that seemed feasible, or else the last."""
    optimiser = PlanOptimiser(state, roster, start, verifier, is_cover)
    result = optimise_and_verify(optimiser, optimiser.margins, LOOP)
    attempts = [*result.failed, result.accepted] if result.accepted else result.failed
    best = attempts[-1]
    if best.verification.verdict != "met":
        plausible = [attempt for attempt in attempts if seems_feasible(attempt.verification)]
        best = max(plausible, key=lambda attempt: attempt.candidate.value, default=best)
    plan = StaffingPlan._of(state.problem, roster, best.candidate.point)
    return _FoundPlan(plan, best.verification, result.message)


def _square_root_staffing(problem: StaffingProblem) -> Ints:
    """Ample servers from which to descend, because in an overloaded queue one more server shows no slope."""
    mean_service = problem.service.mean(problem.clock)
    arrivals = problem._deferred(problem.arrivals) * problem.demand_levels[0].max()
    load = arrivals * min(mean_service, problem.horizon)
    still_in_service = math.exp(-1 / mean_service)  # after one period
    first = 1 - problem.horizon if problem.cycles > 1 else 1  # go twice round a cycle, so that the load wraps round
    for t in range(first, problem.horizon):
        load[t] = max(load[t], still_in_service * load[t - 1])
    servers = np.maximum(np.ceil(load / (problem.max_occupancy or 1) + np.sqrt(load)), problem._fewest_servers)
    return np.asarray(np.minimum(servers, len(problem.action_values) - 1), dtype=np.int64)


def _raise_if_targets_are_missed(problem: StaffingProblem, verification: Evaluation) -> None:
    misses = []
    for target in verification.targets:
        missed = target._bounds.values > target._bounds.limits
        if missed.any():
            when = f" at {problem._describe_periods(missed)}" if target.over == "period" else ""
            misses.append(f'"{target.description}"{when}')
    if misses:
        remedy = "Allow more shifts or servers, or ease the target"
        raise InfeasibleError(f"the best plan that was found misses {'; and '.join(misses)}. {remedy}.")


def _why_unverified(verification: Evaluation) -> str:
    if not verification.settled:
        return "the queue did not reach a periodic steady state, so the plan is not verified"
    if verification.verdict != "met":
        episodes = f"{verification.episodes:,} episodes"
        return f"the plan seems to meet its targets, but {episodes} cannot show it: raise the option episodes"
    return ""
