"""Checking a decision against the log that its problem was fitted from."""

from collections.abc import Callable
from typing import Any

from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.engines import Engine
from qdp_gym.problem.words import notes_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogCheck

# Logs are read in a higher layer, which needs the logs extra, so it is imported only for a problem that has a log.
_OPEN_LOG = Engine("qdp_gym.fitting.replaying.replay:open_log")
_MOST_GROWTH = 4  # the factor on a size beyond which a larger one is not looked for


class LogChecker:
    """The log of one problem, through which decisions are replayed. Whatever prevents a replay is only a note."""

    def __init__(self, problem: BaseProblem, seed: int) -> None:
        self._problem = problem
        self._seed = seed
        self._replayer: Any = None

    def check(self, problem: BaseProblem, policy: Any, prediction: Evaluation | None) -> LogCheck | None:
        """Replay a policy on a variant of the problem. Returns None if the problem was not fitted from a log."""
        if notes_of(self._problem).log is None:
            return None
        try:
            self._replayer = self._replayer or _OPEN_LOG(self._problem, self._seed)
            replay = self._replayer.replay(problem, policy, prediction, progress=False)
        except (ProblemError, TooLargeError) as error:
            return not_checked(str(error))
        return LogCheck(summary=" ".join([*replay.findings, *replay.warnings]), replay=replay)

    def smallest_enough(self, size: int, at_size: Callable[[int], tuple[BaseProblem, Any]]) -> int | None:
        """The smallest size above one that `check` found broken at which the log breaks nothing, by bisection."""
        low, step = size, 1
        try:
            while self._replayer.is_broken(*at_size(low + step)):
                low, step = low + step, 2 * step
                if low > _MOST_GROWTH * size + 10:
                    return None
            high = low + step
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if self._replayer.is_broken(*at_size(middle)) else (low, middle)
        except (ProblemError, TooLargeError):
            return None
        return high


def not_checked(reason: str) -> LogCheck:
    """The note on a decision that could not be replayed."""
    return LogCheck(summary=f"This was not checked against the log: {reason.removesuffix('.')}.")
