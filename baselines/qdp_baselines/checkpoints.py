"""Learning curves for the methods that learn from episodes."""

from typing import Any

import qdp_gym as qdp

DEFAULT_CHECKPOINTS = 20


class Checkpoints:
    """Scores a learner's policies, all on the same episodes of its own stream, and keeps the best.

    Those episodes teach it nothing, so they are left out of `run.episodes`.
    """

    def __init__(self, problem: qdp.Problem, run: qdp.Run, episodes: int) -> None:
        self._problem, self._run, self._episodes = problem, run, episodes
        self._best: tuple[Any, float] = None, float("-inf")

    def add(self, policy: Any) -> None:
        run = self._run
        value = qdp.evaluate(
            self._problem,
            policy,
            episodes=self._episodes,
            seed=qdp.derive_seed(run.seed, "checkpoints"),
            workers=run.workers,
            executor=run.executor,
            progress=False,
        ).value
        run.record(value, lambda: policy)
        if value >= self._best[1]:
            self._best = policy, value

    def finish(self, **details: Any) -> qdp.Solution:
        message = "service levels are ignored" if self._problem.service_levels else ""
        return self._run.finish(*self._best, message=message, details=details)
