"""The way from our vector environments into Stable-Baselines3, which is loaded only when it is asked for."""

from typing import Any

from gymnasium.vector import VectorEnv

from qdp_gym._support.errors import ProblemError


def to_sb3(envs: VectorEnv[Any, Any, Any], *, infos: bool = True) -> Any:
    """`envs`, a native vector environment, wrapped or not and in any autoreset mode, as a Stable-Baselines3 `VecEnv`.

    As Stable-Baselines3 expects, the step that ends an episode returns the first observation of the next, and its info
    has the last one as "terminal_observation". `infos=False` leaves out the environment's own info, which saves the
    time of splitting it by environment. `set_options` may give each environment its own.
    Raises `ProblemError` without the `rl` extra.
    """
    if not isinstance(envs, VectorEnv):
        raise ProblemError("expected a vector environment, from gymnasium.make_vec", "envs")
    try:
        from qdp_gym.envs.sb3_bridge import Bridge
    except ImportError as error:
        raise ProblemError('Stable-Baselines3 is in the rl extra: pip install "qdp-gym[rl]"') from error
    return Bridge(envs, infos)
