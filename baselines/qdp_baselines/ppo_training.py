"""Stable-Baselines3 joined to the native vector environment."""

import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import qdp_gym as qdp
from qdp_baselines.checkpoints import DEFAULT_CHECKPOINTS, Checkpoints
from qdp_baselines.network import NetworkPolicy


def train(
    problem: qdp.Problem,
    run: qdp.Run,
    checkpoints: Checkpoints,
    information: str,
    envs: int,
    steps: int,
    settings: dict[str, Any],
) -> None:
    """`settings` are PPO's own arguments. The learning rate falls linearly to 0."""
    native = gym.make_vec(f"qdp_gym:qdp/{problem.model.title()}-v0", envs, problem=problem, information=information)
    scaled = VecNormalize(_Bridge(native), gamma=settings["gamma"])
    rollout_steps = envs * settings["n_steps"]
    rollouts = -(-steps // rollout_steps)
    spacing = -(-rollouts // DEFAULT_CHECKPOINTS)

    def rate(remaining: float) -> float:
        # SB3 counts a rollout as done before it learns from it.
        return float(settings["learning_rate"] * (remaining + 1 / rollouts))

    def checkpoint(model: PPO, last: bool = False) -> None:
        done = model.num_timesteps // rollout_steps
        run.episodes = done * envs
        if last or done % spacing == 0:
            checkpoints.add(_greedy(problem, model, scaled, information))

    with _isolated(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # the last is a few steps short
        seed = qdp.derive_seed(run.seed, "ppo") % 2**32
        model = PPO("MlpPolicy", scaled, seed=seed, device="cpu", **settings | {"learning_rate": rate})
        model.learn(rollouts * rollout_steps, _BeforeRollouts(checkpoint), log_interval=None)
        checkpoint(model, last=True)


def _greedy(problem: qdp.Problem, model: PPO, scaled: VecNormalize, information: str) -> Any:
    """A copy of the actor that needs no torch. One that sees only the count is tabulated, and so can be saved."""
    linear = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    policy = NetworkPolicy(
        information=information,
        mean=scaled.obs_rms.mean.astype(np.float32),
        scale=np.sqrt(scaled.obs_rms.var + scaled.epsilon).astype(np.float32),
        clip=scaled.clip_obs,
        layers=tuple((layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear),
    )
    if information != "count":
        return policy
    cells = problem.policy_shape[:2]
    return qdp.CountPolicy.from_actions(problem, policy.act(np.indices(cells).reshape(2, -1).T).reshape(cells))


@contextmanager
def _isolated() -> Iterator[None]:
    """SB3 seeds the global generators, so they are put back. One thread makes the result the same on any cores."""
    python_state, numpy_state, threads = random.getstate(), np.random.get_state(), torch.get_num_threads()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_num_threads(threads)


class _BeforeRollouts(BaseCallback):  # type: ignore[misc]
    def __init__(self, action: Callable[[PPO], None]) -> None:
        super().__init__()
        self._action = action

    def _on_rollout_start(self) -> None:
        self._action(self.model)

    def _on_step(self) -> bool:
        return True


class _Bridge(VecEnv):  # type: ignore[misc]
    """SB3 expects the step that ends an episode to return the first observation of the next."""

    def __init__(self, native: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        self._native = native
        super().__init__(native.num_envs, native.single_observation_space, native.single_action_space)

    def reset(self) -> Any:
        observations, _ = self._native.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, terminated, _, _ = self._native.step(self._actions)
        return self.reset() if terminated[0] else observations, rewards, terminated, [{} for _ in rewards]

    def close(self) -> None:
        self._native.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the environments are not separate objects")

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        raise NotImplementedError("the environments are not separate objects")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
