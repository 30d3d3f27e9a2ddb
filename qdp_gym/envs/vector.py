"""Many queues stepped in one compiled call."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.envs import shared
from qdp_gym.envs.rendering import render
from qdp_gym.policy.observations import Information
from qdp_gym.problem.loading import ProblemLike
from qdp_gym.simulation.simulator import Observations, Simulator


class QueueVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `QueueEnv`. They all end at the same step.

    The step after that is no transition: it ignores its actions, and begins new episodes from the problem's start.
    """

    metadata = shared.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _model: ClassVar[str]

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike | None = None,
        information: Information = "remaining",
        render_mode: str | None = None,
    ) -> None:
        self.problem = shared.checked_problem(problem, self._model, render_mode)
        self.num_envs = require_whole("num_envs", num_envs, 1)
        self._simulator = Simulator(self.problem, self.num_envs, information=information)
        self.information, self.render_mode = information, render_mode
        self.single_observation_space, self.single_action_space = shared.spaces_of(self.problem, information)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._violations = shared.violation_table(self.problem)
        self._violation_counts = self._violations.sum(axis=2, dtype=np.float64)
        self._ended = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ProblemError("these environments move in step, so all are reset together", "reset_mask")
        super().reset(seed=None if seed is None else require_whole("seed", seed, 0))
        self._ended = False
        return shared.begin(self._simulator, self.np_random, options), {}

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        never = np.zeros(self.num_envs, dtype=np.bool_)
        if self._ended:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        period = self._simulator._now % self.problem.horizon
        step = self._simulator.step(actions)
        counts, self._ended = self._simulator._batch.counts, step.terminated
        info: dict[str, Any] = {name: step.flows[name] for name in shared.INFO_COUNTS[self._model]}
        info["revenue"] = step.revenue
        info["violations"] = self._violations[period].take(counts, axis=0)
        info["cost"] = self._violation_counts[period].take(counts)
        present = np.ones((len(info), self.num_envs), dtype=np.bool_)
        info |= {f"_{name}": mask for name, mask in zip(info, present, strict=True)}
        return step.observations, step.rewards, np.full(self.num_envs, step.terminated), never, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(render(self._simulator, self.render_mode, episode) for episode in range(self.num_envs))


class PricingVectorEnv(QueueVectorEnv):
    _model = "pricing"


class AdmissionVectorEnv(QueueVectorEnv):
    _model = "admission"
