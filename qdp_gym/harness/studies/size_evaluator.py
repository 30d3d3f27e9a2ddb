"""One problem at many sizes, each screened by a short simulation or solved and scored in full."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.assessment import judged
from qdp_gym.harness.budget import in_the_same_time, quick_episodes
from qdp_gym.harness.studies.sizing import SizeRow
from qdp_gym.harness.studies.variants import VariantRunner, carried_over
from qdp_gym.policy.base import Policy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import Schedule, open_loop_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.problem.loading import as_problem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.problem.varying import effect, varied
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.simulation.sampler import sampler_of

IMPOSSIBLE = (-1, 0)  # stands among the violated constraints for a size that the problem cannot have

_PILOT_EPISODES = 200  # enough to reject a size that is far too small
_USUAL_EPISODES = 20_000  # the most for each size, by default
_SCREEN_CONFIDENCE = 0.9999  # high, as a size that screening rejects is not looked at again
_GROWTH = 8  # the factor on the episodes while a verdict is undecided
_MOST_DRAWS_TO_DECIDE = 2e8  # a few seconds
# The shares of customers who would gain from more capacity of each kind.
_CONGESTION_METRICS = {"servers": ("blocked_share", "waited_share"), "buffer": ("blocked_share",)}


def capacity_kind(key: str) -> str:
    """Whether a `key` such as "servers" or "first.buffer" counts "servers" or places in a "buffer"."""
    if (kind := str(key).rpartition(".")[2]) not in _CONGESTION_METRICS:
        raise unknown("thing to size", key, _CONGESTION_METRICS)
    return kind


class Screen(NamedTuple):
    """What a short simulation showed of the policy that is held, or else of the most cautious one."""

    violated: frozenset[tuple[int, int]] = frozenset()  # (constraint, period)
    excess: float = 0.0  # the largest ratio of a measure to its limit
    is_ample: bool = False


class SizeEvaluator:
    """Screens and scores sizes on request, and remembers the results.

    Attributes:
        current: The problem's own size, or None where the size is a control.
        is_held: Whether one policy serves every size, so that nothing is solved.
        arrivals: The largest mean number of arrivals in an episode at any size so far.
        screens: By size.
        rows: The full results, by size.
        impossible: Why the problem cannot have a size, by size.
        remarks: What qualifies the answer, as the keys of a dict.
    """

    def __init__(
        self,
        problem: BaseProblem,
        key: str,
        policy: Any,
        cost: float,
        runner: VariantRunner,
        episodes: int | None,
        by: str,
    ) -> None:
        self.problem = problem
        self.key = key
        self.kind = capacity_kind(key)
        self.cost = cost
        self._runner = runner
        self._episodes = episodes
        self._by = by
        # Where the servers are the action, a size is the policy that always has so many.
        self._is_control = key in problem.menus
        if self._is_control and policy is not None:
            raise ProblemError(f"here the {key} are the policy; leave this out", "policy")
        self.current: int | None = None if self._is_control else effect(problem, key)[1]
        self._held = None if policy is None else as_policy(policy, problem)
        self.is_held = self._is_control or policy is not None or all(len(menu) == 1 for menu in problem.menus.values())
        self.arrivals = 0.0
        self.screens: dict[int, Screen] = {}
        self.rows: dict[int, SizeRow] = {}
        self.impossible: dict[int, str] = {}
        self.remarks: dict[str, None] = {}

    def screen(self, size: int) -> Screen:
        """A short simulation, which finds the constraints that this size clearly violates."""
        if size not in self.screens:
            self.screens[size] = self._screened(size)
        return self.screens[size]

    def row(self, size: int) -> SizeRow | None:
        """The full result, or None if the problem cannot have this size."""
        if size not in self.rows and (variant := self._variant(size)):
            self.rows[size] = self._scored_row(size, *variant)
        return self.rows.get(size)

    def is_enough(self, size: int) -> bool:
        """Whether this size is shown to meet every constraint."""
        return bool((row := self.row(size)) and row.is_enough)

    def congestion(self, evaluation: Evaluation) -> float:
        """The share of customers to whom a larger size could matter."""
        return sum(evaluation.metrics.get(name, 0.0) for name in _CONGESTION_METRICS[self.kind])

    def _variant(self, size: int) -> tuple[BaseProblem, Policy] | None:
        try:
            if self._is_control:
                return self.problem, open_loop_policy(self.problem, size)
            problem = varied(self.problem, self.key, size)
        except ProblemError as error:
            self.impossible[size] = str(error)
            return None
        if self._held:
            return problem, carried_over(self._held, problem)
        return problem, _cautious_policy(problem, self._runner.policy_class)

    def _screened(self, size: int) -> Screen:
        if not (variant := self._variant(size)):
            return Screen(frozenset([IMPOSSIBLE]), np.inf)
        if not self.problem.constraint_count:
            return Screen()
        result = self._score(*variant, _PILOT_EPISODES, confidence=_SCREEN_CONFIDENCE)
        if result.episodes and not (result.verdict == "violated" and self.congestion(result)):
            result = self._score(*variant, confidence=_SCREEN_CONFIDENCE)
        bounds = [limit._bounds for limit in result._constraints]
        violated = frozenset(
            (index, period)
            for index, each in enumerate(bounds)
            for period in np.flatnonzero(each.lower > each.limits * (1 + 1e-9)).tolist()
        )
        excess = max(float((each.values / np.maximum(each.limits, 1e-12)).max()) for each in bounds)
        return Screen(violated, excess, self.congestion(result) < 1e-12)

    def _scored_row(self, size: int, problem: BaseProblem, policy: Policy) -> SizeRow:
        found = "" if self.is_held else self._solved(problem)
        solution = found if isinstance(found, Solution) else None
        policy = as_policy(solution.policy, problem) if solution else policy
        evaluation = self._score(problem, policy, for_value=True)
        verified = (
            solution
            and solution.verification
            and len(solution.verification._constraints) == len(evaluation._constraints)
        )
        decisive = judged(solution, evaluation) if verified and evaluation.episodes else evaluation
        if decisive.verdict == "undecided":
            decisive = self._decided(problem, policy, evaluation)
        return SizeRow(
            size=size,
            problem=problem,
            policy=policy,
            solution=solution,
            evaluation=evaluation,
            judged=decisive,
            net=evaluation.value - self.cost * size,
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

    def _score(
        self,
        problem: BaseProblem,
        policy: Policy,
        episodes: int | None = None,
        for_value: bool = False,
        **settings: Any,
    ) -> Evaluation:
        """Every size gets common random numbers, so that differences between sizes have little noise."""
        if self._episodes is None:
            usual = policy if self._is_control else self._held or _cautious_policy(self.problem, None)
            self._episodes = in_the_same_time(min(_USUAL_EPISODES, quick_episodes(self.problem, usual)), self._by)
        by = "simulation" if self._by == "corrected" and not for_value else self._by
        evaluation = self._runner.score(problem, policy, episodes or self._episodes, by, **settings)
        self.arrivals = max(self.arrivals, evaluation.metrics.get("arrivals", 0.0))
        return evaluation

    def _decided(self, problem: BaseProblem, policy: Policy, evaluation: Evaluation) -> Evaluation:
        """Simulate more episodes while the verdict is undecided, for as long as that is quick."""
        draws = problem.workload.episode_cost(evaluation.metrics.get("admitted", problem.workload.services))
        affordable = int(float(f"{_MOST_DRAWS_TO_DECIDE / draws:.1g}")) if sampler_of(problem).player(policy) else 0
        while (
            evaluation.verdict == "undecided"
            and evaluation.settled
            and 2 * (evaluation.episodes or np.inf) <= affordable
        ):
            evaluation = self._score(problem, policy, min(_GROWTH * (evaluation.episodes or 0), affordable))
        return evaluation


def _cautious_policy(problem: BaseProblem, policy_class: PolicyClass | None) -> Policy:
    """The fixed action that leaves the system least crowded. Without a `caution_order`, each menu's first entry."""
    if not isinstance(problem, TabularProblem):
        return Schedule(problem, {name: menu[0] for name, menu in problem.menus.items()})
    allowed = policy_class and policy_class.actions
    return CountPolicy.from_actions(problem, next(a for a in problem.caution_order if not allowed or a in allowed))
