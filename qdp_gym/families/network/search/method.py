"""The method qdp for a network."""

from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.search.ascent import qplex_optimum
from qdp_gym.families.network.search.constrained import solve_with_constraints, verify_only_policy
from qdp_gym.families.network.search.evaluators import SimulatedValues, network_evaluator
from qdp_gym.families.network.search.refinement import refined_policy
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.optimise import NO_STEADY_STATE
from qdp_gym.solver.refinement.simulations import Simulations


def search(
    problem: NetworkProblem, run: Run, *, randomized: bool, confidence: float, episodes: int | None, mend: bool
) -> Solution:
    """The family's `search` engine. Raises `InfeasibleError` if it finds no policy that meets the constraints."""
    simulations = Simulations(problem, run)
    if all(len(menu) == 1 for menu in problem.menus.values()):
        policy = ControlTablePolicy.from_settings(problem, {name: menu[0] for name, menu in problem.menus.items()})
        run._offer(lambda: policy)
        if problem.constraint_count:
            return verify_only_policy(problem, run, policy, confidence, episodes)
        found = SimulatedValues(simulations).improvement(policy, policy)
        return run.finish(policy, found.value, details={"standard_error": found.standard_error})

    tables, optimum = qplex_optimum(problem, run, randomized)
    original = tables.policy(optimum.cells.policy)
    run._offer(lambda: original)
    evaluator = network_evaluator(simulations) if mend else SimulatedValues(simulations)
    table = refined_policy(tables, optimum, evaluator) if mend else optimum.cells.policy
    if problem.constraint_count:
        return solve_with_constraints(
            tables, run, simulations, table, randomized=randomized, confidence=confidence, episodes=episodes
        )

    policy = original if table is optimum.cells.policy else tables.policy(table)
    found = evaluator.improvement(policy, original)
    details = {"qplex_value": optimum.objective, "standard_error": found.standard_error}
    if found.is_significant:
        details |= {"gain_over_qplex": found.gain, "gain_error": found.gain_error}
    message = "" if found.settled else NO_STEADY_STATE
    return run.finish(policy, found.value, converged=found.settled, message=message, details=details)
