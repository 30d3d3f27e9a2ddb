"""Stable-Baselines3's PPO, trained on the native vector environment."""

import math
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

import qdp_gym as qdp
from qdp_baselines.checkpoints import DEFAULT_CHECKPOINTS, Checkpoints
from qdp_baselines.ppo_masking import MaskedPolicy, WithMasks
from qdp_baselines.ppo_settings import Information, Settings

# Stable-Baselines3 draws from the global random generators, so the threads of one process train one at a time.
_GLOBAL_GENERATORS = threading.RLock()


def train(
    problem: qdp.BaseProblem,
    run: qdp.Run,
    settings: Settings,
    envs: VectorEnv[Any, Any, Any],
    checkpoints: Checkpoints,
) -> dict[str, Any]:
    """Train, adding to `checkpoints`, and return PPO's arguments. The learning rate and entropy bonus decay to 0."""
    # A rollout is one whole episode of each environment, cut into batches of nearly equal size.
    periods = problem.horizon * problem.cycles
    rollout_steps = envs.num_envs * periods
    rollouts = math.ceil(settings.steps / rollout_steps)
    arguments: dict[str, Any] = {
        "learning_rate": settings.learning_rate,
        "n_steps": periods,
        "batch_size": math.ceil(rollout_steps / max(1, round(rollout_steps / settings.batch_size))),
        "n_epochs": settings.epochs,
        "gamma": 1.0,
        "gae_lambda": settings.gae_lambda,
        "ent_coef": settings.entropy,
        "policy_kwargs": {"net_arch": [settings.width] * 2, "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
    }
    recast = qdp.VectorInputWrapper(envs, settings.time_bumps, settings.count_bumps)
    scaled = VecNormalize(qdp.to_sb3(recast, infos=False), gamma=1.0)
    network, shown = (MaskedPolicy, WithMasks(scaled)) if problem.has_action_masks else ("MlpPolicy", scaled)

    def rate(remaining: float) -> float:
        # SB3 counts a rollout as done before it learns from it.
        return settings.learning_rate * (remaining + 1 / rollouts)

    def between_rollouts(model: PPO) -> None:
        done = model.num_timesteps // rollout_steps
        run.episodes = done * envs.num_envs
        model.ent_coef = settings.entropy * (1 - done / rollouts)
        if done == rollouts or done % math.ceil(rollouts / DEFAULT_CHECKPOINTS) == 0:
            checkpoints.add(greedy(problem, model, recast.inputs, settings.information))

    with _GLOBAL_GENERATORS, _isolated(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # the last is a few steps short
        seed = qdp.derive_seed(run.seed, "ppo") % 2**32
        model = PPO(network, shown, seed=seed, device="cpu", **arguments | {"learning_rate": rate})
        model.learn(rollouts * rollout_steps, _BeforeRollouts(between_rollouts), log_interval=None)
        between_rollouts(model)
    return arguments


def greedy(problem: qdp.BaseProblem, model: PPO, inputs: Any, information: Information) -> Any:
    """A copy of the actor that needs no torch. One that sees only a single count is tabulated."""
    scaled = model.get_vec_normalize_env()
    linear = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    policy = partial(
        qdp.NetworkPolicy,
        inputs,
        [(layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in linear],
        mean=scaled.obs_rms.mean,
        scale=np.sqrt(scaled.obs_rms.var + scaled.epsilon),
        information=information,
        model=problem.model,
    )
    if not isinstance(problem, qdp.TabularProblem):
        return policy(menus=problem.menus)
    actor = policy(
        action_values=problem.action_values, allowed=problem.allowed_actions if problem.has_action_masks else None
    )
    if information != "count":
        return actor
    periods, states = np.indices(problem.policy_shape[:2])
    observations = np.column_stack([periods.ravel(), problem.state_features[states.ravel()]])
    return qdp.CountPolicy.from_actions(problem, actor.act(observations).reshape(states.shape))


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
