"""The method qdp for a network."""

import numpy as np

from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.search.ascent import qplex_optimum
from qdp_gym.families.network.search.constrained import solve_with_constraints, verify_only_policy
from qdp_gym.families.network.search.evaluators import SimulatedValues, network_evaluator
from qdp_gym.families.network.search.refinement import refined_policy
from qdp_gym.families.network.search.tables import caution_orders
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.optimise import NO_STEADY_STATE
from qdp_gym.solver.refinement.evaluators import Improvement
from qdp_gym.solver.refinement.simulations import Simulations


def search(
    problem: NetworkProblem, run: Run, *, randomized: bool, confidence: float, episodes: int | None, mend: bool
) -> Solution:
    """The family's `search` engine. Raises `InfeasibleError` if it finds no policy that meets the constraints."""
    simulations = Simulations(problem, run)
    orders = caution_orders(problem, run.policy_class)
    cautious = ControlTablePolicy.from_actions(problem, [[order[:1] for order in orders]])
    if problem.constraint_count:
        run._offer(lambda: cautious)
    if all(len(order) == 1 for order in orders):
        if problem.constraint_count:
            return verify_only_policy(problem, run, cautious, confidence, episodes)
        return _solution(run, cautious, SimulatedValues(simulations).improvement(cautious, cautious))

    tables, ascent = qplex_optimum(problem, run, randomized)
    optimum = ascent.forward
    evaluator = network_evaluator(simulations) if mend else SimulatedValues(simulations)
    table = refined_policy(tables, optimum, evaluator) if mend else optimum.cells.policy
    if problem.constraint_count:
        return solve_with_constraints(
            tables, run, simulations, table, randomized=randomized, confidence=confidence, episodes=episodes
        )

    original = tables.policy(optimum.cells.policy)
    policy = original if np.array_equal(table, optimum.cells.policy) else tables.policy(table)
    found = evaluator.improvement(policy, original)
    if found.gain < -found.gain_error:  # the fresh sample contradicts the races
        policy, found = original, evaluator.improvement(original, original)
    return _solution(run, policy, found, ascent.message, qplex_value=optimum.objective)


def _solution(
    run: Run, policy: ControlTablePolicy, found: Improvement, warning: str = "", **details: float
) -> Solution:
    details["standard_error"] = found.standard_error
    if found.is_significant:
        details |= {"gain_over_qplex": found.gain, "gain_error": found.gain_error}
    message = warning if found.settled else NO_STEADY_STATE
    return run.finish(policy, found.value, converged=not message, message=message, details=details)
