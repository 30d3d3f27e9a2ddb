import hashlib
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import qdp_gym as qdp

ID = "qdp_gym:qdp/Sampled-v0"


def test_problems_are_seeded_varied_and_split():
    train, test = ([qdp.sample_problem(index, split) for index in range(40)] for split in ("train", "test"))
    assert len({problem.demand.base for problem in train + test}) == 80
    assert {2, 17} <= {problem.servers for problem in train}
    assert qdp.sample_problem(3, "test") == test[3] != qdp.sample_problem(3, "test", seed=1)
    assert qdp.sample_problem(3, limited=True).thresholds.max() == train[3].servers


def test_the_problems_are_those_of_the_first_release():
    """A change would invalidate every published score on "held-out-v1"."""
    drawn = [qdp.sample_problem(index, "test", limited=index % 2 == 1).to_dict() for index in range(100)]
    rounded = json.loads(json.dumps(drawn), parse_float=lambda text: round(float(text), 9))
    assert hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16] == "b1be7b038db094b1"


@pytest.mark.parametrize(("information", "limited"), [("count", True), ("elapsed", False), ("remaining", True)])
def test_an_episode_is_the_one_that_its_problems_own_environment_plays(information, limited):
    seeds, rng = list(range(12)), np.random.default_rng(0)
    envs = gym.make_vec(ID, len(seeds), information=information, limited=limited, render_mode="ansi")
    first, _ = envs.reset(seed=seeds)
    problems = envs.problems
    own = [gym.make(each.env_id, problem=each, information=information, render_mode="ansi") for each in problems]
    assert np.array_equal(first, [qdp.with_forecast(problems[i], own[i].reset(seed=i)[0]) for i in seeds])
    for period in range(48):
        envs = pickle.loads(pickle.dumps(envs)) if period == 20 else envs
        actions = rng.integers(11, size=len(seeds))
        observations, rewards, _, _, info = envs.step(actions)
        for i, env in enumerate(own):
            seen, reward, _, _, expected = env.step(actions[i])
            assert np.array_equal(observations[i], qdp.with_forecast(problems[i], seen))
            assert rewards[i] == pytest.approx(reward, abs=1e-12)
            assert all(np.array_equal(info[name][i], value) for name, value in expected.items())
        assert period != 30 or envs.render() == tuple(env.render() for env in own)


@pytest.mark.parametrize("information", ["count", "elapsed", "remaining"])
def test_the_environment_passes_gymnasiums_check(information):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, information=information, limited=True).unwrapped)


def test_each_episode_has_a_new_problem_and_shows_its_forecast():
    env = gym.make(ID, split="test", problems=5)
    env.reset(seed=0)
    assert {env.reset() and env.unwrapped.problem.demand.base for _ in range(40)} == {
        qdp.sample_problem(index, "test").demand.base for index in range(5)
    }
    env.reset(options={"index": 77})
    for _ in range(10):
        seen, *_ = env.step(5)
    problem, forecast = qdp.sample_problem(77, "test"), seen[-48:]
    assert problem.servers * forecast / (1 - forecast) == pytest.approx([*problem.demand.base[10:], *[0] * 10], 1e-4)
    assert np.array_equal(qdp.with_forecast(problem, [seen[:22]]), [seen])


def test_the_vector_environment_pays_what_its_problems_are_worth():
    envs = qdp.VectorInputWrapper(gym.make_vec(ID, 4000, problems_at_once=2, limited=True))
    envs.reset(seed=1)
    steps = [envs.step(np.full(4000, 6)) for _ in range(48)]
    assert all(step[0] in envs.observation_space for step in steps)
    assert [step[2].all() for step in steps] == [False] * 47 + [True]
    returns, costs = sum(step[1] for step in steps), sum(step[4]["cost"] for step in steps)
    problems = envs.unwrapped.problems
    for problem, earned, broken in zip(problems, returns.reshape(2, -1), costs.reshape(2, -1), strict=True):
        truth = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 6))
        assert earned.mean() == pytest.approx(truth.value, abs=4 * earned.std() / 2000**0.5)
        assert broken.mean() == pytest.approx(
            truth.service_levels[0].probabilities.sum(), abs=4 * broken.std() / 2000**0.5
        )
    assert not envs.step(np.zeros(4000))[1].any()
    assert envs.unwrapped.problems != problems


def test_a_list_of_seeds_gives_the_single_environments_episodes():
    native = gym.make_vec(ID, 3, autoreset_mode="same-step", max_episode_steps=4)
    singles = gym.make_vec(ID, 3, "sync", {"autoreset_mode": AutoresetMode.SAME_STEP}, max_episode_steps=4)
    assert np.array_equal(native.reset(seed=[5, 6, 7])[0], singles.reset(seed=[5, 6, 7])[0])
    for _ in range(9):
        for ours, theirs in zip(native.step([2, 3, 4])[:4], singles.step([2, 3, 4])[:4], strict=True):
            assert np.array_equal(ours, theirs)
    assert gym.make_vec(ID, 3).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_bad_input_is_named():
    with pytest.raises(qdp.ProblemError, match="split"):
        gym.make(ID, split="validation")
    with pytest.raises(qdp.ProblemError, match=r"call reset\(\)"):
        gym.make_vec(ID, 2).step([0, 0])
    with pytest.raises(qdp.ProblemError, match="index"):
        qdp.sample_problem(-1)
    with pytest.raises(qdp.ProblemError, match="sample_problem"):
        qdp.with_forecast(qdp.load_problem("paper/small"), [[0, 0]])
