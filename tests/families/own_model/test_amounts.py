"""Rewards that depend on the next state, and the measures that a user names."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import ks_2samp

import qdp_gym as qdp
from tests.families.own_model.dock import dock
from tests.families.own_model.from_station import as_own_model
from tests.support import random_policy

STATION = qdp.PricingProblem(
    servers=2, buffer=2, horizon=5, service={"pmf": [0.2, 0.3, 0.5]}, costs={"waiting": 0.25, "terminal": 0.5},
    demand={"prices": [1.0, 2.5], "base": [0.4, 2.0, 1.0, 3.0, 1.0], "response": [1.5, 0.4]},
)  # fmt: skip
POLICY = qdp.CountPolicy(random_policy(STATION).probabilities)


def admitted(count, departures, price, next_state):
    return next_state - (count - departures)


def reward(count, departures, price, next_state):
    return price * admitted(count, departures, price, next_state) - 0.25 * max(count - 2, 0)


def waiting(count, departures, price):
    return max(count - 2, 0)


MODEL = as_own_model(STATION, reward=reward, measures={"admitted": admitted, "waiting": waiting})
ARRAY = np.array(
    [[[[reward(z, d, price, y) for y in range(5)] for price in (1, 2.5)] for d in range(3)] for z in range(5)]
)


def returns(problem, policy=POLICY, episodes=2000, seed=0):
    return qdp.evaluate(problem, policy, episodes=episodes, returns=True, seed=seed, workers=1).returns


def test_pricing_with_realised_rewards_has_the_stations_distribution_of_returns():
    theirs = returns(STATION, episodes=100_000, seed=1)
    assert ks_2samp(returns(MODEL, episodes=100_000), theirs).pvalue > 1e-3
    with pytest.warns(UserWarning, match="understate risk"):
        expectations = returns(as_own_model(STATION), episodes=100_000)
    assert ks_2samp(expectations, theirs).pvalue < 1e-9


@pytest.mark.parametrize(
    "form",
    [lambda t, z, d, a, y: reward(z, d, a, y), [reward] * 5, ARRAY[None], [ARRAY] * 5, [ARRAY, reward] * 2 + [ARRAY]],
)
def test_every_form_of_a_realised_reward_gives_the_same_returns(form):
    assert (returns(as_own_model(STATION, reward=form)) == returns(MODEL)).all()


def test_a_policy_that_is_stepped_from_python_meets_the_same_rewards_and_measures():
    table = POLICY.pure()
    results = [qdp.evaluate(MODEL, each, episodes=500, returns=True) for each in (table, lambda rows: table.act(rows))]
    assert (results[0].returns == results[1].returns).all()
    assert results[0].metrics == results[1].metrics


@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize(("by", "geometric"), [("qplex", False), ("exact", False), ("exact", True)])
def test_values_and_measures_are_the_stations(by, geometric, cycles):
    station = STATION.replace(cycles=cycles, costs={"waiting": 0.25})
    model = as_own_model(station, reward=reward, measures={"admitted": admitted, "waiting": waiting})
    ours, theirs = (qdp.evaluate(each.memoryless() if geometric else each, POLICY, by) for each in (model, station))
    assert ours.value == pytest.approx(theirs.value)
    assert ours.metrics["admitted"] == pytest.approx(theirs.metrics["admitted"])
    assert ours.metrics["waiting"] == pytest.approx(theirs.costs["waiting"] / 0.25)


@pytest.mark.parametrize("by", ["simulation", "corrected"])
def test_simulated_measures_and_values_are_unbiased(by):
    result, exact = qdp.evaluate(MODEL, POLICY, by, episodes=20_000), qdp.evaluate(MODEL, POLICY, "exact")
    assert result.value == pytest.approx(exact.value, abs=4.5 * result.standard_error)
    assert result.metrics == pytest.approx(exact.metrics, abs=4.5 * 2.5 / 20_000**0.5)  # none has a deviation above 2.5


def test_an_env_reports_each_periods_reward_and_measures():
    env = gym.make("qdp/Model-v0", problem=MODEL)
    before, _ = env.reset(seed=2)
    for _ in range(4):
        after, earned, _, _, info = env.step(0)
        assert info["admitted"] == after[1] - before[1] + info["departed"]
        assert earned == info["admitted"] - 0.25 * info["waiting"]
        before = after


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reward": lambda t, z, d, a, y: np.nan}, r"reward: period 0, state 0 \(0, 0\), departures 0, action 1: must"),
        ({"reward": lambda state, departures, action, following: 0}, "unless the last is named next_state"),
        ({"reward": np.zeros((6, 12, 3, 3, 11))}, "next state"),
        ({"measures": {"lost": lambda z, d, a, next_state: "many"}}, "measures.lost: period 0, state 0"),
        ({"measures": {"cost": waiting}}, 'already report "cost"'),
        ({"measures": {3: waiting}}, "a name is text"),
        ({"measures": [waiting]}, "expected a dict"),
    ],
)
def test_bad_rewards_and_measures_are_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        dock(**change)
