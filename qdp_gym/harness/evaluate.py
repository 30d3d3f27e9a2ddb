"""`evaluate`: the value of a policy, and whether it meets the constraints."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, Literal

from qdp_gym._support.errors import ProblemError, TooLargeError, require_whole, unknown
from qdp_gym._support.seeds import derive_seed
from qdp_gym.harness.adapters import as_policy, require_only_counts
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.schedule import only_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import require_support
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.evaluation import CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE, Evaluation
from qdp_gym.simulation.monte_carlo import simulate
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.control_variates import corrected, is_worthwhile
from qdp_gym.solver.control_variates import evaluation_of as evaluation_of
from qdp_gym.solver.model import model_of

_MOST_EPISODES = 10**12
_NEGLIGIBLE_IN_AN_ESTIMATE = 1e-18


def evaluate(
    problem: ProblemLike,
    policy: Any = None,
    by: Literal["simulation", "corrected", "qplex", "exact"] = "simulation",
    *,
    episodes: int | None = None,
    seed: int = 0,
    information: Information | None = None,
    confidence: float = CONFIDENCE,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    returns: bool = False,
) -> Evaluation:
    """Score a policy on a problem.

    A simulation depends only on `seed` and `episodes`. Policies that share those are simulated on common random
    numbers, so their difference is known more precisely than either value.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        policy: A policy of this package or the path of its file; a flat price or quota, a tariff, or a value for each
            control by name; a function from observations [N, width] to actions [N]; or an object with such an `act`, or
            with Stable-Baselines3's `predict`. A problem that leaves nothing to choose, such as a network without
            controls, needs none.
        by: How to evaluate. "simulation" is plain Monte Carlo. "corrected" adds a control variate from a value
            function, which removes most of the variance of the value and adds no bias. "qplex" is the QPLEX
            approximation, which is immediate but has an unknown error, for policies that see only the count. "exact"
            solves the Markov chain of a small problem.
        episodes: The number of episodes to simulate. The default is 100,000, or fewer for a very large problem.
        information: What to show a policy that does not declare its own: "remaining" (the default) or "elapsed"
            service times, or only the "count".
        confidence: The confidence level of intervals and verdicts.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.
        returns: Whether to keep each episode's return. "corrected" returns have the value as their mean, but are not
            what the episodes earned. A `QplexModel` whose rewards are expectations warns that its returns can
            understate risk.

    Returns:
        An `Evaluation`: the value with its standard error, the other measures, and a verdict on each constraint.

    Raises:
        ProblemError: The input is not valid, the policy does not fit, or the problem or policy does not allow `by`.
        TooLargeError: The work would exceed the memory limit.
    """
    problem = as_problem(problem)
    policy = only_policy(problem) if policy is None else as_policy(policy, problem, information)
    checked_confidence(confidence)
    if by in ("simulation", "corrected"):
        episodes = checked_episodes(problem.workload.default_episodes if episodes is None else episodes)
        if by == "corrected":
            require_support(corrected, 'by="corrected"', problem)
            policy = corrected(problem, policy, seed)
        elif returns and problem.description.caveat_on_returns:
            warnings.warn(problem.description.caveat_on_returns, stacklevel=2)
        tally = score(
            problem, [policy], episodes, seed, workers=workers, executor=executor, progress=progress, returns=returns
        )
        return evaluation_of(problem, policy, tally, confidence)
    if returns:
        raise ProblemError('only a simulation has episodes; leave this out, or use by="simulation"', "returns")
    if by == "qplex":
        model = model_of(problem, _NEGLIGIBLE_IN_AN_ESTIMATE)
        require_only_counts(policy, "QPLEX")
        return model.estimate(model.table_of(policy))
    if by == "exact":
        from qdp_gym.exact.scoring import evaluate_exactly

        return evaluate_exactly(problem, policy, policy.information)
    raise unknown("way to evaluate", by, ("simulation", "corrected", "qplex", "exact"))


def score(
    problem: BaseProblem,
    policies: Sequence[Policy],
    episodes: int,
    seed: int,
    *,
    workers: int | None,
    executor: Executor | None,
    progress: bool,
    returns: bool = False,
    warm_up: int | None = None,
    earlier: Tally | None = None,
) -> Tally:
    """Simulate policies from `as_policy` together, on the scoring stream, which no method sees."""
    episodes, stream = checked_episodes(episodes), derive_seed(seed, "scoring")
    return simulate(
        problem,
        policies,
        episodes,
        stream,
        workers=workers,
        executor=executor,
        progress=progress,
        returns=returns,
        warm_up=warm_up,
        earlier=earlier,
    )


def best_estimator(problem: BaseProblem) -> Literal["simulation", "corrected"]:
    """The estimator to use where only the value matters: control variates, unless they are unavailable or slow."""
    return "corrected" if is_worthwhile(problem) else "simulation"


def with_control_variates(problem: BaseProblem, policies: Sequence[Policy], seed: int) -> list[Policy]:
    """What to `score` in place of the policies for `best_estimator`. `evaluation_of` reads the resulting tally."""
    return [corrected(problem, each, seed) if best_estimator(problem) == "corrected" else each for each in policies]


def checked_confidence(confidence: object) -> float:
    """A user's confidence level, which must be within the range that intervals are computed for."""
    if not (isinstance(confidence, float) and LEAST_CONFIDENCE <= confidence <= MOST_CONFIDENCE):
        reason = f"must be a number from {LEAST_CONFIDENCE} to {MOST_CONFIDENCE}, got {confidence!r}"
        raise ProblemError(reason, "confidence")
    return confidence


def checked_episodes(episodes: object) -> int:
    """A user's number of episodes, as an integer that is neither too small nor too large."""
    if (number := require_whole("episodes", episodes, 2)) > _MOST_EPISODES:
        raise TooLargeError(f"episodes: must be at most {_MOST_EPISODES:.0e}, got {episodes}")
    return number
