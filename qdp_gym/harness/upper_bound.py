"""The most that can be earned: the exact optimum where it is cheap, and a proved bound. See docs/accuracy.md."""

from contextlib import suppress
from math import isclose
from typing import Any, NamedTuple

from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.exact.chain import ExactChain
from qdp_gym.exact.scoring import dynamics_for
from qdp_gym.exact.sizes import chain_work
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import is_supported, supports
from qdp_gym.problem.tabular import TabularProblem

_LARGEST_CHAIN = 10**8  # states * periods: some seconds


class UpperBound(NamedTuple):
    """`optimum` is that of a controller that sees `information`. `proof` says where `upper_bound` comes from."""

    optimum: float | None = None
    information: Information | None = None
    upper_bound: float | None = None
    proof: str = ""


def upper_bound_of(problem: BaseProblem) -> UpperBound:
    """The bound holds for every policy: whatever it sees, and whether or not it keeps the limits."""
    # A controller that is told the level can do all that one who is not told can.
    scenarios = problem.demand_scenarios if isinstance(problem, TabularProblem) else ((1.0, problem),)
    weights, problems = zip(*scenarios, strict=True)
    size = _LARGEST_CHAIN // len(problems)
    found: list[Any] = [_exact(each, "remaining", size) or _relaxed(each) for each in problems]
    bound, proof = None, ""
    if all(found):
        bound = float(sum(weight * each.upper_bound for weight, each in zip(weights, found, strict=True)))
        left_out = [" if the level of demand were known"] * (len(found) > 1)
        proof = ",".join([found[0].proof + "".join(left_out), *[" limits aside"] * bool(problem.constraint_count)])
    exact = None
    if len(problems) == 1 and not problem.constraint_count:
        on_counts = problem.engines.exact_chain and dynamics_for(problem, "count").information == "count"
        exact = _exact(problem, "count", size) if on_counts else found[0]
    return (exact or UpperBound())._replace(upper_bound=bound, proof=proof)


@supports("cycles", "service levels", "targets", needs=["exact chain"])
def _exact(problem: BaseProblem, information: Information, largest: int) -> UpperBound | None:
    if not is_supported(_exact, problem) or chain_work(problem, information) > largest:
        return None
    with suppress(TooLargeError):
        _, value, bound, _ = ExactChain._over(problem, information, exactly=information != "count").optimum()
        if isclose(value, bound, rel_tol=1e-6):
            return UpperBound(value, information, value, "the exact optimum")
        return UpperBound(upper_bound=bound, proof="value iteration")
    return None


def _relaxed(problem: BaseProblem) -> UpperBound | None:
    if (prove := problem.engines.upper_bound) and is_supported(prove.load(), problem):
        with suppress(TooLargeError, ProblemError):
            return UpperBound(upper_bound=prove(problem), proof="the fluid programme")
    return None
