import sys
import warnings
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp

needs_extra = pytest.mark.skipif(not find_spec("stable_baselines3"), reason="the rl extra is not installed")
BRIEF = {"steps": 2000, "rollout_steps": 1000, "batch_size": 500, "checkpoint_episodes": 100}


@needs_extra
@pytest.mark.parametrize("name", ["Pricing", "Admission"])
def test_stable_baselines_accepts_the_environments(name):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(f"qdp_gym:qdp/{name}-v0"))


@needs_extra
def test_a_short_run_beats_random():
    options = {"ppo": BRIEF | {"steps": 20_000}}
    best, other = qdp.compare("paper/large", ["random", "ppo"], episodes=1000, options=options).rows
    assert (best.method, best.information, best.episodes) == ("ppo", "remaining", 400)
    assert other.difference < -10 * other.difference_error


@needs_extra
def test_the_copied_network_acts_as_the_model_does():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from qdp_baselines.ppo_training import _Bridge, _greedy

    native = gym.make_vec("qdp_gym:qdp/Pricing-v0", 50)
    scaled = VecNormalize(_Bridge(native))
    model = PPO("MlpPolicy", scaled, n_steps=70, batch_size=700, n_epochs=1, seed=0).learn(3500)
    expected, _ = model.predict(scaled.normalize_obs(seen := scaled.get_original_obs()), deterministic=True)
    assert len(set(expected)) > 1
    assert np.array_equal(_greedy(native.unwrapped.problem, model, scaled, "remaining").act(seen), expected)


@needs_extra
def test_a_run_is_repeatable_and_leaves_global_generators_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (qdp.solve("ward", "ppo", information="count", **BRIEF) for _ in range(2))
    assert np.array_equal(first.policy.probabilities, second.policy.probabilities)
    assert first.history == second.history
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "qdp_baselines.ppo_training", raising=False)
    with pytest.raises(qdp.ProblemError, match=r"qdp-gym\[rl\]"):
        qdp.solve("paper/small", "ppo")
    assert qdp.compare("paper/large", ["ppo"]).rows[0].error.startswith("not installed")
