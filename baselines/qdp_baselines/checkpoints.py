"""Learning curves for the methods that learn from episodes, and the choice of the policy that they return."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import qdp_gym as qdp
from qdp_baselines.selection import excess

_Method = TypeVar("_Method", bound=Callable[..., qdp.Solution])

DEFAULT_CHECKPOINTS = 20
_MOST_VERIFIED = 6  # checkpoints that are put to verification
_RETRY_FACTOR = 5  # times the episodes, where a verification is undecided


def learner(*families: str, needs: str) -> Callable[[_Method], _Method]:
    """The decorator of a learner, which may be confined to some `families`."""
    because = {"targets": "it learns from each step's reward and violations, and no step shows whether a target is met"}
    return qdp.supports(*families, "cycles", "levels", "service levels", needs=[needs], because=because)


class _Scored(NamedTuple):
    policy: Any
    evaluation: qdp.Evaluation


class Checkpoints:
    """Scores a learner's policies, all on the same episodes of its own stream, and returns the best.

    Those episodes are not used for training, so they are left out of `run.episodes`. Given `verification_episodes`, the
    best policy is the one of highest value whose service levels are met on that many fresh episodes. Otherwise service
    levels are ignored.
    """

    def __init__(
        self, problem: qdp.BaseProblem, run: qdp.Run, episodes: int, verification_episodes: int | None = None
    ) -> None:
        self._problem, self._run, self._episodes = problem, run, episodes
        self._verification_episodes = verification_episodes if problem.service_levels else None
        self._scored: list[_Scored] = []

    def add(self, policy: Any) -> None:
        """Score the learner's current policy, and record it as a point of the learning curve."""
        evaluation = self.simulate(policy, self._episodes, "checkpoints")
        self._run.record(evaluation.value, lambda: policy)
        # Best first, and of equals the latest.
        self._scored = sorted([_Scored(policy, evaluation), *self._scored], key=lambda each: -each.evaluation.value)
        if not self._verification_episodes:
            del self._scored[1:]

    def simulate(self, policy: Any, episodes: int, *stream: str | int) -> qdp.Evaluation:
        """Evaluate a policy on the random numbers that the names in `stream` select."""
        run = self._run
        return qdp.evaluate(
            self._problem,
            policy,
            episodes=episodes,
            seed=qdp.derive_seed(run.seed, *stream),
            workers=run.workers,
            executor=run.executor,
            progress=False,
        )

    def finish(self, **details: Any) -> qdp.Solution:
        """The solution of the best checkpoint, with these `details`."""
        if not self._verification_episodes:
            policy, evaluation = self._scored[0]
            message = "service levels are ignored" if self._problem.service_levels else ""
            return self._run.finish(policy, evaluation.value, message=message, details=details)
        policy, evaluation = self._verified(self._verification_episodes)
        met = evaluation.verdict == "met"
        message = "" if met else "no checkpoint was shown to meet the service levels; train for longer, or lower aim"
        return self._run.finish(
            policy, evaluation.value, converged=met, message=message, verification=evaluation, details=details
        )

    def _verified(self, episodes: int) -> _Scored:
        """Verify the best few checkpoints that seem feasible, and then the one with the most slack."""
        safest = min(self._scored, key=_excess)
        feasible = [each for each in self._scored if _excess(each) <= 0 and each is not safest]
        better = [each for each in feasible if each.evaluation.value >= safest.evaluation.value]
        tried = []
        for attempt, (policy, _) in enumerate([*better[: _MOST_VERIFIED - 1], safest]):
            tried.append(_Scored(policy, self.simulate(policy, episodes, "verification", attempt)))
            if tried[-1].evaluation.verdict == "undecided" and _excess(tried[-1]) < 0:
                tried[-1] = _Scored(policy, self.simulate(policy, _RETRY_FACTOR * episodes, "second look", attempt))
            if tried[-1].evaluation.verdict == "met":
                return tried[-1]
        return min(tried, key=_excess)


def _excess(scored: _Scored) -> float:
    return excess(scored.evaluation)
