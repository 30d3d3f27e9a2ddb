"""`what_if`: a scenario analysis, which solves and scores named changes to a problem side by side."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.assessment import judged
from qdp_gym.harness.budget import quick_episodes
from qdp_gym.harness.evaluate import best_estimator
from qdp_gym.harness.methods import Method
from qdp_gym.harness.studies.variants import VariantRunner, carried_over, over_the_horizon
from qdp_gym.numerics.round_off import denoised, difference
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import needs_no_policy, only_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.changes import Changes, changed
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.results.verdicts import Verdict

AS_IT_IS = "as it is"


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """How one policy performs in one scenario.

    Attributes:
        policy: The policy.
        evaluation: Its `Evaluation`.
        verdict: The worst verdict on any constraint. It may come from the method's longer verification.
        net: The value less the scenario's own cost.
        gain: `net` less the same figure for the problem as it is.
        gain_error: The standard error of `gain`, from paired episodes.
    """

    policy: Any = field(repr=False)
    evaluation: Evaluation
    verdict: Verdict | None
    net: float
    gain: float | None = None
    gain_error: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert the outcome to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        figures = {name: getattr(self.evaluation, name) for name in ("value", "standard_error", "metrics", "settled")}
        figures |= self.evaluation._part_metrics()
        return figures | {name: getattr(self, name) for name in ("verdict", "net", "gain", "gain_error")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """A changed problem, and how it performs when solved again and under the unchanged policy.

    Attributes:
        name: The name that it was given.
        changes: Each change, in words.
        cost: The cost of the changes, over the horizon.
        problem: The changed problem.
        solution: The method's `Solution`, or None if it found no feasible policy or the problem needs no policy.
        resolved: The `Outcome` of that solution's policy. Where no policy is needed, it is the same as `unchanged`.
        unchanged: The `Outcome` of the unchanged policy, or None if it does not fit.
        message: Why an outcome is missing, or the method's own message.
    """

    name: str
    changes: tuple[str, ...]
    cost: float
    problem: BaseProblem = field(repr=False)
    solution: Solution | None = field(default=None, repr=False)
    resolved: Outcome | None = None
    unchanged: Outcome | None = None
    message: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Convert the scenario to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        outcomes = {"resolved": self.resolved, "unchanged": self.unchanged}
        head = {"name": self.name, "changes": list(self.changes), "cost": self.cost, "message": self.message}
        return head | {name: outcome and outcome.to_dict() for name, outcome in outcomes.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class WhatIf:
    """The result of `what_if`. Iterate over its scenarios, or index it by a scenario's name.

    Attributes:
        problem: The problem as it is.
        scenarios: A `Scenario` for that problem, and then one for each scenario that was given.
        episodes: The number of episodes, which all scenarios share.
        policy_class: The class within which each was solved.
    """

    problem: BaseProblem = field(repr=False)
    scenarios: tuple[Scenario, ...]
    episodes: int
    policy_class: PolicyClass | None = None

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def __getitem__(self, name: str) -> Scenario:
        by_name = {scenario.name: scenario for scenario in self.scenarios}
        if name not in by_name:
            raise unknown("scenario", name, by_name)
        return by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        return {"episodes": self.episodes, "scenarios": [scenario.to_dict() for scenario in self.scenarios]}


def what_if(
    problem: ProblemLike,
    scenarios: Mapping[str, Changes],
    method: str | Method = "qdp",
    *,
    policy: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    policy_class: PolicyClass | None = None,
    **options: Any,
) -> WhatIf:
    """Solve each of several scenarios, and score both its own policy and the unchanged policy in it.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        scenarios: The changes of each scenario, by its name. They map the keys of `vary` to settings. A plain number
            replaces a number and multiplies a list, "+1" or "-1" adds to a number, and "-10%" or "x1.2" scales a number
            or a list. The key "cost" gives the scenario's own cost, over the horizon or as a rate such as "20/day".
        method: The method that solves each scenario.
        policy: The unchanged policy; by default, the one that the method finds for the problem as it is. A table
            treats counts beyond its own as its last.
        episodes: The number of episodes on which each policy is scored. The default depends on the size of the problem.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.
        policy_class: A `PolicyClass`, which restricts every policy that is solved for.
        **options: The method's own options.

    Returns:
        A `WhatIf`, which holds the scenarios with their outcomes, all on common random numbers.

    Raises:
        ProblemError: A scenario is not valid. The error names it, and comes before any work.
        TooLargeError: The work would exceed the memory limit.
    """
    problem = as_problem(problem)
    if not (isinstance(scenarios, Mapping) and scenarios) or AS_IT_IS in scenarios:
        raise ProblemError(
            f"expected such as {{'one more': {{'servers': '+1'}}}}, and none named {AS_IT_IS!r}", "scenarios"
        )
    drafts = [_unsolved_scenario(problem, str(name), changes) for name, changes in {AS_IT_IS: {}, **scenarios}.items()]
    held = None if policy is None else as_policy(policy, problem)
    if needs_no_policy(problem):
        held = only_policy(problem)
    running = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    runner = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    solutions = [runner.solve(draft.problem) for draft in drafts]
    if held is None and isinstance(solutions[0], Solution):
        held = as_policy(solutions[0].policy, problem)
    if episodes is None:
        episodes = (
            quick_episodes(problem, held, best_estimator(problem))
            if held
            else min(problem.workload.default_episodes, 10_000)
        )
    first, *others = (_scored(*each, held, runner, episodes) for each in zip(drafts, solutions, strict=True))
    scored = tuple(
        replace(
            each,
            resolved=_with_gain(each.resolved, first.resolved),
            unchanged=_with_gain(each.unchanged, first.unchanged),
        )
        for each in (first, *others)
    )
    return WhatIf(problem=problem, scenarios=scored, episodes=int(episodes), policy_class=policy_class)


def _unsolved_scenario(problem: BaseProblem, name: str, changes: Changes) -> Scenario:
    with naming(f"scenario {name!r:.60}"):
        cost = 0.0
        if isinstance(changes, Mapping):
            cost = over_the_horizon(problem, changes.get("cost", 0))
            changes = {key: given for key, given in changes.items() if key != "cost"}
        variant, words = changed(problem, changes)
        return Scenario(name=name, changes=words, cost=cost, problem=variant)


def _scored(draft: Scenario, found: Solution | str, held: Any, runner: VariantRunner, episodes: int) -> Scenario:
    def outcome(policy: Any, solution: Solution | None = None, known: Outcome | None = None) -> Outcome:
        is_known = known and _acts_alike(policy, known.policy)
        result = known.evaluation if known and is_known else runner.score(draft.problem, policy, episodes, returns=True)
        verdict = judged(solution, result).verdict
        return Outcome(policy=policy, evaluation=result, verdict=verdict, net=difference(result.value, draft.cost))

    solution = found if isinstance(found, Solution) else None
    messages, unchanged = [found if isinstance(found, str) else found.message], None
    try:
        carried = held and carried_over(held, draft.problem)
    except ProblemError as error:
        messages.append(f"the unchanged policy does not fit: {error}")
    else:
        unchanged = outcome(carried) if carried else None
    resolved: Outcome | None
    if needs_no_policy(draft.problem):
        resolved = unchanged or outcome(only_policy(draft.problem))
    else:
        resolved = outcome(solution.policy, solution, unchanged) if solution else None
    return replace(
        draft,
        solution=solution,
        resolved=resolved,
        unchanged=unchanged,
        message="; ".join(filter(None, messages)),
    )


def _acts_alike(one: object, other: object) -> bool:
    if isinstance(one, CountPolicy) and isinstance(other, CountPolicy):
        return np.array_equal(one.probabilities, other.probabilities)
    return one is other


def _with_gain(outcome: Outcome | None, base: Outcome | None) -> Outcome | None:
    if outcome is None or base is None:
        return outcome
    differences: Floats = np.subtract(outcome.evaluation.returns, base.evaluation.returns)  # type: ignore[arg-type]
    error = float(differences.std(ddof=1) / np.sqrt(len(differences)))
    return replace(outcome, gain=difference(outcome.net, base.net), gain_error=denoised(error, outcome.net, base.net))
