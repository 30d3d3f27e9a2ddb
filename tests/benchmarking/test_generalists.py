"""A model that was trained on qdp/Sampled-v0 is scored like any other."""

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp

ID = "qdp_gym:qdp/Sampled-v0"
UNSEEN = [qdp.sample_problem(0, "test"), qdp.sample_problem(1, "test", limited=True)]
EPISODES = 200


class Generalist:
    """Charges more when fuller, and when more demand is coming."""

    def __init__(self):
        self.observation_space = gym.make(ID, information="count").observation_space

    def act(self, observations):
        fullness = observations[:, 1] / (20 * observations[:, 2])
        return np.clip(4 + 4 * fullness + 6 * observations[:, -48:-40].mean(axis=1), 0, 10).astype(int)


def value(problem, policy, **options):
    return qdp.evaluate(problem, policy, episodes=EPISODES, **options).value


def by_hand(problem, act, information):
    return value(problem, lambda seen: act(qdp.with_forecast(problem, seen)), information=information)


def test_each_problem_is_described_to_an_agent_that_has_the_environments_space():
    agent = Generalist()
    first, second = (by_hand(problem, agent.act, "count") for problem in UNSEEN)
    row = qdp.compare(UNSEEN[0], {"mine": agent}, episodes=EPISODES)["mine"]
    assert value(UNSEEN[0], agent) == value(UNSEEN[0], row.policy) == first
    assert value(UNSEEN[1], row.policy) == second


@pytest.mark.parametrize(
    "problem",
    ["paper/large", "ward", "balking", UNSEEN[0].replace(demand=UNSEEN[0].demand.replace(prices=list(range(11))))],
)
def test_a_problem_of_another_shape_is_refused(problem):
    with pytest.raises(qdp.ProblemError, match=r"trained on qdp/Sampled-v0.*sample_problem"):
        value(problem, Generalist())
    with pytest.raises(qdp.ProblemError, match="trained on qdp/Sampled-v0"):
        qdp.benchmark({"mine": Generalist()}, [problem])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", ["single", "native", "inputs", "inputs of single envs", "normalised"])
def test_a_trained_model_is_shown_what_it_was_trained_on(way, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    envs = gym.make_vec(ID, 2, "sync" if "single" in way else None, information="elapsed")
    envs = qdp.VectorInputWrapper(envs) if "inputs" in way else envs
    inputs = envs.inputs if "inputs" in way else np.asarray
    envs = gym.make(ID, information="elapsed") if way == "single" else qdp.to_sb3(envs)
    envs = sb3.common.vec_env.VecNormalize(envs) if way == "normalised" else envs
    scale = envs.normalize_obs if way == "normalised" else np.asarray
    model = sb3.PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)

    def act(observations):
        return model.predict(scale(inputs(observations)), deterministic=True)[0]

    right = [by_hand(problem, act, "elapsed") for problem in UNSEEN]
    assert [value(problem, model) for problem in UNSEEN] == right
    model.save(tmp_path / "model")
    loaded = sb3.PPO.load(tmp_path / "model")
    if way == "normalised":
        with pytest.raises(qdp.ProblemError, match="scaled observations"):
            value(UNSEEN[0], loaded)
    else:
        assert value(UNSEEN[0], loaded) == right[0]
    if way == "native":
        held_out = dict(list(qdp.load_suite("held-out").items())[:2])
        trials = qdp.benchmark({"mine": loaded}, held_out, seeds=1, episodes=EPISODES, progress=False).trials
        assert [trial.value for trial in trials] == [by_hand(each, act, "elapsed") for each in held_out.values()]


def test_the_context_is_not_taken_for_service_times_in_gymnasiums_vector_env():
    native, singles = (qdp.VectorInputWrapper(gym.make_vec(ID, 2, way)) for way in (None, "sync"))
    assert singles.inputs == native.inputs
    assert native.inputs.context == 73
