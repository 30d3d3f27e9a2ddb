"""The method qdp for a network with service levels or targets, on the shared optimise-correct-verify loop."""

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.search.tables import NetworkTables
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.infeasibility import infeasible_error
from qdp_gym.solver.constrained.method import solve_constrained, why_undecided
from qdp_gym.solver.constrained.tabular_search import TabularSearch
from qdp_gym.solver.constrained.verification import Verifier


def verify_only_policy(
    problem: NetworkProblem, run: Run, policy: ControlTablePolicy, confidence: float, episodes: int | None
) -> Solution:
    """Verify the `policy` of a network that has nothing to choose. Raises `InfeasibleError` if it fails."""
    verification = Verifier(problem, run, confidence).verify(policy, episodes or problem.workload.default_episodes)
    if verification.verdict == "violated":
        raise infeasible_error(problem, verification, proved=False, restricted=False)
    is_met = verification.verdict == "met"
    return run.finish(
        policy,
        verification.value,
        converged=is_met,
        message="" if is_met else why_undecided(verification),
        verification=verification,
        details={"confidence": confidence, "attempts": 1},
    )


def solve_with_constraints(
    tables: NetworkTables, run: Run, unconstrained: Floats, randomized: bool, confidence: float, episodes: int | None
) -> Solution:
    """Find a verified policy, given the best one [period, expert, action] that ignores the constraints."""
    search = TabularSearch(tables, run, confidence, randomized)
    model = search.surrogate.model
    solution, _ = solve_constrained(search, randomized, episodes, model.forward(model.blocks.contract(unconstrained)))
    return solution
