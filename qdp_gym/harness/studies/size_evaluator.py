"""One problem at many sizes: a cheap screen of each, or a full trial. Both are kept once made."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.assessment import judged
from qdp_gym.harness.quick import in_the_same_time, quick_episodes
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

IMPOSSIBLE = (-1, 0)  # stands among the broken limits for a size that the problem cannot have

_GLANCE, _USUAL_EPISODES = 200, 20_000
_SCREEN_CONFIDENCE = 0.9999
_GROWTH, _MOST_DRAWS_TO_DECIDE = 8, 2e8  # a few seconds
_PRESSURES = {"servers": ("blocked_share", "waited_share"), "buffer": ("blocked_share",)}


def capacity_kind(key: str) -> str:
    """Whether it is "servers" or "buffer", for a `key` such as "servers" or "first.buffer"."""
    if (kind := str(key).rpartition(".")[2]) not in _PRESSURES:
        raise unknown("thing to size", key, _PRESSURES)
    return kind


class Screen(NamedTuple):
    """Of the policy that is held, or else of the most cautious one."""

    broken: frozenset[tuple[int, int]] = frozenset()  # (limit, period)
    excess: float = 0.0  # the largest ratio of a measure to its limit
    is_ample: bool = False


class SizeEvaluator:
    def __init__(
        self,
        problem: BaseProblem,
        key: str,
        policy: Any,
        cost: float,
        trials: VariantRunner,
        episodes: int | None,
        by: str,
    ) -> None:
        self.problem, self.key, self.kind, self.cost = problem, key, capacity_kind(key), cost
        self._trials, self._episodes, self._by = trials, episodes, by
        # Where the servers are the action, a size is the policy that always has so many.
        self._is_action = key in problem.menus
        if self._is_action and policy is not None:
            raise ProblemError(f"here the {key} are the policy; leave this out", "policy")
        self.current: int | None = None if self._is_action else effect(problem, key)[1]
        self._held = None if policy is None else as_policy(policy, problem)
        self.is_held = self._is_action or policy is not None or all(len(menu) == 1 for menu in problem.menus.values())
        self.arrivals = 0.0  # the most that an episode has had on average
        self.screens: dict[int, Screen] = {}
        self.rows: dict[int, SizeRow] = {}
        self.impossible: dict[int, str] = {}
        self.remarks: dict[str, None] = {}

    def screen(self, size: int) -> Screen:
        if size not in self.screens:
            self.screens[size] = self._screened(size)
        return self.screens[size]

    def row(self, size: int) -> SizeRow | None:
        """None if the problem cannot have this size."""
        if size not in self.rows and (variant := self._variant(size)):
            self.rows[size] = self._tried(size, *variant)
        return self.rows.get(size)

    def is_enough(self, size: int) -> bool:
        return bool((row := self.row(size)) and row.is_enough)

    def pressure(self, evaluation: Evaluation) -> float:
        """The share of customers to whom a larger size could matter."""
        return sum(evaluation.metrics.get(name, 0.0) for name in _PRESSURES[self.kind])

    def _variant(self, size: int) -> tuple[BaseProblem, Policy] | None:
        try:
            if self._is_action:
                return self.problem, open_loop_policy(self.problem, size)
            problem = varied(self.problem, self.key, size)
        except ProblemError as error:
            self.impossible[size] = str(error)
            return None
        if self._held:
            return problem, carried_over(self._held, problem)
        return problem, _cautious_policy(problem, self._trials.policy_class)

    def _screened(self, size: int) -> Screen:
        if not (variant := self._variant(size)):
            return Screen(frozenset([IMPOSSIBLE]), np.inf)
        if not self.problem.constraint_count:
            return Screen()
        result = self._score(*variant, _GLANCE, confidence=_SCREEN_CONFIDENCE)
        if result.episodes and not (result.verdict == "violated" and self.pressure(result)):
            result = self._score(*variant, confidence=_SCREEN_CONFIDENCE)
        standings = [limit._bounds for limit in result._constraints]
        broken = frozenset(
            (index, period)
            for index, each in enumerate(standings)
            for period in np.flatnonzero(each.lower > each.limits * (1 + 1e-9)).tolist()
        )
        excess = max(float((each.values / np.maximum(each.limits, 1e-12)).max()) for each in standings)
        return Screen(broken, excess, self.pressure(result) < 1e-12)

    def _tried(self, size: int, problem: BaseProblem, policy: Policy) -> SizeRow:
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
            return self._trials.solve(problem)
        found = self._trials.solve(as_problem(problem.to_dict() | {"target": targets}))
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
        """Every size gets the same episodes, so that their values differ by little noise."""
        if self._episodes is None:
            usual = policy if self._is_action else self._held or _cautious_policy(self.problem, None)
            self._episodes = in_the_same_time(min(_USUAL_EPISODES, quick_episodes(self.problem, usual)), self._by)
        by = "simulation" if self._by == "corrected" and not for_value else self._by
        evaluation = self._trials.score(problem, policy, episodes or self._episodes, by, **settings)
        self.arrivals = max(self.arrivals, evaluation.metrics.get("arrivals", 0.0))
        return evaluation

    def _decided(self, problem: BaseProblem, policy: Policy, evaluation: Evaluation) -> Evaluation:
        """On more episodes, as long as that is quick and could help."""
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
