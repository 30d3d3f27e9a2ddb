"""Invalid action masking for Stable-Baselines3's PPO: an action that is not allowed has probability 0.

This is the method of sb3-contrib's `MaskablePPO`. Here the mask travels at the end of the observation, so that the
rollout buffer keeps it, and PPO itself needs no change. The networks do not see it.
"""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_MASKED_LOGIT = -1e8  # finite, so that the entropy has a gradient


class WithMasks(VecEnvWrapper):  # type: ignore[misc]
    """Appends each environment's action mask to its observation."""

    def __init__(self, envs: VecEnv) -> None:
        width = envs.observation_space.shape[0] + envs.action_space.n
        super().__init__(envs, observation_space=Box(-np.inf, np.inf, (int(width),), np.float32))

    def reset(self) -> Any:
        """Begin new episodes."""
        return self._with_masks(self.venv.reset())

    def step_wait(self) -> Any:
        """Take the step. PPO reads no terminal observation, because these episodes are never truncated."""
        observations, *rest = self.venv.step_wait()
        return self._with_masks(observations), *rest

    def _with_masks(self, observations: Any) -> Any:
        return np.hstack([observations, self.venv.env_method("action_masks")], dtype=np.float32)


class MaskedPolicy(ActorCriticPolicy):  # type: ignore[misc]
    """Stable-Baselines3's "MlpPolicy", for the observations of `WithMasks`."""

    def _build_mlp_extractor(self) -> None:
        inputs = self.features_dim - int(self.action_space.n)
        self.mlp_extractor = _MaskPassingExtractor(inputs, self.net_arch, self.activation_fn, self.device)

    def _get_action_dist_from_latent(self, latent: torch.Tensor) -> Any:
        hidden, mask = latent.tensor_split([self.mlp_extractor.latent_dim_pi], dim=1)
        return self.action_dist.proba_distribution(self.action_net(hidden).masked_fill(mask == 0, _MASKED_LOGIT))


class _MaskPassingExtractor(MlpExtractor):  # type: ignore[misc]
    """The hidden layers, which take the first `inputs` entries. The actor's output is followed by the rest."""

    def __init__(self, inputs: int, *arguments: Any) -> None:
        super().__init__(inputs, *arguments)
        self._inputs = inputs

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return torch.cat([self.policy_net(features[:, : self._inputs]), features[:, self._inputs :]], dim=1)

    def forward_critic(self, features: torch.Tensor) -> Any:
        return self.value_net(features[:, : self._inputs])
