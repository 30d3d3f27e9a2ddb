"""Checking a decision against the log that its problem was fitted from."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym._support.time_limits import INTERRUPT_CAUGHT, is_inside_time_limit
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.engines import Engine
from qdp_gym.problem.words import notes_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogCheck

Decision = tuple[BaseProblem, Any]  # a problem at some size, and its policy

# Logs are read in a higher layer, which needs the logs extra, so it is imported only for a problem that has a log.
_OPEN_LOG = Engine("qdp_gym.fitting.replaying.replay:open_log")
_MOST_GROWTH = 4  # the factor on a size beyond which a larger one is not looked for


def has_log(problem: BaseProblem) -> bool:
    """Whether the problem was fitted from a log, which may no longer be at hand."""
    return notes_of(problem).log is not None


def check_against_log(
    problem: BaseProblem,
    policy: Any,
    prediction: Evaluation | None,
    seed: int,
    size: int = 0,
    at_size: Callable[[int], Decision] | None = None,
) -> LogCheck:
    """Replay a policy on the log of its problem. Whatever prevents that is only a note.

    If the problem has this `size`, and `at_size` gives the decision at another, a larger size is looked for when the
    log breaks a constraint.
    """
    try:
        replayer = _OPEN_LOG(problem, seed)
        replay = replayer.replay(problem, policy, prediction, progress=False)
        needed = None
        if at_size and replay.is_broken:
            needed = _smallest_enough(lambda larger: replayer.is_broken(*at_size(larger)), size)
    except (ProblemError, TooLargeError) as error:
        return not_checked(str(error))
    except KeyboardInterrupt:
        if is_inside_time_limit():
            raise
        INTERRUPT_CAUGHT.set()
        return not_checked("it was cut short by Ctrl-C")
    return LogCheck(summary=" ".join([*replay.findings, *replay.warnings]), replay=replay, needed=needed)


def not_checked(reason: str) -> LogCheck:
    """The note on a decision that could not be replayed."""
    return LogCheck(summary=f"This was not checked against the log: {reason.removesuffix('.')}.")


def _smallest_enough(is_broken: Callable[[int], bool], too_small: int) -> int | None:
    """The smallest larger size that breaks nothing, by bisection. Returns None if no likely size is enough."""

    def outcome(size: int) -> bool | None:
        try:
            return is_broken(size)
        except (ProblemError, TooLargeError):  # the problem cannot be so large
            return None

    sizes = range(too_small + 1, _MOST_GROWTH * max(too_small, 25))
    first = bisect_left(sizes, True, key=lambda size: not outcome(size))
    return next((size for size in sizes[first : first + 1] if outcome(size) is False), None)
