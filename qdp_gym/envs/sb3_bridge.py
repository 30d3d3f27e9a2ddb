"""A Gymnasium vector environment whose episodes end together, as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from qdp_gym._support.errors import ProblemError
from qdp_gym.envs.vector import OPTIONS_BY_ENV, QueueVectorEnv


class SB3VecEnv(VecEnv):  # type: ignore[misc]
    """The `VecEnv` that `to_sb3` returns. Its environments are one object, which all `indices` refer to."""

    def __init__(self, envs: VectorEnv[Any, Any, Any], infos: bool) -> None:
        self.envs = envs
        self._infos = infos
        self._actions: Any = None
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Begin new episodes, with any seed and options that were set, and return their observations."""
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._reset_arguments())
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        """Take the step, and begin new episodes if these have ended."""
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        infos = self._split(_of_this_step(info) if self._infos else {})
        if ended.any():
            if not ended.all():
                raise ProblemError("these episodes do not end together; use Stable-Baselines3's make_vec_env", "envs")
            for each, last, cut in zip(infos, info.get("final_obs", observations), ~terminated, strict=True):
                each["terminal_observation"] = last
                each["TimeLimit.truncated"] = bool(cut)
            if "final_obs" not in info:
                observations, info = self.envs.reset()
            for each, mask in zip(infos, info.get("action_mask", ()) if self._infos else (), strict=False):
                each["action_mask"] = mask  # that of the observation which is returned
        return observations, rewards.astype(np.float32), ended, infos

    def _reset_arguments(self) -> dict[str, Any] | None:
        """What `set_options` gave each environment, as the `options` of one vector environment."""
        options = [own or None for own in self._options]
        if len(options) != self.num_envs:
            raise ProblemError(f"expected one dict, or a list of {self.num_envs}; got {len(options)}", "set_options")
        if all(data_equivalence(own, options[0], exact=True) for own in options):
            return options[0]
        if not isinstance(self.envs.unwrapped, QueueVectorEnv):
            raise ProblemError("only our native vector environments take different options for each", "set_options")
        return {OPTIONS_BY_ENV: options}

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for name, values in info.items():
            if not name.startswith("_"):
                for each, value in zip(infos, self._split(values) if isinstance(values, dict) else values, strict=True):
                    each[name] = value
        return infos

    def action_masks(self) -> Any:
        """The actions that the next step may take, [environment, action]."""
        return self._holder("action_masks").action_masks()

    def get_images(self) -> Any:
        """A rendered frame for each environment."""
        return self.envs.render()

    def close(self) -> None:
        """Close the vector environment."""
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The vector environment's attribute, once for each of the `indices`."""
        return [getattr(self._holder(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the vector environment."""
        setattr(self._holder(attr_name), attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """Call a method of the vector environment once, and repeat its result for each of the `indices`.

        Of `action_masks`, each gets its own row.
        """
        result = getattr(self._holder(method_name), method_name)(*arguments, **keywords)
        return [result[index] if method_name == "action_masks" else result for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """False for each of the `indices`, because there are no single environments to wrap."""
        return [False for _ in self._get_indices(indices)]

    def _holder(self, name: str) -> Any:
        """The outermost wrapper that has the attribute, or else the environment itself."""
        layer: Any = self.envs
        while not hasattr(layer, name) and layer is not layer.unwrapped:
            layer = layer.env
        return layer


def _of_this_step(info: dict[str, Any]) -> dict[str, Any]:
    """In same-step mode the last step's info is under "final_info", and what wrappers add is beside that."""
    beside = {name: values for name, values in info.items() if name not in ("final_obs", "final_info")}
    return {**beside, **info.get("final_info", {})}
