"""Everything that a report says about one policy: its evaluation, QPLEX's estimate, and its gain over a baseline."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym._support.time_limits import within
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.budget import quick_episodes
from qdp_gym.harness.evaluate import best_estimator, evaluate, evaluation_of, score, with_control_variates
from qdp_gym.harness.mean_actions import mean_actions
from qdp_gym.harness.solve import solve
from qdp_gym.numerics.round_off import difference
from qdp_gym.policy.base import Policy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.problem.masks import substitutes_under
from qdp_gym.problem.menus import stored_entries
from qdp_gym.problem.tabular import TabularProblem, has_table_of_states, state_observations
from qdp_gym.problem.words import action_word
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.solution import Solution

_TOLERATED_ERROR = 0.01  # of an estimate, relative to the value, before a report warns of it
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain:
    """A policy's value less that of a baseline, on common random numbers.

    The baseline is today's policy or the best single action, as `over` says.
    """

    over: Literal["today", "flat"]
    value: float
    standard_error: float
    interval: tuple[float, float]
    fixed_action_value: Any  # of the flat policy, where it has a single control
    baseline: Evaluation

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        return {name: each for name, each in vars(self).items() if name != "baseline"} | {
            "fixed_value": self.baseline.value
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """A policy with its evaluation, and the solution that it came from if any. `no_gain` says why `gain` is missing."""

    problem: BaseProblem = field(repr=False)
    policy: Policy
    evaluation: Evaluation
    solution: Solution | None = None
    policy_class: PolicyClass | None = None
    gain: Gain | None = None
    no_gain: str = ""

    @property
    def judged(self) -> Evaluation:
        """The evaluation that decides the constraints."""
        return judged(self.solution, self.evaluation)

    @property
    def measured(self) -> Evaluation:
        """The evaluation whose waits and losses are shown. A plan's stand beside its targets, so they must agree."""
        return self.judged if self.problem.is_open_loop else self.evaluation

    @cached_property
    def estimate(self) -> Evaluation | None:
        """QPLEX's estimate, if the policy has one and the evaluation is not itself that estimate."""
        applies = isinstance(self.policy, CountPolicy) and self.problem.engines.qplex
        try:
            return evaluate(self.problem, self.policy, "qplex") if applies and self.evaluation.by != "qplex" else None
        except (TooLargeError, UnsupportedError):
            return None

    @cached_property
    def mean_actions(self) -> dict[str, Floats]:
        """For each control, the mean of its value [period, state]."""
        return mean_actions(self.problem, self.policy, self.evaluation)

    def with_gain(self, today: Any = None, *, seed: int = 0, workers: int | None = None) -> "Assessment":
        """Add the gain over `today`'s policy or, without one, over the best single action that is feasible."""
        if today is None and (needs_no_policy(self.problem) or not self.problem.description.has_money):
            return self
        quick = quick_episodes(self.problem, self.policy, best_estimator(self.problem))
        episodes = min(self.evaluation.episodes or quick, self.problem.workload.default_episodes)
        try:
            baseline = self._best_flat(episodes, seed, workers) if today is None else today
        except UnsupportedError:
            return self
        except (InfeasibleError, ProblemError, TooLargeError) as error:
            return replace(self, no_gain=f"no flat {action_word(self.problem)} to compare with: {error}")
        policies = with_control_variates(self.problem, [self.policy, as_policy(baseline, self.problem)], seed)
        tally = score(self.problem, policies, episodes, seed, workers=workers, executor=None, progress=True)
        ours, theirs = (evaluation_of(self.problem, policies[at], tally, CONFIDENCE, at) for at in (0, 1))
        paired = replace(ours, value=difference(ours.value, theirs.value), standard_error=tally.difference_error(0, 1))
        gain = Gain(
            over="flat" if today is None else "today",
            value=paired.value,
            standard_error=paired.standard_error,
            interval=paired.interval,
            fixed_action_value=_fixed_action_value(self.problem, baseline) if today is None else None,
            baseline=theirs,
        )
        return replace(self, gain=gain)

    def _best_flat(self, episodes: int, seed: int, workers: int | None) -> Any:
        budget: dict[str, Any] = {"episodes": max(2, episodes // 10), "leader_episodes": episodes}
        with within(None):
            found = solve(
                self.problem,
                "best-fixed",
                policy_class=self.policy_class,
                check_log=False,
                seed=seed,
                workers=workers,
                **budget,
            )
        return found.policy


def _fixed_action_value(problem: BaseProblem, flat: Policy) -> Any:
    """The action that the policy takes wherever it is allowed."""
    if not isinstance(problem, TabularProblem):
        return None
    taken = flat.act(state_observations(problem, 0))
    action = (substitutes_under(problem.allowed_actions) == taken[:, None]).sum(axis=0).argmax()
    return stored_entries(problem.action_values)[action]


def assess(
    problem: BaseProblem,
    result: Any,
    evaluation: Evaluation | None = None,
    *,
    policy_class: PolicyClass | None = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Assessment:
    """Assess a solution or a policy. Without its `evaluation`, it gets a short simulation."""
    solution = result if isinstance(result, Solution) else None
    policy = as_policy(solution.policy if solution else result, problem)
    if evaluation is None:
        needs_a_verdict = problem.constraint_count and not (solution and solution.verification)
        by = "simulation" if needs_a_verdict else best_estimator(problem)
        episodes = episodes or quick_episodes(problem, policy, by)
        evaluation = evaluate(problem, policy, by, episodes=episodes, seed=seed, workers=workers)
    elif not _is_of(problem, evaluation):
        raise ProblemError("it is of another problem", "evaluation")
    return Assessment(
        problem=problem, policy=policy, evaluation=evaluation, solution=solution, policy_class=policy_class
    )


def judged(solution: Solution | None, evaluation: Evaluation) -> Evaluation:
    """The evaluation that decides the constraints: the method's verification, unless `evaluation` refutes it."""
    verification = solution.verification if solution else None
    return verification if verification and evaluation.verdict != "violated" else evaluation


def is_far_out(estimate: float, evaluation: Evaluation) -> bool:
    """Whether an estimate is over 1% away from the evaluation's interval."""
    low, high = evaluation.interval
    return not max(estimate - high, low - estimate) <= _TOLERATED_ERROR * abs(evaluation.value) + _ROUNDING


def _is_of(problem: BaseProblem, evaluation: Evaluation) -> bool:
    times, states = evaluation.count_pmf.shape
    same_states = not has_table_of_states(problem) or problem.policy_shape[1] == states
    return (
        same_states and times == problem.horizon + 1 and len(evaluation.service_levels) == len(problem.service_levels)
    )
