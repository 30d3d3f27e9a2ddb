"""One problem at many sizes, each screened by a short simulation or solved and scored in full."""

from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.assessment import judged
from qdp_gym.harness.studies.capacity import Capacity
from qdp_gym.harness.studies.size_check import at_sizes
from qdp_gym.harness.studies.size_scorer import NetworkScorer, SizeScorer
from qdp_gym.harness.studies.sizing import SizeRow
from qdp_gym.harness.studies.variants import VariantRunner, carried_over
from qdp_gym.policy.base import Policy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.problem.loading import as_problem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution

IMPOSSIBLE = (-1, 0)  # stands among the violated constraints for a size that the problem cannot have

Size = TypeVar("Size", int, tuple[int, ...])  # of one capacity, or of each of several


class Screen(NamedTuple):
    """What a short simulation showed of the policy that is held, or else of the most cautious one."""

    violated: frozenset[tuple[int, int]] = frozenset()  # (constraint, period)
    excess: float = 0.0  # the largest ratio of a measure to its limit
    is_ample: bool = False


class Estimate(NamedTuple):
    """A value, and for each constraint the largest ratio of its measure to its limit."""

    value: float
    ratios: Floats


class SizeEvaluator(Generic[Size]):
    """Screens and scores sizes on request, and remembers the results.

    Attributes:
        capacities: What is sized.
        costs: The cost of one unit of each, or None.
        is_held: Whether one policy serves every size, so that nothing is solved.
        scorer: What simulates each size.
        screens: By size.
        estimates: By size.
        rows: The full results, by size.
        impossible: Why the problem cannot have a size, by size.
        remarks: What qualifies the answer, as the keys of a dict.
    """

    def __init__(
        self,
        problem: BaseProblem,
        capacities: tuple[Capacity, ...],
        policy: Any,
        costs: tuple[float, ...] | None,
        runner: VariantRunner,
        episodes: int | None,
        by: str,
    ) -> None:
        self.problem = problem
        self.capacities = capacities
        self.costs = costs
        self._runner = runner
        # Where the servers are the action, a size is the policy that always has so many.
        self._is_control = capacities[0].key in problem.menus
        if self._is_control and policy is not None:
            raise ProblemError(f"here the {capacities[0].key} are the policy; leave this out", "policy")
        self._held = None if policy is None else as_policy(policy, problem)
        self.is_held = self._is_control or policy is not None or all(len(menu) == 1 for menu in problem.menus.values())
        scorer_class = NetworkScorer if capacities[0].station and by == "simulation" else SizeScorer
        usual = self._held or _cautious_policies(problem, None)[0]
        self.scorer = scorer_class(problem, None if self._is_control else usual, runner, episodes, by)
        self.screens: dict[Size, Screen] = {}
        self.estimates: dict[Size, Estimate] = {}
        self.rows: dict[Size, SizeRow] = {}
        self.impossible: dict[Size, str] = {}
        self.remarks: dict[str, None] = {}
        self._safest: dict[Size, int] = {}  # the best of the `_cautious_policies`

    def screen(self, size: Size) -> Screen:
        """A short simulation, which finds the constraints that this size clearly violates."""
        if size not in self.screens:
            self.screens[size] = self._screened(size)
        return self.screens[size]

    def row(self, size: Size) -> SizeRow | None:
        """The full result, or None if the problem cannot have this size."""
        if size not in self.rows and (variant := self._variant(size)):
            self.rows[size] = self._scored_row(size, *variant)
        return self.rows.get(size)

    def score_for_table(self, size: Size) -> None:
        """Score a size that the answer does not depend on. One that is too overloaded to simulate gets a remark."""
        try:
            self.row(size)
        except TooLargeError as error:
            self.remarks[f"the table leaves out {int(np.sum(size)):,}: {error}"] = None

    def is_enough(self, size: Size) -> bool:
        """Whether this size is shown to meet every constraint."""
        return bool((row := self.row(size)) and row.is_enough)

    def estimate(self, size: Size) -> Estimate:
        """Estimates without a verdict. The size is solved only if profits are compared, and otherwise is screened."""
        if size not in self.estimates:
            self.estimates[size] = self._estimated(size)
        return self.estimates[size]

    def congestion(self, evaluation: Evaluation, size: Size) -> float:
        """The share of customers to whom a larger size could matter."""
        return sum(each.congestion(evaluation, number) for each, number in self._numbers(size).items())

    def _numbers(self, size: Size) -> dict[Capacity, int]:
        return dict(zip(self.capacities, np.atleast_1d(size).tolist(), strict=True))

    def _variant(self, size: Size) -> tuple[BaseProblem, Policy] | None:
        try:
            problem, plan = at_sizes(self.problem, None, self._numbers(size))
        except ProblemError as error:
            self.impossible[size] = str(error)
            return None
        if self._is_control:
            return problem, plan
        if self._held:
            return problem, carried_over(self._held, problem)
        policies = _cautious_policies(problem, self._runner.policy_class)
        if len(policies) == 1 or not problem.constraint_count:
            return problem, policies[0]
        if size not in self._safest:
            self._safest[size] = int(np.argmin([_ratios(self.scorer.pilot(problem, each)).max() for each in policies]))
        return problem, policies[self._safest[size]]

    def _screened(self, size: Size) -> Screen:
        if not (variant := self._variant(size)):
            return Screen(frozenset([IMPOSSIBLE]), np.inf)
        if not self.problem.constraint_count:
            return Screen()
        result = self.scorer.pilot(*variant)
        if result.episodes and not (result.verdict == "violated" and self.congestion(result, size)):
            result = self.scorer.screen(*variant)
        bounds = [limit._bounds for limit in result._constraints]
        violated = frozenset(
            (index, period)
            for index, each in enumerate(bounds)
            for period in np.flatnonzero(each.lower > each.limits * (1 + 1e-9)).tolist()
        )
        return Screen(violated, float(_ratios(result).max()), self.congestion(result, size) < 1e-12)

    def _estimated(self, size: Size) -> Estimate:
        if not (variant := self._variant(size)):
            return Estimate(-np.inf, np.array([np.inf]))
        row = None if self.is_held or self.costs is None else self.row(size)
        result = row.evaluation if row else self.scorer.screen(*variant)
        return Estimate(result.value, _ratios(result) if result.settled else np.array([np.inf]))

    def _scored_row(self, size: Size, problem: BaseProblem, policy: Policy) -> SizeRow:
        found = "" if self.is_held else self._solved(problem)
        solution = found if isinstance(found, Solution) else None
        policy = as_policy(solution.policy, problem) if solution else policy
        evaluation = self.scorer.score(problem, policy)
        verified = (
            solution
            and solution.verification
            and len(solution.verification._constraints) == len(evaluation._constraints)
        )
        decisive = judged(solution, evaluation) if verified and evaluation.episodes else evaluation
        if decisive.verdict == "undecided":
            decisive = self.scorer.decided(problem, policy, evaluation)
        sizes = {capacity.key: number for capacity, number in self._numbers(size).items()}
        return SizeRow(
            size=sum(sizes.values()),
            sizes=sizes,
            problem=problem,
            policy=policy,
            solution=solution,
            evaluation=evaluation,
            judged=decisive,
            net=evaluation.value - (float(np.dot(self.costs, list(sizes.values()))) if self.costs else 0.0),
            message=found if isinstance(found, str) else found.message,
        )

    def _solved(self, problem: BaseProblem) -> Solution | str:
        """Targets that the method declines are left out of the solve, and judged all the same."""
        targets = problem.to_dict().get("target", [])
        for kept in (targets, [each for each in targets if "answered" not in each]):
            with suppress(UnsupportedError):
                return self._solved_for(problem, kept)
        return self._solved_for(problem, [])

    def _solved_for(self, problem: BaseProblem, targets: list[Any]) -> Solution | str:
        if len(targets) == len(problem.targets):
            return self._runner.solve(problem)
        found = self._runner.solve(as_problem(problem.to_dict() | {"target": targets}))
        self.remarks["the method cannot aim at every target, so another policy might need a smaller size"] = None
        return found


def _ratios(evaluation: Evaluation) -> Floats:
    """[constraint]: the largest ratio of its measure to its limit."""
    bounds = [constraint._bounds for constraint in evaluation._constraints]
    return np.array([(each.values / np.maximum(each.limits, 1e-12)).max() for each in bounds])


def _cautious_policies(problem: BaseProblem, policy_class: PolicyClass | None) -> list[Policy]:
    """The fixed action that leaves the system least crowded or, for a network, a few candidates for that."""
    if not isinstance(problem, TabularProblem):
        first_entries = {control: menu[0] for control, menu in problem.menus.items()}
        return [Schedule(problem, settings) for settings in problem.description.cautious_settings or [first_entries]]
    allowed = policy_class and policy_class.actions
    return [CountPolicy.from_actions(problem, next(a for a in problem.caution_order if not allowed or a in allowed))]
