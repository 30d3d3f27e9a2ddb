"""The method qdp under constraints, for any problem whose policies are `PolicyTables`.

The unconstrained optimum is returned if it passes verification. Otherwise the loop in `loop.py` is run on the optimiser
in `count_policies.py`. If that finds no policy, the method falls back on the most cautious one.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.count_policies import CountPolicyOptimiser
from qdp_gym.solver.constrained.loop import optimise_and_verify
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.tabular_search import TabularSearch
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import with_irrelevant_actions_chosen
from qdp_gym.solver.sweeps import untuned_ascent


class DualSolution(NamedTuple):
    """The optimum of the Lagrangian, from which the search for a lookahead policy starts.

    Attributes:
        optimum: The best randomised policy.
        multipliers: Its Lagrange multipliers on usage, [constraint].
        elasticity: The share of the value scale that is lost per share taken off the limits.
    """

    optimum: RestrictedPass
    multipliers: Floats
    elasticity: float


def solve_constrained(
    search: TabularSearch, randomized: bool, episodes: int | None, unconstrained: RestrictedPass | None = None
) -> tuple[Solution, DualSolution]:
    """Find a count policy, verified on so many `episodes`. Raises `InfeasibleError` if there seems to be none.

    A problem that has no table of states must come with its `unconstrained` optimum.
    """
    surrogate, settings = search.surrogate, search.settings
    search.raise_if_proved_infeasible()
    unconstrained = unconstrained or _unconstrained_optimum(search)
    pilot = search.sample(unconstrained, search.pilot_episodes)
    margins = Margins(search.problem, search.verifier, pilot, episodes, settings.margins)
    margins.plan(elasticity=0.0)
    if (pilot._bounds.values <= margins.tightened_limits).all() and surrogate.usage(unconstrained).max() <= 2:
        verification, _ = margins.verify(search.policy(unconstrained), margins.episodes_for(pilot._bounds.upper))
        if verification.verdict == "met":
            dual = DualSolution(unconstrained, np.zeros_like(surrogate.limits), elasticity=0.0)
            return _solution(search, dual, unconstrained, verification), dual

    optimiser = CountPolicyOptimiser(search, margins, unconstrained, randomized)
    result = optimise_and_verify(optimiser, margins, settings.loop)
    dual = DualSolution(optimiser.optimum, optimiser.multipliers, optimiser.elasticity)
    if result.accepted:
        forward, verification = result.accepted.candidate.point, result.accepted.verification
        converged = result.margin_cost < settings.unconverged_loss
        return _solution(search, dual, forward, verification, result.message, converged), dual

    verification, _ = margins.verify(search.policy(surrogate.safest), margins.episodes)
    if verification.verdict == "violated":
        raise search.infeasible_error(verification, proved=False)
    message = "no better policy passed verification than the most cautious one"
    return _solution(search, dual, surrogate.safest, verification, message, converged=False), dual


def _unconstrained_optimum(search: TabularSearch) -> RestrictedPass:
    model = search.surrogate.model
    forward = untuned_ascent(model, search.observe, brief=search.surrogate.brief).forward
    return model.forward(with_irrelevant_actions_chosen(model, forward, as_tabular(search.problem).caution_order))


def _solution(
    search: TabularSearch,
    dual: DualSolution,
    forward: RestrictedPass,
    verification: Evaluation,
    message: str = "",
    converged: bool = True,
) -> Solution:
    messages = [message] if message else []
    if verification.verdict != "met":
        messages.append(why_undecided(verification))
    limits = search.problem.limits  # of the service levels, which come first among the constraints
    prices = (dual.multipliers * search.money_unit / search.surrogate.limits)[: limits.size].reshape(limits.shape)
    return search.run.finish(
        search.policy(forward),
        verification.value,
        converged=converged and verification.verdict == "met",
        message="; ".join(messages),
        verification=verification,
        shadow_prices=prices * (limits > 0) if limits.size else None,
        details={
            "qplex_value": forward.objective * search.money_unit,
            "confidence": search.verifier.confidence,
            "attempts": search.verifier.attempts,
        },
    )


def why_undecided(verification: Evaluation) -> str:
    """The message for a verification that shows the constraints to be neither met nor violated."""
    if not verification.settled:
        reason = "the queue does not reach a periodic steady state"
    elif not verification._bounds.limits.all():
        reason = "no sample can show a limit of 0"
    else:
        reason = "raise the option episodes"
    return f"the constraints are undecided after {verification.episodes:,} episodes: {reason}"
