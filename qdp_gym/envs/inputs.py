"""Wrappers that hand an agent `Inputs` in place of the raw observations."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from typing_extensions import override

from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.inputs import COUNT_BUMPS, TIME_BUMPS, Inputs, LinearInputs, Singles

_MOST_STATE_BUMPS = 512  # where states are not counts, each has a bump of its own, up to this many


class InputWrapper(gymnasium.ObservationWrapper[Singles, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper that shows an agent the features of `Inputs` in place of raw observations.

    Policies are scored on raw observations, so an agent that is trained here must act on `inputs(observations)`. For a
    Stable-Baselines3 model, `evaluate` does so for you. For a queueing network, the features are its counts and its
    committed occupancy, which is the expected number at each station some periods on, among the customers present now.

    Args:
        env: One of this package's single environments.
        time_bumps: The greatest number of radial basis functions of the period.
        count_bumps: The greatest number of those of the count. By default it is 13 or, where states are not counts, one
            for each of up to 512 states.

    Attributes:
        inputs: The function that maps raw observations to those of this environment.

    Raises:
        ProblemError: `env` is of another kind.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], time_bumps: int = TIME_BUMPS, count_bumps: int | None = None
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise ProblemError("expected a single environment; for a vector one use VectorInputWrapper", "env")
        gymnasium.utils.RecordConstructorArgs.__init__(self, time_bumps=time_bumps, count_bumps=count_bumps)
        super().__init__(env)
        self.inputs, self.observation_space = _inputs_and_space(
            env.unwrapped, env.observation_space, time_bumps, count_bumps
        )

    @override
    def observation(self, observation: Any) -> Singles:
        return self.inputs(observation)


class VectorInputWrapper(VectorWrapper):
    """The counterpart of `InputWrapper` for vector environments, which has the same attribute `inputs`.

    Args:
        env: A vector of this package's environments, in any autoreset mode.
        time_bumps: As for `InputWrapper`.
        count_bumps: As for `InputWrapper`.

    Raises:
        ProblemError: `env` is not such a vector environment.
    """

    def __init__(
        self, env: VectorEnv[Any, Any, Any], time_bumps: int = TIME_BUMPS, count_bumps: int | None = None
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise ProblemError("expected a vector environment; for a single one use InputWrapper", "env")
        super().__init__(env)
        self.inputs, space = _inputs_and_space(env.unwrapped, env.single_observation_space, time_bumps, count_bumps)
        self.single_observation_space = space
        self.observation_space = batch_space(space, env.num_envs)

    @override
    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Singles, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.inputs(observations), info

    @override
    def step(self, actions: Any) -> tuple[Singles, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            finals = (None if final is None else self.inputs(final) for final in info["final_obs"])
            info = info | {"final_obs": np.fromiter(finals, dtype=object)}
        return self.inputs(observations), rewards, terminated, truncated, info


def _inputs_and_space(
    env: object, space: gymnasium.Space[Any], time_bumps: int, count_bumps: int | None
) -> tuple[Inputs | LinearInputs, Any]:
    """The feature map for an environment, and the space of its values. One with context has a `context_width`."""
    context = getattr(space, "context_width", getattr(env, "context_width", 0))
    if not (isinstance(space, Box) and len(space.shape) == 1 and len(space.high) >= 2 + context and space.is_bounded()):
        raise ProblemError(f"expected observations [t, z, h...] as our environments give them, got {space}", "env")
    problem = getattr(env, "problem", None)  # an environment that samples its problems has none yet
    information = getattr(space, "information", None)
    if problem is not None and problem.engines.inputs:
        bumps = COUNT_BUMPS if count_bumps is None else count_bumps
        inputs = problem.engines.inputs(problem, information or "remaining", time_bumps, bumps)
    else:
        inputs = _single_queue_inputs(problem, space, context, time_bumps, count_bumps)
    input_space = Box(-1.0, 1.0, (inputs.width,), np.float32)
    # A saved model keeps its space, from which `evaluate` learns what to show it.
    vars(input_space).update(inputs=inputs, information=information, context_of=getattr(space, "context_of", None))
    return inputs, input_space


def _single_queue_inputs(problem: Any, space: Box, context: int, time_bumps: int, count_bumps: int | None) -> Inputs:
    """The sizes are read from the bounds of [t, z, h..., context...]."""
    horizon, capacity, *histogram = space.high[: len(space.high) - context].tolist()
    are_counts = problem is None or problem.description.state_labels is None
    if (features := getattr(space, "state_features", None)) is not None:
        capacity, histogram = len(features) - 1, histogram[features.shape[1] - 1 :]
        are_counts = are_counts and problem is not None
    if count_bumps is None:
        count_bumps = COUNT_BUMPS if are_counts else _MOST_STATE_BUMPS
    return Inputs(
        horizon=horizon,
        capacity=capacity,
        durations=len(histogram),
        context=context,
        time_bumps=time_bumps,
        count_bumps=count_bumps,
        states_are_counts=are_counts,
        state_features=features,
    )
