"""Every kind of policy plays the single environment of every problem that it fits."""

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.harness.adapters import as_policy
from tests.support import ROOT, random_policy

STORED = ROOT / "tests" / "stored" / "format-1"


def play(env, policy, shown=lambda observation: observation):
    """Each action must be the one that the policy takes for the same observation in a batch."""
    observation, ended = env.reset(seed=0)[0], False
    alone, in_batch = np.random.default_rng(1), np.random.default_rng(1)
    while True:
        action = policy.act(shown(observation), alone)
        assert isinstance(action, np.integer)
        assert action in env.action_space
        assert [action] == policy.act(shown(observation[None]), in_batch).tolist()
        if ended:
            return
        observation, _, terminated, truncated, _ = env.step(action)
        ended = terminated or truncated


def network_for(env, information):
    inputs, rng = qdp.InputWrapper(env).inputs, np.random.default_rng(0)
    layer = rng.normal(size=(inputs.width, env.action_space.n)), np.zeros(env.action_space.n)
    return qdp.NetworkPolicy(inputs, [layer], information=information)


@pytest.mark.parametrize("information", ["count", "elapsed", "remaining"])
@pytest.mark.parametrize("name", ["paper/small", "ward", "balking", "autoscaling", "call-centre"])
def test_count_policies_networks_and_functions(name, information):
    problem = qdp.load_problem(name)
    env = gym.make(problem.env_id, problem=problem, information=information)
    function = as_policy(lambda observations: observations[:, 0].astype(int) % 2, problem, information)
    for policy in (random_policy(problem), random_policy(problem).pure(), network_for(env, information), function):
        play(env, policy)


@pytest.mark.parametrize("information", ["elapsed", "remaining"])
@pytest.mark.parametrize("family", ["pricing", "admission", pytest.param("model", marks=pytest.mark.slow)])
def test_state_and_lookahead_policies(family, information):
    if family == "model":
        problem = qdp.load_policy(STORED / "model-lookahead.json").problem
    else:
        demand = {
            "pricing": {"prices": [1.0, 2.0], "base": 1.5, "response": [1.0, 0.4]},
            "admission": {"quotas": [0, 2], "urgent": 0.5, "elective": 1.0},
        }[family]
        keys = {"servers": 2, "buffer": 1, "horizon": 8, "service": {"pmf": [0.3, 0.3, 0.4]}, "demand": demand}
        problem = qdp.load_problem({"format": 1, "model": family, **keys})
    env = gym.make(problem.env_id, problem=problem, information=information)
    values = np.random.default_rng(0).normal(size=(*problem.policy_shape[:2], env.observation_space.shape[0] - 2))
    play(env, problem.engines.lookahead(problem, values, information=information))
    play(env, qdp.ExactChain(problem, information=information).optimise()[0])


@pytest.mark.parametrize("information", ["count", "remaining"])
@pytest.mark.parametrize("truncate", [False, True])
def test_a_staffing_plan(information, truncate):
    problem = qdp.load_problem(STORED / "staffing.toml").replace(cycles=3)
    env = gym.make(problem.env_id, problem=problem, information=information, truncate=truncate)
    plan = qdp.StaffingPlan([4, 0, 9, 7, 3, 5])
    play(env, plan)
    assert plan.act([2, 40]) == 9


def test_on_sampled_problems():
    env = gym.make("qdp_gym:qdp/Sampled-v0", problems=1)
    network, problem = network_for(env, "remaining"), qdp.sample_problem(0, "train")
    play(env, network)
    play(env, random_policy(problem))
    play(gym.make(problem.env_id, problem=problem), network, lambda seen: qdp.with_forecast(problem, seen))
