"""Upper bounds on a problem's value: the exact optimum where that is cheap, or else a relaxation.

See docs/explanation/upper-bounds.md.
"""

from contextlib import suppress
from math import inf, isclose
from typing import NamedTuple

from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.scoring import dynamics_for
from qdp_gym.exact.sizes import chain_work
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError, is_supported, supports
from qdp_gym.problem.tabular import scenarios_of

_LARGEST_CHAIN = 10**8  # states times periods that are solved exactly, which takes some seconds


class UpperBound(NamedTuple):
    """`optimum` is that of a controller that sees `information`. `proof` says where `upper_bound` comes from."""

    optimum: float | None = None
    information: Information | None = None
    upper_bound: float | None = None
    proof: str = ""


def upper_bound_of(problem: BaseProblem) -> UpperBound:
    """A bound that holds for every policy that meets the constraints, whatever it sees."""
    bound = _unconstrained(problem)
    if problem.constraint_count and (prove := problem.engines.constrained_bound):
        with suppress(TooLargeError, ProblemError, InfeasibleError):
            if (tighter := prove(problem)) < (inf if bound.upper_bound is None else bound.upper_bound):
                return UpperBound(
                    upper_bound=tighter, proof="a linear program, among policies that meet the constraints"
                )
    return bound


def _unconstrained(problem: BaseProblem) -> UpperBound:
    """A bound that holds for every policy, whatever it sees and whether or not it meets the constraints."""
    # An information relaxation: a controller that is told the level of demand does at least as well.
    scenarios = scenarios_of(problem)
    largest_chain = _LARGEST_CHAIN // len(scenarios)
    bounds = [_exact(each, "remaining", largest_chain) or _relaxed(each) for _, each in scenarios]
    found = [bound for bound in bounds if bound]
    if len(found) < len(scenarios):
        total, proof = None, ""
    else:
        total = sum(weight * (bound.upper_bound or 0.0) for (weight, _), bound in zip(scenarios, found, strict=True))
        proof = found[0].proof
        proof += " if the level of demand were known" if len(scenarios) > 1 else ""
        proof += ", ignoring the constraints" if problem.constraint_count else ""

    optimum = None
    if len(scenarios) == 1 and not problem.constraint_count:
        optimum = _exact(problem, "count", largest_chain) if _count_is_markov(problem) else bounds[0]
    return (optimum or UpperBound())._replace(upper_bound=total, proof=proof)


def _count_is_markov(problem: BaseProblem) -> bool:
    try:
        return dynamics_for(problem, "count").information == "count"
    except UnsupportedError:
        return False


@supports("cycles", "service levels", "targets", needs=["exact chain"])
def _exact(problem: BaseProblem, information: Information, largest: int) -> UpperBound | None:
    with suppress(TooLargeError, UnsupportedError):
        if not is_supported(_exact, problem) or chain_work(problem, information) > largest:
            return None
        _, value, bound, _ = ExactChain._over(problem, information, exactly=information != "count").optimum()
        if isclose(value, bound, rel_tol=1e-6):
            return UpperBound(value, information, value, "the exact optimum")
        return UpperBound(upper_bound=bound, proof="value iteration")
    return None


def _relaxed(problem: BaseProblem) -> UpperBound | None:
    if (prove := problem.engines.upper_bound) and is_supported(prove.load(), problem):
        with suppress(TooLargeError, ProblemError):
            return UpperBound(upper_bound=prove(problem), proof="the fluid program")
    return None
