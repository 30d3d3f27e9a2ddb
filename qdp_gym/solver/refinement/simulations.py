"""Short simulations for one run, each on fresh random numbers."""

from collections.abc import Sequence
from typing import Generic

import numpy as np
from typing_extensions import TypeVar

from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.run import Run
from qdp_gym.simulation.monte_carlo import simulate
from qdp_gym.simulation.tally import Tally

SIGNIFICANT = 2.0  # standard errors
FEWEST_EPISODES = 200

_Problem = TypeVar("_Problem", bound=BaseProblem, default=TabularProblem)


class Simulations(Generic[_Problem]):
    """Gives each simulation of `problem` a new seed, and adds its episodes to those of the run."""

    def __init__(self, problem: _Problem, run: Run) -> None:
        self.problem = problem
        self._run = run
        self._count = 0

    def seed(self, episodes: int) -> int:
        """A new seed, for a simulation of so many episodes."""
        self._count += 1
        self._run.episodes += episodes
        return derive_seed(self._run.seed, "mending", self._count)

    def play(self, policies: Sequence[Policy], work: float, most_episodes: int = 20_000) -> Tally:
        """Simulate policies on common random numbers, with about `work` random draws for each."""
        episodes = int(np.clip(work / self.problem.workload.episode_cost(), FEWEST_EPISODES, most_episodes))
        return self.sample(policies, episodes)

    def sample(self, policies: Sequence[Policy], episodes: int, returns: bool = False) -> Tally:
        """Simulate policies on the same `episodes`. With `returns`, the tally keeps the return of each."""
        seed = self.seed(episodes)
        return simulate(self.problem, policies, episodes, seed, workers=self._run.workers, returns=returns)
