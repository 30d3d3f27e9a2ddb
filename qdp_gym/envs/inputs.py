"""Wrappers that hand an agent `Inputs` in place of the raw observations."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.inputs import COUNT_BUMPS, TIME_BUMPS, Inputs, Singles

_MOST_STATE_BUMPS = 512


class InputWrapper(gymnasium.ObservationWrapper[Singles, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """`env`, one of ours, observed through `inputs`: an `Inputs` with `time_bumps` and `count_bumps`.

    By default there are 13 of the latter or, where states are not counts, one for each of up to 512 states. Any other
    kind of environment raises `ProblemError`.

    Policies are scored on raw observations, so an agent trained here must act on `inputs(observations)`. For a
    Stable-Baselines3 model, `evaluate` sees to that.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], time_bumps: int = TIME_BUMPS, count_bumps: int | None = None
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise ProblemError("expected a single environment; for a vector one use VectorInputWrapper", "env")
        gymnasium.utils.RecordConstructorArgs.__init__(self, time_bumps=time_bumps, count_bumps=count_bumps)
        super().__init__(env)
        self.inputs, self.observation_space = _recast(env.unwrapped, env.observation_space, time_bumps, count_bumps)

    def observation(self, observation: Any) -> Singles:
        return self.inputs(observation)


class VectorInputWrapper(VectorWrapper):
    """`InputWrapper` for a vector `env` in any autoreset mode, with the same `time_bumps` and `count_bumps`."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], time_bumps: int = TIME_BUMPS, count_bumps: int | None = None
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise ProblemError("expected a vector environment; for a single one use InputWrapper", "env")
        super().__init__(env)
        self.inputs, space = _recast(env.unwrapped, env.single_observation_space, time_bumps, count_bumps)
        self.single_observation_space, self.observation_space = space, batch_space(space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Singles, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.inputs(observations), info

    def step(self, actions: Any) -> tuple[Singles, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            finals = (None if final is None else self.inputs(final) for final in info["final_obs"])
            info = info | {"final_obs": np.fromiter(finals, dtype=object)}
        return self.inputs(observations), rewards, terminated, truncated, info


def _recast(env: object, space: gymnasium.Space[Any], time_bumps: int, count_bumps: int | None) -> tuple[Inputs, Any]:
    """The sizes are read from the bounds of [t, z, h..., context...]. An env with context states its width."""
    context = getattr(env, "context_width", 0)
    if not (isinstance(space, Box) and len(space.shape) == 1 and len(space.high) >= 2 + context and space.is_bounded()):
        raise ProblemError(f"expected observations [t, z, h...] as our environments give them, got {space}", "env")
    horizon, capacity, *histogram = space.high[: len(space.high) - context].tolist()
    problem = getattr(env, "problem", None)  # an environment that samples its problems has none yet
    are_counts = problem is None or problem.description.state_labels is None
    if count_bumps is None:
        count_bumps = COUNT_BUMPS if are_counts else _MOST_STATE_BUMPS
    inputs = Inputs(
        horizon=horizon,
        capacity=capacity,
        durations=len(histogram),
        context=context,
        time_bumps=time_bumps,
        count_bumps=count_bumps,
        states_are_counts=are_counts,
    )
    recast = Box(-1.0, 1.0, (inputs.width,), np.float32)
    # A saved model keeps its space, from which `evaluate` learns what to show it.
    vars(recast).update(inputs=inputs, information=getattr(space, "information", None))
    return inputs, recast
