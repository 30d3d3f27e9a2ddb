"""The named models against simulators that follow their descriptions customer by customer, and read no table."""

import math
import random

import numpy as np
import pytest

import qdp_gym as qdp
from tests.support import random_policy

EPISODES = 3000


def poisson(rng, mean):
    number, clock = 0, rng.expovariate(1)
    while clock < mean:
        number, clock = number + 1, clock + rng.expovariate(1)
    return number


def balking_episode(rng, choose):
    serving, waiting, total, path = [], 0, 0.0, []
    for t in range(32):
        price = 2 + choose(t, len(serving) + waiting)
        arrivals = poisson(rng, (4 - 3 * math.cos(2 * math.pi * t / 32)) * math.exp(-price / 3))
        joining = sum(rng.random() < 0.8**waiting for _ in range(arrivals))
        serving = [left - 1 for left in serving if left > 1]
        abandoning = sum(rng.random() < 0.15 for _ in range(waiting - (4 - len(serving))))
        admitted = min(joining, 12 - len(serving) - waiting + abandoning)
        waiting += admitted - abandoning
        while waiting and len(serving) < 4:
            waiting -= 1
            serving += rng.choices(range(2, 9), [5, 10, 20, 30, 20, 10, 5])
        total += price * admitted - 5 * abandoning
        path.append(len(serving) + waiting)
    return total - 5 * waiting, path


def autoscaling_episode(rng, choose):
    on, jobs, waiting, total, path = 1, [], 0, 0.0, []
    for t, rate in enumerate([0.3] * 6 + [0.9] * 6 + [1.4] * 8 + [0.6] * 4 + [1.4] * 4 + [0.3] * 8):
        before, on = on, 1 + choose(t, (on, len(jobs), waiting))
        jobs = [left - 1 for left in jobs if left > 1]
        total -= max(on, len(jobs)) + 1.5 * abs(on - before) + 0.8 * waiting
        waiting += poisson(rng, rate)
        while waiting and len(jobs) < on:
            waiting -= 1
            jobs += rng.choices(range(1, 7), [1, 3, 3, 1, 1, 1])
        total -= 12 * max(waiting - 6, 0)
        waiting = min(waiting, 6)
        path.append((on, len(jobs), waiting))
    return total - 12 * waiting, path


@pytest.mark.parametrize("chosen", ["solved", "arbitrary"])
@pytest.mark.parametrize(("name", "episode"), [("balking", balking_episode), ("autoscaling", autoscaling_episode)])
@pytest.mark.slow
def test_agreement_with_a_simulator_written_apart(name, episode, chosen):
    model, rng = qdp.load_problem(name), random.Random(0)
    policy = qdp.solve(model).policy if chosen == "solved" else random_policy(model).pure()
    numbers, actions = {state: number for number, state in enumerate(model.states)}, policy.actions.tolist()
    returns, paths = zip(*(episode(rng, lambda t, z: actions[t][numbers[z]]) for _ in range(EPISODES)), strict=True)
    error = np.std(returns) / EPISODES**0.5

    exact, simulated = qdp.evaluate(model, policy, by="exact"), qdp.evaluate(model, policy, episodes=20_000)
    assert abs(np.mean(returns) - exact.value) < 4 * error
    assert abs(simulated.value - exact.value) < 4 * simulated.standard_error
    assert qdp.evaluate(model, policy, by="qplex").value == pytest.approx(exact.value, rel=0.02)
    shares = [
        np.bincount([numbers[z] for z in states], minlength=len(numbers)) / EPISODES
        for states in zip(*paths, strict=True)
    ]
    assert (np.abs(shares - exact.count_pmf[1:]) <= 5 * np.sqrt((exact.count_pmf[1:] + 1 / EPISODES) / EPISODES)).all()
