"""How long each size is simulated. All sizes get common random numbers, so that their differences have little noise."""

import math
from typing import Any

import numpy as np
from typing_extensions import override

from qdp_gym.harness.budget import in_the_same_time, quick_episodes
from qdp_gym.harness.evaluate import score
from qdp_gym.harness.studies.variants import VariantRunner
from qdp_gym.numerics.round_numbers import to_one_figure
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.simulation.sampler import sampler_of

_PILOT_EPISODES = 200  # enough to reject a size that is far too small
_USUAL_EPISODES = 20_000  # the most for each size, by default
_SCREEN_CONFIDENCE = 0.9999  # high, as a size that screening rejects is not looked at again
_GROWTH = 8  # the factor on the episodes while a verdict is undecided
_MOST_DRAWS_TO_DECIDE = 2e8  # a few seconds

# For a network, whose simulator takes about 50 nanoseconds for a visit to a station.
_USUAL_VISITS = 2e6
_MOST_VISITS_TO_DECIDE = 5e7
_FEWEST_EPISODES = 100
_PILOT_DIVISOR = 8  # a pilot has this fraction of the episodes


class SizeScorer:
    """Simulates the variants of a problem. `usual` is a policy by which to judge the work, or None for the first seen.

    Attributes:
        arrivals: The largest mean number of arrivals in an episode at any size so far.
    """

    def __init__(
        self, problem: BaseProblem, usual: Policy | None, runner: VariantRunner, episodes: int | None, by: str
    ) -> None:
        self.arrivals = 0.0
        self._problem = problem
        self._usual = usual
        self._runner = runner
        self._episodes = episodes
        self._chooses_episodes = episodes is None
        self._by = by
        self._by_for_verdicts = "simulation" if by == "corrected" else by  # control variates help only the value

    def pilot(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        """A very short simulation, which rejects a size that is far too small."""
        return self._evaluated(problem, policy, _PILOT_EPISODES, self._by_for_verdicts, confidence=_SCREEN_CONFIDENCE)

    def screen(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        """A simulation of the usual length, at a high confidence."""
        episodes = self._usual_episodes(policy)
        return self._evaluated(problem, policy, episodes, self._by_for_verdicts, confidence=_SCREEN_CONFIDENCE)

    def score(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        """The evaluation that is reported."""
        return self._evaluated(problem, policy, self._usual_episodes(policy), self._by)

    def decided(self, problem: BaseProblem, policy: Policy, evaluation: Evaluation) -> Evaluation:
        """Simulate more episodes while the verdict is undecided, for as long as that is quick."""
        most = int(to_one_figure(self._affordable(problem, evaluation))) if sampler_of(problem).player(policy) else 0
        tally = None
        while evaluation.verdict == "undecided" and evaluation.settled and 2 * (evaluation.episodes or np.inf) <= most:
            episodes = min(_GROWTH * (evaluation.episodes or 0), most)
            tally = score(problem, [policy], episodes, earlier=tally, **self._runner.running)
            evaluation = self._noted(tally.evaluation(problem, CONFIDENCE))
        return evaluation

    def _affordable(self, problem: BaseProblem, evaluation: Evaluation) -> float:
        workload = problem.workload
        return _MOST_DRAWS_TO_DECIDE / workload.episode_cost(evaluation.metrics.get("admitted", workload.services))

    def _usual_episodes(self, policy: Policy) -> int:
        if self._episodes is None:
            self._episodes = self._default_episodes(self._usual or policy)
        return self._episodes

    def _default_episodes(self, policy: Policy) -> int:
        return in_the_same_time(min(_USUAL_EPISODES, quick_episodes(self._problem, policy)), self._by)

    def _evaluated(self, problem: BaseProblem, policy: Policy, episodes: int, by: str, **settings: Any) -> Evaluation:
        return self._noted(self._runner.score(problem, policy, episodes, by, **settings))

    def _noted(self, evaluation: Evaluation) -> Evaluation:
        self.arrivals = max(self.arrivals, evaluation.metrics.get("arrivals", 0.0))
        return evaluation


class NetworkScorer(SizeScorer):
    """Scores a network, which costs more to simulate and has more sizes to screen.

    Choosing a warm-up would take most of a screen's time, so screens of a repeating cycle have a fixed one. If that is
    too short it understates congestion, and a size that it lets through is still scored in full.
    """

    @override
    def pilot(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        return self._screened(problem, policy, max(self._usual_episodes(policy) // _PILOT_DIVISOR, 2))

    @override
    def screen(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        return self._screened(problem, policy, self._usual_episodes(policy))

    @override
    def score(self, problem: BaseProblem, policy: Policy) -> Evaluation:
        """An overloaded size is slow to simulate, so it gets only a few episodes if those show that it fails."""
        few = problem.workload.default_episodes
        if self._chooses_episodes and _GROWTH * few <= self._usual_episodes(policy):
            evaluation = self._evaluated(problem, policy, few, self._by)
            if evaluation.verdict == "violated" or not evaluation.settled:
                return evaluation
        return super().score(problem, policy)

    @property
    def _warm_up(self) -> int:
        """In cycles."""
        problem = self._problem
        return max(1, math.ceil(2 * problem.workload.relaxation_time / problem.horizon)) if problem.cycles > 1 else 0

    def _screened(self, problem: BaseProblem, policy: Policy, episodes: int) -> Evaluation:
        tally = score(problem, [policy], episodes, warm_up=self._warm_up, **self._runner.running)
        return self._noted(tally.evaluation(problem, _SCREEN_CONFIDENCE))

    @override
    def _affordable(self, problem: BaseProblem, evaluation: Evaluation) -> float:
        return _MOST_VISITS_TO_DECIDE / problem.workload.episode_cost(cycles=1 + evaluation.warm_up // problem.horizon)

    @override
    def _default_episodes(self, policy: Policy) -> int:
        # Not the problem's own default, which is small if it is overloaded at its present size.
        episodes = _USUAL_VISITS / self._problem.workload.episode_cost(cycles=1 + self._warm_up)
        most = _USUAL_EPISODES if sampler_of(self._problem).player(policy) else super()._default_episodes(policy)
        return min(most, max(int(to_one_figure(episodes)), _FEWEST_EPISODES))
