"""`solve`: the entry point to every method, which checks its options and enforces its time limit."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym._support.options import checked_options, option_defaults
from qdp_gym._support.parallel import worker_count
from qdp_gym._support.time_limits import INTERRUPT_CAUGHT, OutOfTime, check_time, is_inside_time_limit, within
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.log_check import check_against_log, has_log
from qdp_gym.harness.methods import Method, find_method
from qdp_gym.numerics.round_numbers import to_one_figure
from qdp_gym.policy.classes import PolicyClass, check_policy_class
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import require_support
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.evaluation import CONFIDENCE
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Iterate, Solution
from qdp_gym.simulation.sampler import sampler_of
from qdp_gym.solver.constrained.verification import Verifier

# The simulation that judges a policy after an interruption.
_QUICK_DRAWS = 1e8  # about half a second
_FEWEST_EPISODES = 100
_MOST_EPISODES = 10**6
_STEPPING_SLOWDOWN = 50  # of a policy that is stepped from Python, against one that a kernel plays


def solve(
    problem: ProblemLike,
    method: str | Method = "qdp",
    *,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    callback: Callable[[Iterate], object] | None = None,
    policy_class: PolicyClass | None = None,
    time_limit: float | None = None,
    check_log: bool = True,
    **options: Any,
) -> Solution:
    """Find a policy for a problem.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        method: A name from `list_methods`, or a function of your own (see `Run`).
        seed: The seed of a method that samples. Training, verification and evaluation never share random numbers, even
            if their seeds are equal.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: A `concurrent.futures` executor that simulates in place of those threads. It does not change the
            result either.
        progress: Whether long work shows its progress on standard error: as a bar at a terminal, and otherwise as a
            line every 30 seconds.
        callback: A function that is called with each `Iterate` of the method.
        policy_class: A `PolicyClass`, which restricts the search to simpler policies.
        time_limit: The seconds after which the best policy so far is returned, with `converged` false and with the
            value and verdict of a short simulation. Building the problem's tables counts, and compilation does not.
            Ctrl-C has the same effect.
        check_log: Whether a staffing plan is also replayed on the log that the problem was fitted from.
        **options: The method's own options. An unknown one is an error.

    Returns:
        A `Solution`, which holds the policy, the method's estimate of its value, and how it was found. The policy of
        "qdp" is deterministic unless you pass `randomized=True`, and has a sensible action even for counts that it
        never reaches.

    Raises:
        ProblemError: The input is not valid, or the method does not support the problem.
        TooLargeError: The work would exceed the memory limit, or the time limit passed before there was any policy.
        InfeasibleError: No policy was found that meets the constraints.
    """
    problem = as_problem(problem)
    function = method if callable(method) else find_method(str(method))
    if time_limit is not None and "time_limit" in option_defaults(function):  # the method enforces the limit itself
        options, time_limit = options | {"time_limit": time_limit}, None
    if time_limit is not None and not ((seconds := as_floats(time_limit, "time_limit")).ndim == 0 and seconds > 0):
        raise ProblemError(f"must be a positive number of seconds, got {time_limit!r}", "time_limit")
    options = checked_options(function, options)
    check_policy_class(policy_class, problem)
    run = Run(
        method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__),
        seed=seed,
        workers=worker_count(workers),
        executor=executor,
        progress=progress,
        callback=callback,
        policy_class=policy_class,
    )
    require_support(function, run.method, problem)
    try:
        with within(time_limit):
            solution = function(problem, run, **options)
    except KeyboardInterrupt as interruption:
        check_time()  # if the limit that has passed is that of an enclosing call, pass the interruption on
        timed_out = isinstance(interruption, OutOfTime)
        if not timed_out:
            if is_inside_time_limit():
                raise
            INTERRUPT_CAUGHT.set()  # before the policy is built, which can take a second or two
        if (policy := run._so_far()) is None:
            if timed_out:
                raise TooLargeError(
                    f"{run.method} had found no policy after {time_limit:g} s; raise time_limit"
                ) from None
            raise
        return _interrupted_solution(
            problem, run, policy, f"at the time limit of {time_limit:g} s" if timed_out else "by Ctrl-C"
        )
    if not isinstance(solution, Solution):
        raise ProblemError(f"the method {run.method} must return run.finish(policy, value); got {solution!r:.60}")
    if check_log and problem.is_open_loop and has_log(problem):
        return _with_log_check(problem, solution, seed)
    return solution


def _with_log_check(problem: BaseProblem, solution: Solution, seed: int) -> Solution:
    check = check_against_log(problem, solution.policy, solution.verification, seed)
    remarks = [solution.message, "the log breaks a target under this plan" if check.is_broken else ""]
    return replace(solution, log_check=check, message="; ".join(filter(None, remarks)))


def _interrupted_solution(problem: BaseProblem, run: Run, policy: Any, cause: str) -> Solution:
    playable = as_policy(policy, problem)
    slowness = 1 if sampler_of(problem).player(playable) else _STEPPING_SLOWDOWN
    run.executor = None
    run.progress = False
    verifier = Verifier(problem, run, CONFIDENCE, "cut short")
    cycles = problem.cycles
    if problem.cycles > 1:  # long services can need a warm-up of far more cycles than an episode has
        cycles = max(cycles, 1 + verifier.sample(playable, _FEWEST_EPISODES).warm_up // problem.horizon)
    affordable = _QUICK_DRAWS / slowness / problem.workload.episode_cost(cycles=cycles)
    check = verifier.verify(playable, int(to_one_figure(np.clip(affordable, _FEWEST_EPISODES, _MOST_EPISODES))))
    message = f"cut short {cause}; this is the best policy so far"
    return run.finish(
        policy, check.value, converged=False, message=message, verification=check if check.verdict else None
    )
