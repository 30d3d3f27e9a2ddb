"""Simulation for the constrained method: samples to learn from, and fresh ones to verify on.

Attempt j at verification may be wrong with probability (1 - confidence) / (j (j + 1)). Those sum to 1 - confidence, so
however many attempts are made, the chance of ever passing a policy that breaks a limit is no more than that.
"""

from statistics import NormalDist

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.problem import Problem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.service_levels import binomial_bounds
from qdp_gym.simulation.monte_carlo import simulate

_DRAWS = 1.6e9  # in one verification, at most: some ten seconds of one core
_FEWEST_EPISODES = 20_000
_AFFORDABLE_LOSS = 3e-4  # of the value, to the margin that verification needs
_WIDEST_MARGIN = 0.1  # of the limit, unless the budget allows no better
_LOWEST_TARGET = 0.3  # of the limit
_ROOM_TO_PASS = 4.5  # standard errors of the verification, for its own noise and for that of the correction


class Verifier:
    def __init__(self, problem: Problem, run: Run, confidence: float, episodes: int | None) -> None:
        self._problem, self._run, self._risk, self._requested = problem, run, 1 - confidence, episodes
        self.confidence, self._limits = confidence, problem.limits
        self._margin = NormalDist().inv_cdf(1 - self._risk / 2 / self._limits.size) + _ROOM_TO_PASS
        self._samples = self.attempts = 0
        self.episodes = episodes or _FEWEST_EPISODES

    def plan(self, loss_per_margin: float, admissions: float) -> None:
        """Size the verification. `loss_per_margin` is the share of the value lost per share taken off the limits."""
        if self._requested is None:
            problem, limit = self._problem, max(float(self._limits.min()), 1e-12)
            share = min(_AFFORDABLE_LOSS / max(loss_per_margin, 1e-12), _WIDEST_MARGIN)
            wanted = (self._margin / share) ** 2 * (1 - limit) / limit
            budget = _DRAWS / (problem.cycles * (problem.horizon + admissions) + problem.start.present)
            self.episodes = max(_FEWEST_EPISODES, int(float(f"{min(wanted, budget):.2g}")))

    def targets(self) -> Floats:
        """The true probabilities with which a policy is likely to pass."""
        errors = np.sqrt(self._limits * (1 - self._limits) / self.episodes)
        return np.asarray(np.maximum(self._limits - self._margin * errors, _LOWEST_TARGET * self._limits))

    def failing(self, verification: Evaluation) -> Bools:
        """The limits that were not shown to be met, but for those too small to show, unless they are broken."""
        lower, upper = np.moveaxis(np.array([level.intervals for level in verification.service_levels]), -1, 0)
        least_bound = binomial_bounds(np.zeros(1), self.episodes, self._attempt_risk() / self._limits.size)[0, 1]
        return np.asarray((lower > self._limits) | ((upper > self._limits) & (least_bound <= self._limits)))

    def sample(self, policy: CountPolicy, episodes: int) -> Evaluation:
        self._samples += 1
        return self._simulate(policy, episodes, derive_seed(self._run.seed, "correction", self._samples), self._risk)

    def verify(self, policy: CountPolicy) -> Evaluation:
        self.attempts += 1
        seed = derive_seed(self._run.seed, "verification", self.attempts)
        return self._simulate(policy, self.episodes, seed, self._attempt_risk())

    def _attempt_risk(self) -> float:
        return self._risk / (self.attempts * (self.attempts + 1))

    def _simulate(self, policy: CountPolicy, episodes: int, seed: int, risk: float) -> Evaluation:
        run = self._run
        run.episodes += episodes
        tally = simulate(
            self._problem, [policy], episodes, seed, workers=run.workers, executor=run.executor, progress=run.progress
        )
        return tally.evaluation(self._problem, 1 - risk)


def probabilities_of(evaluation: Evaluation) -> Floats:
    """[level, t = 1..T]."""
    return np.array([level.probabilities for level in evaluation.service_levels])
