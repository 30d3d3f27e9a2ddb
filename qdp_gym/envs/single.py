"""One episode at a time, as a Gymnasium environment."""

import math
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from qdp_gym._support.errors import ProblemError
from qdp_gym.envs.rendering import render
from qdp_gym.envs.shared import METADATA, SimulatedEnv, checked_render_mode, reset_option
from qdp_gym.policy.actions import actions_in
from qdp_gym.policy.observations import Information
from qdp_gym.problem.loading import ProblemLike
from qdp_gym.simulation.simulator import Observations


class QueueEnv(SimulatedEnv, gymnasium.Env[Observations, Any]):
    """A `problem` of any family: a name, a path, a problem or its dict. Bad input raises `ProblemError`.

    Observation: float32 [t, z, ...], the period, the state, and what `information` adds: for a queue, a histogram of
    the "remaining" or "elapsed" service times, or with "count" nothing.
    Action: a position in `problem.action_values` or, with several controls, in each one's menu.
    Reward: the period's realised revenue less its costs.
    Start: the problem's, or `reset(options={"start": ...})`.
    End: `terminated` at the horizon. With `truncate`, a repeating problem is `truncated` there instead.
    Info: `revenue`, the family's flows, `violations` of each service level, and their sum `cost`.
    Rendering: `render_mode` is "ansi" or "rgb_array". `gymnasium.make` adds "human" and the "_list" modes.
    """

    metadata = METADATA

    def __init__(
        self,
        problem: ProblemLike | None = None,
        information: Information = "remaining",
        render_mode: str | None = None,
        *,
        truncate: bool = False,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.metadata = deepcopy(self.metadata)  # Gymnasium's vector envs write to it
        self.observation_space, self.action_space = self._set_up(problem, 1, information, truncate)
        is_scalar = isinstance(self.action_space, Discrete)
        self._action_numbers = range(*map(len, self.problem.menus.values())) if is_scalar else range(0)
        self._has_service_levels = bool(self.problem.service_levels)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        start = reset_option(options, "start")
        return self._simulator.reset(seed=self.np_random.bit_generator.random_raw(), start=start)[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        # Scalars go straight to the simulator's batch: at one episode, its array interface would be most of the cost.
        # Even a keyword to `zip` is some per cent of it.
        simulator, batch = self._simulator, self._simulator._batch
        batch.actions[0] = action if type(action) is int and action in self._action_numbers else self._checked(action)
        observation = simulator._advance()[0]
        (reward,), (revenue,) = batch.money.tolist()
        info: dict[str, Any] = dict(zip(batch.shown_flows, batch.flows.ravel().tolist()))  # noqa: B905
        violations = batch.violations()[0] if self._has_service_levels else np.empty(0, np.bool_)
        info["revenue"], info["violations"], info["cost"] = revenue, violations, float(violations.tobytes().count(1))
        ended = simulator._now == simulator._end
        if ended and self._truncate:
            observation[0] = 0  # the next turn would begin here
            return observation, reward, False, True, info
        return observation, reward, ended, False, info

    def render(self) -> Any:
        return render(self._simulator, self.render_mode, 0)

    def _checked(self, action: Any) -> Any:
        number = action.item() if getattr(action, "size", None) == 1 else action
        if type(number) is int and number in self._action_numbers:
            return number
        checked, shape = actions_in(self.action_space, action), self._simulator._batch.actions.shape[1:]
        if checked.size != math.prod(shape):
            raise ProblemError(f"expected one action, got {checked.size // math.prod(shape)}", "action")
        return checked.reshape(shape)


class PricingEnv(QueueEnv):
    _id = "qdp/Pricing-v0"


class AdmissionEnv(QueueEnv):
    _id = "qdp/Admission-v0"


class ModelEnv(QueueEnv):
    _id = "qdp/Model-v0"


class StaffingEnv(QueueEnv):
    _id = "qdp/Staffing-v0"
