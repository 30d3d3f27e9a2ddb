"""Simulation for a method with constraints, in any family: samples to learn from, and fresh ones to verify on.

Attempt j at verification may be wrong with probability (1 - confidence) / (j (j + 1)). Those sum to 1 - confidence, so
however many attempts are made, the chance of ever passing a policy that violates a constraint is no more than that.
"""

from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.simulation.monte_carlo import simulate


class Verifier:
    """Simulates policies for one run, each time on new random numbers, and counts the `attempts` at verification."""

    def __init__(self, problem: BaseProblem, run: Run, confidence: float, stream: str = "verification") -> None:
        self.confidence = confidence
        self.attempts = 0
        self._problem = problem
        self._run = run
        self._stream = stream
        self._samples = 0

    @property
    def next_risk(self) -> float:
        """The probability with which the next attempt may be wrong, over all constraints together."""
        return (1 - self.confidence) / ((self.attempts + 1) * (self.attempts + 2))

    def sample(self, policy: Policy, episodes: int) -> Evaluation:
        """Simulate a policy in order to learn from it. The verdict carries no guarantee."""
        self._samples += 1
        return self._simulate(policy, episodes, ("correction", self._samples), 1 - self.confidence)

    def verify(self, policy: Policy, episodes: int) -> Evaluation:
        """Make the next attempt at verification."""
        risk = self.next_risk
        self.attempts += 1
        return self._simulate(policy, episodes, (self._stream, self.attempts), risk)

    def _simulate(self, policy: Policy, episodes: int, stream: tuple[str, int], risk: float) -> Evaluation:
        run = self._run
        seed = derive_seed(run.seed, *stream)
        run.episodes += episodes
        tally = simulate(
            self._problem, [policy], episodes, seed, workers=run.workers, executor=run.executor, progress=run.progress
        )
        return tally.evaluation(self._problem, 1 - risk)
