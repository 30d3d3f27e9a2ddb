"""The method qdp for a network with service levels or targets, on the shared optimise-correct-verify loop."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.search.tables import NetworkTables
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.infeasibility import infeasible_error
from qdp_gym.solver.constrained.method import solve_constrained, why_undecided
from qdp_gym.solver.constrained.tabular_search import TabularSearch
from qdp_gym.solver.constrained.verification import Verifier
from qdp_gym.solver.refinement.evaluators import Improvement
from qdp_gym.solver.refinement.simulations import Simulations

_SCREENING_SHARE = 10  # the episodes of a pilot sample, over those on which fixed settings are screened


def verify_only_policy(
    problem: NetworkProblem, run: Run, policy: ControlTablePolicy, confidence: float, episodes: int | None
) -> Solution:
    """Verify the `policy` of a network that has nothing to choose. Raises `InfeasibleError` if it fails."""
    verifier = Verifier(problem, run, confidence)
    verification = verifier.verify(policy, episodes or problem.workload.default_episodes)
    if verification.verdict == "violated":
        raise infeasible_error(problem, verification, proved=False, restricted=False)
    return _verified(run, verifier, policy, verification)


def solve_with_constraints(
    tables: NetworkTables,
    run: Run,
    simulations: Simulations[NetworkProblem],
    unconstrained: Floats,
    *,
    randomized: bool,
    confidence: float,
    episodes: int | None,
) -> Solution:
    """Find a verified policy, given the best one [period, expert, action] that ignores the constraints.

    A fixed setting replaces it if that is significantly better, and passes the next attempt at verification.
    """
    search = TabularSearch(tables, run, confidence, randomized)
    model = search.surrogate.model
    start = model.forward(model.blocks.contract(unconstrained))
    solution, dual = solve_constrained(search, randomized, episodes, start)
    assert solution.verification is not None
    is_met = solution.verification.verdict == "met"
    if is_met and dual.optimum is start:  # no fixed setting beats it, even without the constraints
        return solution

    run._offer(lambda: solution.policy)
    nearest = tables.commonest(dual.optimum.cells.policy, dual.optimum.cells.mass)
    best = partial(_best_within_limits, simulations, search.pilot_episodes // _SCREENING_SHARE)
    fixed = tables.policy(tables.fixed(tables.best_setting(nearest, best)))
    tally = simulations.sample([fixed, solution.policy], search.pilot_episodes)
    if _excess(tally.evaluation(tables.problem, CONFIDENCE)) == 0 and Improvement.of(tally).is_significant:
        verification = search.verifier.verify(fixed, solution.verification.episodes or search.pilot_episodes)
        if verification.verdict == "met":
            return _verified(run, search.verifier, fixed, verification)
    details = {**solution.details, "attempts": search.verifier.attempts}
    return replace(solution, episodes=run.episodes, seconds=run._seconds(), details=details)


def _best_within_limits(
    simulations: Simulations[NetworkProblem], episodes: int, policies: Sequence[ControlTablePolicy]
) -> int:
    """The position of the policy that is nearest to meeting the constraints, and of those the one that earns most."""
    tally = simulations.sample(policies, episodes)
    results = [tally.evaluation(simulations.problem, CONFIDENCE, index) for index in range(len(policies))]
    return min(range(len(results)), key=lambda index: (_excess(results[index]), -results[index].value))


def _excess(sample: Evaluation) -> float:
    """The sum of the amounts by which the estimates exceed their limits."""
    return float(np.maximum(sample._bounds.values - sample._bounds.limits, 0).sum())


def _verified(run: Run, verifier: Verifier, policy: ControlTablePolicy, verification: Evaluation) -> Solution:
    is_met = verification.verdict == "met"
    return run.finish(
        policy,
        verification.value,
        converged=is_met,
        message="" if is_met else why_undecided(verification),
        verification=verification,
        details={"confidence": verifier.confidence, "attempts": verifier.attempts},
    )
