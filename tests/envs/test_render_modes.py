"""Every environment takes the render modes that Gymnasium's own take."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import qdp_gym as qdp

IDS = [name for name, spec in gym.registry.items() if spec.namespace == "qdp"]
pytestmark = pytest.mark.parametrize("env_id", IDS)


@pytest.mark.parametrize("mode", [None, "ansi", "ansi_list", "rgb_array", "rgb_array_list"])
def test_native_vector_envs_draw_what_single_ones_do(env_id, mode):
    native, singles = (
        gym.make_vec(env_id, 1 + ("rgb" not in str(mode)), way, render_mode=mode) for way in (None, "sync")
    )
    drawn = []
    for envs in (native, singles):
        assert envs.render_mode == mode
        envs.reset(seed=[3, 4][: envs.num_envs])
        envs.step(np.ones(envs.action_space.shape, int))
        drawn.append(envs.render())
    if mode is None:
        assert drawn == [None, (None, None)]
        return
    assert data_equivalence(*drawn, exact=True)
    assert isinstance(drawn[0][0], {"ansi": str, "rgb_array": np.ndarray}.get(mode, list))
    if mode.endswith("_list"):
        assert (len(drawn[0][0]), native.render()[0]) == (2, [])


@pytest.mark.filterwarnings("ignore:.*HumanRendering")
def test_human_mode(env_id, capsys):
    assert gym.make(env_id, render_mode="human").render_mode == "human"
    envs = gym.make_vec(env_id, 2, render_mode="human")
    envs.reset(seed=0)
    envs.step(np.ones(envs.action_space.shape, int))
    assert envs.render() is None
    assert [line[:5] for line in capsys.readouterr().out.splitlines() if " of " in line] == ["t = 0"] * 2 + [
        "t = 1"
    ] * 2


@pytest.mark.filterwarnings("ignore:.*possible render_modes")
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_misspelt_mode_is_refused(env_id, make):
    with pytest.raises(qdp.ProblemError, match="did you mean 'rgb_array'"):
        make(env_id, render_mode="rgb-array")
