import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp

needs_extra = pytest.mark.skipif(not find_spec("stable_baselines3"), reason="the rl extra is not installed")
BRIEF = {"steps": 2000, "rollout_steps": 1000, "batch_size": 500, "checkpoint_episodes": 100}
LIMITED = qdp.paper_problem(
    servers=2,
    buffer=1,
    service=qdp.Service(uniform=(1, 3)),
    shape="CON",
    horizon=8,
    service_levels=[qdp.ServiceLevel(above=2, probability=0.1)],
)


@needs_extra
@pytest.mark.parametrize("name", ["Pricing", "Admission"])
def test_stable_baselines_accepts_the_environments(name):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(f"qdp_gym:qdp/{name}-v0"))


@needs_extra
@pytest.mark.slow
def test_a_short_run_beats_random():
    options = {"ppo": BRIEF | {"steps": 20_000}}
    best, other = qdp.compare("paper/large", ["random", "ppo"], episodes=1000, options=options).rows
    assert (best.method, best.information, best.episodes) == ("ppo", "remaining", 400)
    assert other.difference < -10 * other.difference_error


@needs_extra
def test_the_copied_network_acts_as_the_model_does():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from qdp_baselines.ppo_training import greedy

    native = qdp.VectorInputWrapper(gym.make_vec("qdp_gym:qdp/Pricing-v0", 50))
    model = PPO("MlpPolicy", VecNormalize(qdp.to_sb3(native)), n_steps=70, batch_size=700, n_epochs=1, seed=0)
    policy = greedy(native.unwrapped.problem, model.learn(3500), native.inputs, "remaining")
    simulator = qdp.Simulator("paper/large", 50)
    simulator.reset()
    seen = np.concatenate([simulator.step(np.full(50, 7)).observations for _ in range(20)])
    expected, _ = model.predict(model.get_env().normalize_obs(native.inputs(seen)), deterministic=True)
    assert len(set(expected)) > 1
    assert np.array_equal(policy.act(seen), expected)


@needs_extra
@pytest.mark.slow
def test_the_lagrangian_keeps_a_limit_that_ppo_breaks_and_its_policy_saves(tmp_path):
    solution = qdp.solve(LIMITED, "ppo-lagrangian", **BRIEF | {"steps": 40_000, "checkpoint_episodes": 1000})
    solution.policy.save(tmp_path / "policy.json")
    truth = qdp.evaluate(LIMITED, tmp_path / "policy.json", by="exact")
    assert truth.verdict == solution.verification.verdict == "met"
    assert truth.value == pytest.approx(solution.value, abs=4 * solution.verification.standard_error)
    assert truth.value > qdp.solve(LIMITED, "best-fixed").value
    assert np.shape(solution.details["multipliers"]) == (1, 8)
    plain = qdp.solve(LIMITED, "ppo", **BRIEF | {"steps": 10_000})
    assert qdp.evaluate(LIMITED, plain.policy, by="exact").verdict == "violated"


@needs_extra
def test_a_limit_that_cannot_be_kept_is_reported():
    hopeless = qdp.load_problem("ward").replace(service_levels=[{"above": 3, "probability": 0.01}])
    solution = qdp.solve(hopeless, "ppo-lagrangian", verification_episodes=100, **BRIEF)
    assert (solution.converged, solution.verification.verdict) == (False, "violated")


@needs_extra
def test_without_limits_the_lagrangian_is_ppo_even_in_threads():
    with ThreadPoolExecutor(2) as threads:
        runs = threads.map(lambda method: qdp.solve("ward", method, **BRIEF).history, ["ppo", "ppo-lagrangian"])
        assert len(set(runs)) == 1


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
