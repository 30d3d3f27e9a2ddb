"""One episode at a time, as a Gymnasium environment."""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from typing_extensions import override

from qdp_gym._support.arrays import Bools
from qdp_gym._support.errors import ProblemError
from qdp_gym.envs.rendering import render
from qdp_gym.envs.shared import METADATA, SimulatedEnv, checked_render_mode, reset_option
from qdp_gym.policy.actions import actions_in, all_allowed
from qdp_gym.policy.observations import Information
from qdp_gym.problem.loading import ProblemLike
from qdp_gym.simulation.simulator import Observations


class QueueEnv(SimulatedEnv, gymnasium.Env[Observations, Any]):
    """A problem of any family as a Gymnasium environment, in which a step is one period.

    - Observation: float32 [t, z, ...], which is the period, the state, and what `information` adds.
    - Action: a position in `problem.action_values` or, with several controls, in each one's menu.
    - Reward: the period's realised revenue less its costs.
    - Start: the problem's, or that of `reset(options={"start": ...})`.
    - End: `terminated` at the horizon.
    - Info: `revenue`, the family's flows, the `violations` of each service level, and their sum `cost`. All are zero
      at a reset. A model with masks adds `action_mask`, int8 [action], for the observation that comes with it.

    Args:
        problem: A problem, its name, the path of its file, or a dict with a file's keys.
        information: For a queue, "remaining" or "elapsed" adds a histogram of those service times to an observation,
            and "count" adds nothing.
        render_mode: "ansi" or "rgb_array". `gymnasium.make` adds "human" and the "_list" modes.
        truncate: Whether a problem that repeats is `truncated` at the end of an episode, and not `terminated`.

    Raises:
        ProblemError: An argument is not valid.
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
        # The plain integers that `step` may take without further checks.
        self._action_numbers = range(int(self.action_space.n) if isinstance(self.action_space, Discrete) else 0)
        self._has_service_levels = bool(self._simulator.problem.service_levels)
        # The numbers are Python's, because programs pass them to `json`, which refuses NumPy's integers.
        zeros = self._zero_info().items()
        self._first_info = {name: each[0] if each.ndim > 1 else each.item() for name, each in zeros}

    @override
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        observation = self._begin(self.np_random.bit_generator.random_raw(), options)[0]
        info = self._first_info | {"violations": self._first_info["violations"].copy()}
        if self._has_masks:
            info["action_mask"] = self.action_masks().view(np.int8)
        return observation, info

    @override
    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        # Scalars go straight to the simulator's batch: at one episode, its array interface would be most of the cost.
        # Even `strict=` in `zip` would add some per cent, and counting bytes is quicker than NumPy's sum.
        simulator, batch = self._simulator, self._simulator._batch
        batch.actions[0] = action if type(action) is int and action in self._action_numbers else self._checked(action)
        observation = simulator._advance()[0]
        (reward,), (revenue,) = batch.money.tolist()
        info: dict[str, Any] = dict(zip(batch.shown_flows, batch.flows.ravel().tolist()))  # noqa: B905
        violations = batch.violations()[0] if self._has_service_levels else np.empty(0, np.bool_)
        info["revenue"] = revenue
        info["violations"] = violations
        info["cost"] = float(violations.tobytes().count(1))
        if self._has_masks:
            info["action_mask"] = self.action_masks().view(np.int8)
        ended = simulator._now == simulator._end
        if ended and self._truncate:
            observation[0] = 0  # the next cycle would begin here
            return observation, reward, False, True, info
        return observation, reward, ended, False, info

    def action_masks(self) -> Bools:
        """Say which actions the next step may take, as sb3-contrib's `MaskablePPO` asks.

        Returns:
            [action]. Where there are several controls, it has the menu of each in turn.
        """
        masks = self._simulator.action_masks() if self._has_masks else all_allowed(self.action_space, 1)
        return np.asarray(masks[0])

    @override
    def render(self) -> Any:
        return render(self._simulator, self.render_mode, 0)

    def _begin(self, seed: int, options: Mapping[str, Any] | None) -> Observations:
        return self._simulator.reset(seed=seed, start=reset_option(options, "start"))

    def _checked(self, action: Any) -> Any:
        number = action.item() if getattr(action, "size", None) == 1 else action
        if type(number) is int and number in self._action_numbers:
            return number
        checked = actions_in(self.action_space, action)
        shape = self._simulator._batch.actions.shape[1:]
        if checked.size != math.prod(shape):
            raise ProblemError(f"expected one action, got {checked.size // math.prod(shape)}", "action")
        return checked.reshape(shape)


class PricingEnv(QueueEnv):
    """The environment qdp/Pricing-v0, whose default problem is "paper/large"."""

    _id = "qdp/Pricing-v0"


class AdmissionEnv(QueueEnv):
    """The environment qdp/Admission-v0, whose default problem is "ward"."""

    _id = "qdp/Admission-v0"


class ModelEnv(QueueEnv):
    """The environment qdp/Model-v0, whose default problem is "balking"."""

    _id = "qdp/Model-v0"


class StaffingEnv(QueueEnv):
    """The environment qdp/Staffing-v0, whose default problem is "call-centre"."""

    _id = "qdp/Staffing-v0"


class NetworkEnv(QueueEnv):
    """The environment qdp/Network-v0, whose default problem is "ward-classes"."""

    _id = "qdp/Network-v0"
