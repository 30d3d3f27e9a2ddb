"""Handing our vector environments to Stable-Baselines3, which is imported only when it is asked for."""

from typing import Any

from gymnasium.vector import VectorEnv

from qdp_gym._support.errors import ProblemError


def to_sb3(envs: VectorEnv[Any, Any, Any], *, infos: bool = True) -> Any:
    """Present a native vector environment as a Stable-Baselines3 `VecEnv`.

    As Stable-Baselines3 expects, the step that ends an episode returns the first observation of the next, and its info
    has the last one as "terminal_observation". `set_options` may give each environment options of its own.

    Args:
        envs: A vector environment from `gymnasium.make_vec`, wrapped or not, in any autoreset mode.
        infos: False leaves out the environment's own info, which saves the time of splitting it by environment.

    Returns:
        The `VecEnv`.

    Raises:
        ProblemError: `envs` is not a vector environment, or the `rl` extra is not installed.
    """
    if not isinstance(envs, VectorEnv):
        raise ProblemError("expected a vector environment, from gymnasium.make_vec", "envs")
    try:
        from qdp_gym.envs.sb3_bridge import SB3VecEnv
    except ImportError as error:
        raise ProblemError('Stable-Baselines3 is in the rl extra: pip install "qdp-gym[rl]"') from error
    return SB3VecEnv(envs, infos)
