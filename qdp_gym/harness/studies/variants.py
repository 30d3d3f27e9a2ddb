"""Solving and scoring variants of one problem alike, for `vary`, `what_if` and `size`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import InfeasibleError, ProblemError
from qdp_gym._support.time_limits import within
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.budget import in_the_same_time
from qdp_gym.harness.evaluate import best_estimator, evaluate
from qdp_gym.harness.methods import Method
from qdp_gym.harness.solve import solve
from qdp_gym.policy.base import Policy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import parse_length
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution


@dataclass(frozen=True, kw_only=True)
class VariantRunner:
    """Solves and scores variants of a problem with the same method, settings and random numbers."""

    method: str | Method
    policy_class: PolicyClass | None
    options: Mapping[str, Any]
    running: Mapping[str, Any]  # seed, workers, executor and progress

    def solve(self, problem: BaseProblem) -> Solution | str:
        """The solution or, if no policy was found that meets the constraints, a message that says why.

        A problem that needs no policy is not solved, and the message is empty.
        """
        if needs_no_policy(problem):
            return ""
        try:
            with within(None):  # Ctrl-C is meant for the whole study
                return solve(
                    problem,
                    self.method,
                    policy_class=self.policy_class,
                    check_log=False,
                    **self.running,
                    **self.options,
                )
        except InfeasibleError as error:
            return str(error)

    def score(
        self, problem: BaseProblem, policy: Any, episodes: int | None, by: Any = None, **settings: Any
    ) -> Evaluation:
        """Evaluate a policy, by default with the estimator that has the least variance."""
        by = by or best_estimator(problem)
        episodes = in_the_same_time(problem.workload.default_episodes, by) if episodes is None else episodes
        return evaluate(problem, policy, by, episodes=episodes, **self.running, **settings)


def carried_over(policy: Policy, problem: BaseProblem) -> Policy:
    """The policy, for a variant of its problem. A table treats counts beyond its own as its last.

    Raises `ProblemError` if it cannot be used there.
    """
    return policy._with_capacity_of(problem) if isinstance(policy, CountPolicy) else as_policy(policy, problem)


def over_the_horizon(problem: BaseProblem, cost: float | str) -> float:
    """The cost over the horizon, of one that is given as that or as a rate such as "20/day"."""
    amount, slash, length = cost.partition("/") if isinstance(cost, str) else (cost, "", "")
    try:
        number = as_floats(float(amount) if isinstance(amount, str) else amount, "cost").item()
    except ValueError:
        raise ProblemError(f'expected a number, or such as "20/day"; got {cost!r:.60}', "cost") from None
    if not slash or length.strip() == "period":
        return number * (problem.horizon if slash else 1)
    if problem.clock is None:
        raise ProblemError(f"{cost!r} needs a [clock]; add one, or give the cost over the horizon", "cost")
    named = {"month": "30.4375d", "year": "365.25d"}.get(length.strip(), length)
    return number * problem.horizon * (problem.clock.length / parse_length(named, "cost"))
