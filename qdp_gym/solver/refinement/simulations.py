"""Short simulations for one run, each on fresh random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import Policy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.run import Run
from qdp_gym.simulation.monte_carlo import simulate
from qdp_gym.simulation.tally import Tally

CLEAR = 2.0  # standard errors
FEWEST_EPISODES = 200


@dataclass(eq=False)
class Simulations:
    """Work is in draws, of some nanoseconds each."""

    problem: TabularProblem
    run: Run
    _count: int = field(default=0, init=False)

    def episodes(self, work: float) -> float:
        return work / self.problem.workload.episode_cost()

    def seed(self, episodes: int) -> int:
        """A new one, for so many episodes."""
        self._count, self.run.episodes = self._count + 1, self.run.episodes + episodes
        return derive_seed(self.run.seed, "mending", self._count)

    def play(self, policies: Sequence[Policy], work: float, most: int = 20_000) -> Tally:
        episodes = int(np.clip(self.episodes(work), FEWEST_EPISODES, most))
        return simulate(self.problem, policies, episodes, self.seed(episodes), workers=self.run.workers)
