"""Episodes stepped together from Python."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compiled import direct
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import as_actions
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.problem.loading import ProblemLike, load_problem
from qdp_gym.problem.start import Start
from qdp_gym.simulation import kernels
from qdp_gym.simulation.sampler import COUNTED, dynamics_of, new_batch, opening_of

Observations = NDArray[np.float32]

_reset, _observe, _step = direct(kernels.reset), direct(kernels.observe), direct(kernels.step)


@dataclass(frozen=True, eq=False)
class Transitions:
    """What one period did to each episode. `flows` has admitted, blocked, departed, urgent_blocked and declined."""

    observations: Observations  # [episode, width], after the period
    rewards: Floats
    revenue: Floats
    flows: Mapping[str, Ints]
    terminated: bool


class Simulator:
    """`episodes` independent episodes that move in step. Each `reset` begins that many new ones.

    An episode of a repeating problem runs through all its cycles, and t is the period within the cycle.
    """

    def __init__(
        self, problem: ProblemLike, episodes: int = 1, *, information: Information = "remaining", seed: int = 0
    ) -> None:
        self.problem = load_problem(problem)
        self.episodes = require_whole("episodes", episodes, 1)
        self.information = as_information(information)
        self._dynamics = dynamics_of(self.problem)
        self._opening = opening_of(self.problem, self.problem.start, self.information)
        self._batch = new_batch(self.problem, self.information, self.episodes)
        self._shape = (self.episodes, observation_width(self.problem, self.information))
        self._horizon = self.problem.horizon
        self._now = self._end = self.problem.horizon * self.problem.cycles
        self._seed(seed)

    @property
    def running(self) -> bool:
        """Whether the episodes have begun and not ended."""
        return self._now < self._end

    def reset(self, *, seed: int | None = None, start: Start | Mapping[str, Any] | None = None) -> Observations:
        """Begin new episodes, from the problem's start or, this once, from `start`. Returns their observations."""
        opening = self._opening
        if start is not None:
            opening = opening_of(self.problem, self.problem.replace(start=start).start, self.information)
        if seed is not None:
            self._seed(seed)
        _reset(opening, self._batch, self.episodes, self._key, self._begun)
        self._begun += self.episodes
        self._now = 0
        return self._observe(self.episodes)

    def step(self, actions: ArrayLike) -> Transitions:
        """Play one period, with an action for each episode."""
        chosen = as_actions(actions, len(self._dynamics.quotas))
        if chosen.shape != (self.episodes,):
            raise ProblemError(f"expected shape ({self.episodes},), got {chosen.shape}", "actions")
        self._batch.actions[:] = chosen
        observations = self._advance()
        rewards, revenue = self._batch.money.copy()
        flows = dict(zip(COUNTED, self._batch.counted.astype(np.int64), strict=True))
        return Transitions(observations, rewards, revenue, flows, not self.running)

    def _advance(self) -> Observations:
        """Play the actions that are in the batch."""
        now = self._now
        if now == self._end:
            raise ProblemError("no episode is under way: it has ended, or has not begun; call reset()")
        self._now = now + 1
        observations = np.empty(self._shape, dtype=np.float32)
        _step(self._dynamics, self._batch, now, self._period(), observations)
        return observations

    def _observe(self, episodes: int) -> Observations:
        observations = np.empty((episodes, self._shape[1]), dtype=np.float32)
        _observe(self._batch, self._now, self._period(), observations)
        return observations

    def _period(self) -> int:
        return self._horizon if self._now == self._end else self._now % self._horizon

    def _seed(self, seed: int) -> None:
        self._key = np.uint64(derive_seed(seed, "episodes"))
        self._begun = 0
