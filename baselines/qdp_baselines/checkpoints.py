"""Learning curves for the methods that learn from episodes, and the choice of the policy that they return."""

from typing import Any, NamedTuple

import qdp_gym as qdp

DEFAULT_CHECKPOINTS = 20
_MOST_VERIFIED = 6
_SECOND_LOOK = 5  # times the episodes

# The decorator of every learner.
learner = qdp.supports(
    "cycles",
    "levels",
    "service levels",
    needs=["table of states"],
    because="it learns from each step's reward and broken limits, and a step does not show whether a target is kept",
)


class _Scored(NamedTuple):
    policy: Any
    evaluation: qdp.Evaluation


class Checkpoints:
    """Scores a learner's policies, all on the same episodes of its own stream, and returns the best.

    Those episodes teach it nothing, so they are left out of `run.episodes`. Given `verification_episodes`, the best is
    the one of highest value whose limits are met on that many fresh episodes; otherwise limits are ignored.
    """

    def __init__(
        self, problem: qdp.TabularProblem, run: qdp.Run, episodes: int, verification_episodes: int | None = None
    ) -> None:
        self._problem, self._run, self._episodes = problem, run, episodes
        self._verification_episodes = verification_episodes if problem.service_levels else None
        self._scored: list[_Scored] = []

    def add(self, policy: Any) -> None:
        evaluation = self.simulate(policy, self._episodes, "checkpoints")
        self._run.record(evaluation.value, lambda: policy)
        # Best first, and of equals the latest.
        self._scored = sorted([_Scored(policy, evaluation), *self._scored], key=lambda each: -each.evaluation.value)
        if not self._verification_episodes:
            del self._scored[1:]

    def simulate(self, policy: Any, episodes: int, *stream: str | int) -> qdp.Evaluation:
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
        if not self._verification_episodes:
            policy, evaluation = self._scored[0]
            message = "service levels are ignored" if self._problem.service_levels else ""
            return self._run.finish(policy, evaluation.value, message=message, details=details)
        policy, evaluation = self._verified(self._verification_episodes)
        met = evaluation.verdict == "met"
        message = "" if met else "no checkpoint was shown to meet the limits; train for longer, or lower aim"
        return self._run.finish(
            policy, evaluation.value, converged=met, message=message, verification=evaluation, details=details
        )

    def _verified(self, episodes: int) -> _Scored:
        """Of the checkpoints that look safe, the best few are tried and then the safest of all."""
        safest = min(self._scored, key=_excess)
        hopeful = [each for each in self._scored if _excess(each) <= 0 and each is not safest]
        better = [each for each in hopeful if each.evaluation.value >= safest.evaluation.value]
        tried = []
        for attempt, (policy, _) in enumerate([*better[: _MOST_VERIFIED - 1], safest]):
            tried.append(_Scored(policy, self.simulate(policy, episodes, "verification", attempt)))
            if tried[-1].evaluation.verdict == "undecided" and _excess(tried[-1]) < 0:
                tried[-1] = _Scored(policy, self.simulate(policy, _SECOND_LOOK * episodes, "second look", attempt))
            if tried[-1].evaluation.verdict == "met":
                return tried[-1]
        return min(tried, key=_excess)


def _excess(scored: _Scored) -> float:
    return max(float((level.probabilities - level.limits).max()) for level in scored.evaluation.service_levels)
