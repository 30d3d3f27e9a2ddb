"""The method qdp for staffing. With shifts, the cheapest cover of the plan by period is the one to beat."""

import math

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import InfeasibleError, ProblemError
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.infeasibility import refuse_if_infeasible
from qdp_gym.families.staffing.search.searcher import Searcher
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.verification import Verifier


def search(problem: StaffingProblem, run: Run, randomized: bool, confidence: float, episodes: int | None) -> Solution:
    run.refuse_policy_class()
    if randomized:
        raise ProblemError("a staffing plan is never randomized", "randomized")
    if not problem.constraint_count:
        raise ProblemError('there is nothing to staff for; add a [[target]], such as answered = 0.8 and within = "20s"')
    refuse_if_infeasible(problem)
    searcher, verifier = Searcher(problem, run, episodes), Verifier(problem, run, confidence)
    roster = Roster.of(problem, by_period=True)
    plan, verification = searcher.solve(roster, roster.cover(_ample(problem)).people, verifier)
    details: dict[str, object] = {}
    if problem.shifts:
        roster, verifier = Roster.of(problem), Verifier(problem, run, confidence, "shifts")
        cover = roster.cover(plan.servers).people
        complete = bool((roster.servers(cover) >= plan.servers).all())
        details["cost_by_period"] = plan.cost(problem)
        details["cost_of_cover"] = float(roster.costs @ cover) if complete else None
        plan, verification = searcher.solve(roster, cover, verifier, fallback=complete)
    message = _shortfall(problem, verification)
    details |= {"guide": searcher.guide, "verifications": verifier.attempts}
    value = -plan.cost(problem)
    return run.finish(
        plan,
        value,
        converged=not message,
        message=message or searcher.advice,
        verification=verification,
        details=details,
    )


def _ample(problem: StaffingProblem) -> Ints:
    """Where the descent starts: a queue that is swamped gives it no slopes."""
    arrivals = problem._deferred(problem.arrivals) * problem.demand_levels[0].max()
    load = arrivals * min(problem.service.mean(problem.clock), problem.horizon)
    fading = math.exp(-1 / problem.service.mean(problem.clock))
    for t in range(1 - problem.horizon * (problem.cycles > 1), problem.horizon):
        load[t] = max(load[t], fading * load[t - 1])
    servers = np.maximum(np.ceil(load / (problem.max_occupancy or 1) + np.sqrt(load)), problem._fewest_servers)
    return np.asarray(np.minimum(servers, len(problem.action_values) - 1), dtype=np.int64)


def _shortfall(problem: StaffingProblem, verification: Evaluation) -> str:
    """Why the plan is not verified, if it is not. Raises `InfeasibleError` if it seems to miss a target."""
    misses = [
        f'"{target.description}"' + (f" at {problem._named(missed)}" if target.over == "period" else "")
        for target in verification.targets
        if (missed := target._bounds.values > target._bounds.limits).any()
    ]
    if misses:
        remedy = "Allow more shifts or servers, or ease the target"
        raise InfeasibleError(f"the best plan that was found misses {'; and '.join(misses)}. {remedy}.")
    if not verification.settled:
        return "the queue did not settle into a repeating cycle, so the plan is not verified"
    if verification.verdict != "met":
        return (
            f"the plan seems to keep its targets, but {verification.episodes:,} episodes cannot show it; ask for more"
        )
    return ""
