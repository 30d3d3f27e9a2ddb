"""A small model that uses masks, named actions, features, realised rewards and a measure."""

import gymnasium as gym
import numpy as np

import qdp_gym as qdp

BERTHS, ANCHORAGE = 2, 3
ORDERS = {"call two": 2, "Wait (none)": 0, ("call", 1): 1}
STATES = [(busy, waiting) for busy in range(BERTHS + 1) for waiting in range(ANCHORAGE + 1)]


def is_allowed(state, order):
    """Ships that are called must be there, with berths free now. Nobody may idle while the anchorage is full."""
    busy, waiting = state
    must_call = waiting == ANCHORAGE and busy < BERTHS
    return must_call <= ORDERS[order] <= min(waiting, BERTHS - busy)


def routing(t, state, departures, order):
    assert is_allowed(state, order)
    (busy, waiting), called, pmf = state, ORDERS[order], {}
    for arrivals, chance in enumerate([0.3, 0.4, 0.3] if t % 3 else [0.7, 0.3]):
        following = busy - departures + called, min(waiting - called + arrivals, ANCHORAGE)
        pmf[following] = pmf.get(following, 0) + chance
    return pmf


def reward(t, state, departures, order, next_state):
    assert is_allowed(state, order)
    return (3 - 2 * (t % 3)) * ORDERS[order] - 0.3 * next_state[1] - 0.5 * (next_state[0] == BERTHS)


def dock(**changes):
    arguments = {
        "horizon": 6,
        "states": STATES,
        "actions": list(ORDERS),
        "action_name": "order",
        "allowed": is_allowed,
        "observe": lambda state: (state[1] / 2 - 1, state[0]),
        "size": lambda state: state[0],
        "durations": [0.3, 0.1, 0.6],
        "routing": routing,
        "reward": reward,
        "measures": {"abandoned": lambda state, departures, order, next_state: next_state[1] == ANCHORAGE},
    }
    return qdp.QplexModel(**arguments | changes)


def penalised_dock(**changes):
    """The same without masks: an order that is not allowed is ruinous."""

    def legal(state, order):
        return order if is_allowed(state, order) else next(each for each in ORDERS if is_allowed(state, each))

    def ruinous(t, state, departures, order, next_state):
        return reward(t, state, departures, order, next_state) if is_allowed(state, order) else -1e4

    unmasked = {"routing": lambda t, z, d, order: routing(t, z, d, legal(z, order)), "reward": ruinous}
    return dock(allowed=None, **unmasked, **changes)


def played(model, policy, episodes=500):
    """The returns of a policy in the environment, which refuses any action that is not allowed."""
    envs = gym.make_vec("qdp/Model-v0", episodes, problem=model, information=policy.information)
    (observations, _), rng, returns = envs.reset(seed=1), np.random.default_rng(0), np.zeros(episodes)
    for _ in range(model.horizon * model.cycles):
        observations, rewards, *_ = envs.step(policy.act(observations, rng))
        returns += rewards
    return returns
