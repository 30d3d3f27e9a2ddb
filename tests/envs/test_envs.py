import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import qdp_gym as qdp
from tests.support import random_policy

PRICING, ADMISSION = "qdp_gym:qdp/Pricing-v0", "qdp_gym:qdp/Admission-v0"
MODES = ["remaining", "elapsed", "count"]


def rollout(env, action, steps):
    return [env.step(action) for _ in range(steps)]


@pytest.mark.parametrize("information", MODES)
@pytest.mark.parametrize("name", [PRICING, ADMISSION])
def test_gymnasiums_checker_has_no_complaint(name, information):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name, information=information).unwrapped)


def test_the_defaults_and_the_types():
    env = gym.make(PRICING)
    assert (env.observation_space.shape, env.action_space) == ((22,), gym.spaces.Discrete(11))
    assert env.reset(seed=2**64 - 1)[0].tolist() == [0] * 22
    steps = rollout(env, np.int64(0), 50)
    assert [step[2:4] for step in steps] == [(False, False)] * 49 + [(True, False)]
    assert all(step[0] in env.observation_space and type(step[1]) is float and type(step[2]) is bool for step in steps)
    assert set(steps[0][4]) == {"revenue", "admitted", "blocked", "departed", "violations", "cost"}
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).spec == env.spec


@pytest.mark.parametrize(
    ("name", "source"), [(PRICING, "paper/service-level"), (PRICING, "ev-hub"), (ADMISSION, "ward")]
)
def test_vector_rollouts_agree_with_evaluate(name, source):
    problem, size = qdp.load_problem(source), 4000
    policy, envs = random_policy(problem), gym.make_vec(name, size, problem=source)
    (observations, _), rng, returns, costs = envs.reset(seed=0), np.random.default_rng(0), 0, 0
    for _ in range(problem.horizon):
        observations, rewards, terminated, truncated, info = envs.step(policy.act(observations, rng))
        assert (info["cost"] == info["violations"].sum(axis=1)).all()
        returns, costs = returns + rewards, costs + info["cost"]
    assert (terminated.all(), truncated.any()) == (True, False)
    result = qdp.evaluate(problem, policy)
    assert abs(returns.mean() - result.value) < 4.2 * returns.std() / np.sqrt(size)
    expected_cost = sum(level.probabilities.sum() for level in result.service_levels)
    assert abs(costs.mean() - expected_cost) <= 4.2 * costs.std() / np.sqrt(size)


@pytest.mark.parametrize("information", MODES)
def test_the_single_and_the_vector_env_are_the_same_queue(information):
    arguments = {"problem": "paper/service-level", "information": information}
    native = gym.make_vec(PRICING, 1, **arguments)
    wrapped = gym.make_vec(PRICING, 1, vectorization_mode="sync", **arguments)
    assert native.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP
    native.reset(seed=5)
    wrapped.reset(seed=5)
    assert data_equivalence(rollout(native, np.array([5]), 120), rollout(wrapped, np.array([5]), 120), exact=True)


def test_seeds_repeat_and_episodes_differ():
    env, returns = gym.make(PRICING), []
    for seed in (1, None, 1, None, 2):
        env.reset(seed=seed)
        returns.append([step[1] for step in rollout(env, 6, 50)])
    assert returns[:2] == returns[2:4]
    assert returns[1] != returns[0] != returns[4]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [False, True])
def test_a_copy_in_mid_episode_goes_on_alike(duplicate, vector):
    env = gym.make_vec(PRICING, 3, information="elapsed") if vector else gym.make(PRICING, information="elapsed")
    action = np.full(3, 6) if vector else 6
    env.reset(seed=0)
    rollout(env, action, 20)
    twin = duplicate(env)
    assert data_equivalence(rollout(env, action, 30), rollout(twin, action, 30), exact=True)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_async_envs_work_after_threads_have_run():
    qdp.evaluate("paper/large", qdp.CountPolicy.uniform(qdp.load_problem("paper/large")), workers=2)
    runs = []
    for mode in ("async", "sync"):
        envs = gym.make_vec(PRICING, 2, vectorization_mode=mode)
        envs.reset(seed=0)
        runs.append(rollout(envs, np.array([3, 8]), 60))
        envs.close()
    assert data_equivalence(*runs, exact=True)


def test_an_episode_can_begin_from_what_is_seen_now():
    env = gym.make(PRICING, problem="paper/small")
    observation, _ = env.reset(seed=0, options={"start": {"count": 5, "remaining": [1, 1, 4]}})
    assert observation[:6].tolist() == [0, 5, 2, 0, 0, 1]
    assert qdp.Start.from_observation(observation, "remaining") == qdp.Start(count=5, remaining=[1, 1, 4])
    _, reward, _, _, info = env.step(10)
    assert (reward, info["departed"]) == (pytest.approx(-0.1), 2)
    assert env.reset()[0][1] == 0
    by_age = gym.make(PRICING, problem="paper/small", information="elapsed")
    observation, _ = by_age.reset(options={"start": {"elapsed": [19, 2]}})
    assert qdp.Start.from_observation(observation, "elapsed") == qdp.Start(count=2, elapsed=[2, 19])
    assert by_age.step(10)[4]["departed"] == 1
    with pytest.raises(qdp.ProblemError, match="elapsed times cannot be observed"):
        by_age.reset(options={"start": {"remaining": [3]}})


def test_a_repeating_problem_shows_the_period_within_its_cycle():
    env = gym.make(ADMISSION, problem=qdp.load_problem("ward").replace(cycles=3).to_dict())
    env.reset(seed=0)
    steps = rollout(env, 2, 84)
    assert [step[0][0] for step in steps] == [*range(1, 28), *range(28), *range(29)]
    assert [step[2] for step in steps] == [False] * 83 + [True]


@pytest.mark.parametrize("action", [-1, 11, 2.5, np.nan, "3", None, True, [1, 2]])
def test_a_bad_action_is_refused_and_nothing_moves(action):
    env = gym.make(PRICING).unwrapped
    env.reset(seed=0)
    with pytest.raises(qdp.ProblemError, match="action"):
        env.step(action)
    assert env.step(np.array(3))[0][0] == 1


def test_other_mistakes_are_explained():
    env, envs = gym.make(PRICING), gym.make_vec(PRICING, 2)
    env.reset()
    rollout(env, 0, 50)
    envs.reset()
    for mistake, complaint in [
        (lambda: env.step(0), r"call reset\(\)"),
        (lambda: env.reset(options={"strat": {}}), "did you mean 'start'"),
        (lambda: envs.step([0, 11]), "from 0 to 10, got 11"),
        (lambda: envs.step([0, 1, 2]), "shape"),
        (lambda: envs.reset(options={"reset_mask": np.array([True, False])}), "reset together"),
        (lambda: gym.make(PRICING, problem="ward"), "qdp/Admission-v0"),
        (lambda: gym.make(PRICING, information="all"), "unknown information"),
    ]:
        with pytest.raises(qdp.ProblemError, match=complaint):
            mistake()


@pytest.mark.parametrize("information", MODES)
def test_rendering_shows_the_state(information):
    text, picture = (gym.make(PRICING, information=information, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(options={"start": {"count": 22}})
    assert "20/20" in text.render()
    assert "[##...] 2/5" in text.render()
    picture.reset(seed=0)
    empty = picture.render()
    picture.step(0)
    assert (empty.dtype, empty.shape[2]) == (np.uint8, 3)
    assert (picture.render() != empty).any()
