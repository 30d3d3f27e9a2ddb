import sys

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp

ID = "qdp_gym:qdp/Pricing-v0"


@pytest.mark.parametrize("mode", ["next-step", "same-step", "disabled"])
@pytest.mark.parametrize("most_steps", [None, 7])
def test_every_step_is_a_transition_of_the_native_environment(mode, most_steps):
    pytest.importorskip("stable_baselines3")
    made = {"problem": "paper/small", "max_episode_steps": most_steps}
    native, bridged = gym.make_vec(ID, 3, **made), qdp.to_sb3(gym.make_vec(ID, 3, autoreset_mode=mode, **made))
    bridged.seed(4)
    assert np.array_equal(bridged.reset(), native.reset(seed=4)[0])
    ends = 0
    for _ in range(100):
        expected, rewards, terminated, truncated, info = native.step([1, 4, 8])
        seen, paid, done, infos = bridged.step(np.array([1, 4, 8]))
        assert paid == pytest.approx(rewards)
        assert np.array_equal(done, terminated | truncated)
        assert [each["admitted"] for each in infos] == info["admitted"].tolist()
        if done.all():
            assert np.array_equal([each["terminal_observation"] for each in infos], expected)
            assert infos[0]["TimeLimit.truncated"] is (most_steps is not None)
            ends, expected = ends + 1, native.step([0, 0, 0])[0]
        assert np.array_equal(seen, expected)
    assert ends == 100 // (most_steps or 50)


@pytest.mark.slow
def test_it_reaches_through_wrappers_and_serves_stable_baselines_own_tools():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3 import A2C
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecMonitor

    envs = VecMonitor(qdp.to_sb3(qdp.VectorInputWrapper(gym.make_vec(ID, 200, problem="paper/small"))))
    assert envs.get_attr("problem", 0) == [qdp.load_problem("paper/small")]
    model = A2C("MlpPolicy", envs, seed=0).learn(1000)
    mean, spread = evaluate_policy(model, envs, n_eval_episodes=200)
    ours = qdp.evaluate("paper/small", model, episodes=2000)
    assert float(mean) == pytest.approx(ours.value, abs=4 * np.hypot(float(spread) / 200**0.5, ours.standard_error))


def test_it_says_what_is_wrong(monkeypatch):
    with pytest.raises(qdp.ProblemError, match="make_vec"):
        qdp.to_sb3(gym.make(ID))
    monkeypatch.setitem(sys.modules, "stable_baselines3.common.vec_env", None)
    monkeypatch.delitem(sys.modules, "qdp_gym.envs.sb3_bridge", raising=False)
    with pytest.raises(qdp.ProblemError, match=r"qdp-gym\[rl\]"):
        qdp.to_sb3(gym.make_vec(ID, 2))


@pytest.mark.parametrize("mode", ["next-step", "same-step", "disabled"])
def test_episode_statistics_reach_stable_baselines(mode):
    pytest.importorskip("stable_baselines3")
    envs = gym.make_vec(ID, 3, problem="paper/small", autoreset_mode=mode)
    bridged = qdp.to_sb3(gym.wrappers.vector.RecordEpisodeStatistics(envs))
    bridged.seed(0)
    bridged.reset()
    for _ in range(2):
        steps = [bridged.step(np.array([1, 4, 8])) for _ in range(50)]
        returns, infos = sum(step[1] for step in steps), steps[-1][3]
        assert [info["episode"]["r"] for info in infos] == pytest.approx(returns, abs=1e-3)
        assert [(info["episode"]["l"], "admitted" in info, "final_obs" in info) for info in infos] == [
            (50, True, False)
        ] * 3


def test_each_environment_has_its_own_options_for_one_episode():
    pytest.importorskip("stable_baselines3")
    native = gym.make_vec(ID, 3, problem="paper/small", render_mode="ansi")
    bridged = qdp.to_sb3(gym.wrappers.vector.RecordEpisodeStatistics(native))
    bridged.seed(0)
    bridged.set_options(
        [{"start": {"count": 1, "remaining": [9]}}, {}, {"start": qdp.Start(count=2, remaining=[1, 9])}]
    )
    assert bridged.reset()[:, 1].tolist() == [1, 0, 2]
    seen, _, _, infos = bridged.step(np.array([10, 10, 10]))  # at this price nobody comes
    assert (seen[:, 1].tolist(), [info["departed"] for info in infos]) == ([1, 0, 1], [0, 0, 1])
    assert ["1/3" in text for text in native.render()] == [True, False, True]
    for _ in range(49):
        seen, _, done, _ = bridged.step(np.array([4, 4, 4]))
    assert done.all()
    assert not seen.any()
    bridged.set_options([{"start": qdp.Start(count=2)} for _ in range(3)])
    assert bridged.reset()[:, 1].tolist() == [2, 2, 2]


def test_each_sampled_environment_has_its_own_problem():
    pytest.importorskip("stable_baselines3")
    native = gym.make_vec("qdp_gym:qdp/Sampled-v0", 3, problems_at_once=1)
    bridged = qdp.to_sb3(native)
    bridged.set_options([{"index": index} for index in (5, 0, 2)])
    bridged.reset()
    assert native.problems == [qdp.sample_problem(index, "train") for index in (5, 0, 2)]


@pytest.mark.parametrize(
    ("way", "options", "cause"),
    [
        (None, [{}], "a list of 2; got 1"),
        (None, [{}, {"strat": 1}], "did you mean 'start'"),
        ("sync", [{}, {"start": {"count": 1}}], "only our native"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(way, options, cause):
    pytest.importorskip("stable_baselines3")
    bridged = qdp.to_sb3(gym.make_vec(ID, 2, way, problem="paper/small"))
    bridged.set_options(options)
    with pytest.raises(qdp.ProblemError, match=cause):
        bridged.reset()
