"""Models that repeat, against a station that does and against the access-control task's known optimum."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binom

import qdp_gym as qdp
from tests.families.own_model.dock import dock
from tests.families.own_model.from_station import as_own_model
from tests.support import random_policy

STATION = qdp.PricingProblem(
    servers=2, buffer=2, horizon=3, cycles=5,
    service={"pmf": [[0.2, 0.1, 0, 0.7], [0.5, 0.5, 0, 0], [0, 0.3, 0.3, 0.4]]},
    demand={"prices": [1.0, 2.5], "base": [0.4, 2.0, 1.0], "response": [1.5, 0.4]}, costs={"waiting": 0.3},
    service_levels=[{"above": 2, "probability": 0.5}],
)  # fmt: skip
MODEL = as_own_model(STATION)
TABLE = random_policy(STATION).probabilities
OPTIMUM = 2.747642  # of access control, a step


@pytest.mark.parametrize("by", ["qplex", "exact"])
def test_the_long_run_is_the_stations(by):
    ours, theirs = (qdp.evaluate(problem, qdp.CountPolicy(TABLE), by) for problem in (MODEL, STATION))
    assert ours.settled
    assert ours.value == pytest.approx(theirs.value, rel=1e-8)
    assert ours.count_pmf == pytest.approx(theirs.count_pmf, abs=1e-8)


def test_the_gradient_with_a_penalty_is_the_stations():
    models = [
        qdp.QueueModel(each.replace(service_levels=[{"above": 2, "probability": 0.1}]), penalty=3)
        for each in (MODEL, STATION)
    ]
    ours, theirs = (np.diff(model.backward(model.forward(TABLE))) for model in models)
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_the_optimum_is_the_stations(information):
    ours, theirs = (qdp.solve(problem, "bellman", information=information) for problem in (MODEL, STATION))
    assert ours.value == pytest.approx(theirs.value, rel=1e-8)


def test_geometric_durations_need_no_labels():
    model = MODEL.memoryless()
    reduced = qdp.QueueModel(model)
    ours, labelled = reduced.forward(TABLE), model.forward(TABLE)
    assert ours.objective == pytest.approx(labelled.objective, rel=1e-8)
    assert np.diff(reduced.backward(ours)) == pytest.approx(np.diff(model.backward(labelled)), abs=1e-6)


def test_the_memoryless_plan_is_worth_the_stations():
    ours, theirs = (qdp.solve(problem.replace(service_levels=[]), "memoryless") for problem in (MODEL, STATION))
    assert ours.value == pytest.approx(theirs.value, rel=1e-8)


@pytest.mark.parametrize("by", ["simulation", "corrected"])
def test_simulation_measures_a_cycle_in_the_steady_state(by):
    policy = qdp.CountPolicy(TABLE)
    result, exact = qdp.evaluate(MODEL, policy, by, episodes=8000, workers=1), qdp.evaluate(MODEL, policy, "exact")
    assert result.warm_up >= MODEL.horizon
    assert result.value == pytest.approx(exact.value, abs=4.5 * result.standard_error)
    assert result.count_pmf == pytest.approx(exact.count_pmf, abs=4.5 * 0.5 / 8000**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_lookahead_in_a_cycle_nears_the_optimum_and_its_control_variate_is_unbiased(information):
    model = dock(cycles=3, durations=np.random.default_rng(1).dirichlet([0.5] * 4, 6))
    policy = qdp.solve(model, "qdp-lookahead", information=information, workers=1).policy
    exact = qdp.evaluate(model, policy, "exact").value
    assert exact == pytest.approx(qdp.solve(model, "bellman", information=information).value, abs=0.01)
    result = qdp.evaluate(model, policy, "corrected", episodes=4000, workers=1)
    assert result.value == pytest.approx(exact, abs=4.5 * result.standard_error)


def test_an_episode_runs_through_every_cycle():
    env = gym.make("qdp/Model-v0", problem=MODEL, information="elapsed", truncate=True)
    env.reset(seed=0)
    steps = [env.step(1) for _ in range(15)]
    assert [step[0][0] for step in steps] == [1, 2, 0] * 5
    assert [step[3] for step in steps] == [False] * 14 + [True]


@pytest.mark.parametrize("method", ["qdp", "bellman"])
def test_access_control_earns_its_known_optimum(method):
    solution = qdp.solve("access-control", method, workers=1)
    assert solution.converged
    assert solution.value == pytest.approx(OPTIMUM, abs=5e-7)
    assert qdp.evaluate("access-control", solution.policy, "exact").value == pytest.approx(OPTIMUM, abs=5e-7)


def test_the_control_variate_of_a_function_lowers_the_variance_where_states_are_rarely_visited():
    def reserve_two(observations):
        busy, worth = observations[:, 1:3].T
        return (busy < np.where(worth > 2, 10, 8)).astype(int)

    plain, corrected = (
        qdp.evaluate("access-control", reserve_two, by, episodes=500) for by in ("simulation", "corrected")
    )
    assert corrected.standard_error < plain.standard_error / 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["qdp", "bellman"])
def test_access_control_with_geometric_durations_earns_the_same(method):
    def routing(state, departures, action):
        kept = binom.pmf([0, 1], action == "accept", 0.94)
        return {(state[0] - departures + new, worth): kept[new] / 4 for new in (0, 1) for worth in (1, 2, 4, 8)}

    model = qdp.QplexModel(
        horizon=2, cycles=3, states=[(busy, worth) for busy in range(11) for worth in (1, 2, 4, 8)],
        actions=["reject", "accept"], allowed=lambda state, action: action == "reject" or state[0] < 10,
        size=lambda state: state[0], durations=0.06 * 0.94 ** np.arange(300), routing=routing,
        reward=lambda state, departures, action: state[1] * (action == "accept"),
    )  # fmt: skip
    assert qdp.solve(model, method, workers=1).value / 2 == pytest.approx(OPTIMUM, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cycles": 2}, "cycles: must be odd"),
        ({"cycles": 0}, "cycles: must be"),
        ({"cycles": 3, "terminal_reward": sum}, "terminal_reward: a repeating cycle has no end"),
        ({"cycles": 3, "distribution_reward": lambda t, mu: 0.0}, "distribution_reward: is for a horizon that ends"),
    ],
)
def test_what_a_cycle_cannot_have_is_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        dock(**change)
