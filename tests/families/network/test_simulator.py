"""What holds of the simulator on every network."""

from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.policy.schedule import Schedule
from tests.families.network.generated import CONTINUOUS, exponential, generated, lognormal, one_station, random_settings

SEEDS = st.integers(0, 10**6)


def final_mean(part):
    return part.count_pmf[-1] @ np.arange(part.count_pmf.shape[1])


@given(SEEDS, st.booleans())
def test_customers_and_money_are_conserved(seed, continuous):
    problem = generated(seed, continuous)
    result = qdp.evaluate(problem, random_settings(problem, seed), episodes=50, workers=1)
    for part in (*result.by_class.values(), *result.by_station.values(), result):
        flows = part.metrics
        moved = flows["overflowed_in"] - flows["overflowed"] if "overflowed_in" in flows else 0
        ends = flows["declined"] + flows["blocked"] + flows["abandoned"] + flows["departed"] + final_mean(part)
        assert flows["arrivals"] + moved == pytest.approx(ends, abs=1e-9)
        np.testing.assert_allclose(part.count_pmf.sum(axis=1), 1)
    assert result.value == pytest.approx(result.revenue - sum(result.costs.values()), abs=1e-9)


@given(SEEDS, st.booleans(), st.sampled_from(["remaining", "elapsed"]))
def test_no_capacity_is_exceeded_and_the_parts_of_an_observation_agree(seed, continuous, information):
    problem = generated(seed, continuous)
    env = gym.make_vec("qdp/Network-v0", 30, problem=problem, information=information)
    parts, homes = problem.observation_parts(information), {each.name: each.station for each in problem.classes}
    env.action_space.seed(seed)
    before, _ = env.reset(seed=seed)

    def total(observations, block, station):
        keys = [
            key for key in parts if key[0] == block and (homes[key[1]] if block == "waiting" else key[-1]) == station
        ]
        return sum((observations[:, parts[key]].sum(axis=1) for key in keys), np.zeros(len(observations)))

    for t in range(problem.horizon):
        after, _, _, _, info = env.step(env.action_space.sample())
        assert after in env.observation_space
        change = 0
        for station in problem.stations:
            servers = np.broadcast_to(station.servers, problem.horizon)[t]
            count, waiting, serving, held, times = (
                total(after, block, station.name) for block in ("count", "waiting", "in_service", "held", "times")
            )
            earlier = total(before, "count", station.name)
            assert (count == waiting + serving + held).all()
            assert (times == serving).all()
            assert (count <= np.maximum(servers + station.buffer, earlier)).all()
            assert (count - waiting <= np.maximum(servers, earlier - total(before, "waiting", station.name))).all()
            assert ((waiting == 0) | (serving + held >= servers)).all()
            change += count - earlier
        assert (change <= info["admitted"] - info["departed"] - info["abandoned"]).all()
        before = after


def test_an_observation_shows_the_periods_left_or_served():
    problem = one_station([{"arrivals": [50, 0, 0], "service": {"pmf": [0, 0, 1]}}], 2, 1, horizon=3)
    for information, expected in {"remaining": [[0, 0, 2], [0, 2, 0]], "elapsed": [[2, 0, 0], [0, 2, 0]]}.items():
        env = gym.make("qdp/Network-v0", problem=problem, information=information)
        env.reset(seed=0)
        for t, times in enumerate(expected, 1):
            assert env.step([])[0].tolist() == [t, 3, 1, 2, *times]
    assert list(problem.observation_parts("count")) == [
        ("period",),
        ("count", "pool"),
        ("waiting", "a"),
        ("in_service", "a", "pool"),
    ]


@pytest.mark.parametrize("cycles", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("continuous", [False, True])
def test_results_depend_on_neither_the_workers_nor_how_the_policy_is_played(continuous, cycles):
    levels = [{"above": 1, "probability": 0.5, "class": "c0"}]
    targets = [{"blocked": 0.1, "station": "s0"}, {"answered": 0.5, "within": 1, "over": "horizon"}]
    problem = generated(3, continuous).replace(cycles=cycles, costs={}, service_levels=levels, targets=targets)
    settings = random_settings(problem, 0)
    alone = qdp.evaluate(problem, settings, episodes=20_000, workers=1).to_dict()
    assert qdp.evaluate(problem, settings, episodes=20_000, workers=3).to_dict() == alone
    with ThreadPoolExecutor(2) as executor:
        assert qdp.evaluate(problem, settings, episodes=20_000, executor=executor).to_dict() == alone
    schedule = Schedule(problem, settings)
    compiled, stepped = (
        qdp.evaluate(problem, policy, episodes=300, returns=True)
        for policy in (settings, lambda obs: schedule.act(obs))
    )
    np.testing.assert_allclose(stepped.returns, compiled.returns)
    assert stepped.metrics == pytest.approx(compiled.metrics)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("dask.distributed")
    problem = generated(5, continuous=True)
    settings = random_settings(problem, 0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(n_workers=1, set_as_default=False, **loopback) as client:
        remote = qdp.evaluate(problem, settings, episodes=50_000, executor=client.get_executor())
    assert remote.to_dict() == qdp.evaluate(problem, settings, episodes=50_000).to_dict()


def test_a_policy_does_not_change_the_customers_of_another_class():
    classes = [{"arrivals": 2, "service": exponential(3)}, {"arrivals": 2, "service": exponential(1), "quotas": [0, 5]}]
    problem = one_station(classes, 100, **CONTINUOUS)
    closed, opened = (qdp.evaluate(problem, {"b": quota}, episodes=100).by_class for quota in (0, 5))
    assert closed["a"].metrics == pytest.approx(opened["a"].metrics)
    assert closed["b"].metrics["arrivals"] == pytest.approx(opened["b"].metrics["arrivals"])


@pytest.mark.parametrize("part", [{}, {"class": "c1"}, {"station": "s0"}])
def test_targets_and_service_levels_judge_the_measures_of_their_part(part):
    targets = [{"blocked": 0.99}, {"abandoned": 0.99}, {"mean_wait": "9h"}, {"answered": 0.99, "within": 0}]
    problem = generated(6, continuous=True).replace(
        targets=[target | part | {"over": "horizon"} for target in targets],
        service_levels=[{"above": 1, "probability": 0.5} | part],
    )
    settings = random_settings(problem, 0)
    result = qdp.evaluate(problem, settings, episodes=3000)
    own = (result.by_class | result.by_station).get(next(iter(part.values()), None), result)
    expected = [own.metrics[name] for name in ("blocked_share", "abandoned_share", "mean_wait", "answered_share")]
    assert [target.values[0] for target in result.targets] == pytest.approx(expected)
    assert [target.verdict for target in result.targets] == ["met", "met", "met", "violated"]
    probabilities = own.count_pmf[1:, 2:].sum(axis=1)
    np.testing.assert_allclose(result.service_levels[0].probabilities, probabilities)
    simulator = qdp.Simulator(problem, 3000)
    simulator.reset()
    for actions, probability in zip(Schedule(problem, settings).actions, probabilities, strict=True):
        share = simulator.step(np.tile(actions, (3000, 1))).violations.mean()
        assert share == pytest.approx(probability, abs=4.5 * np.sqrt(2 * 0.25 / 3000))


def test_time_held_is_measured_for_the_class_that_waits_and_at_the_station_that_is_blocked():
    problem = qdp.NetworkProblem(
        horizon=40,
        stations=[{"name": "x", "servers": 1}, {"name": "y", "servers": 1}],
        classes=[
            {"name": "a", "station": "x", "arrivals": 50, "service": {"pmf": [1]}, "next": {"b": 1}},
            {"name": "b", "station": "y", "service": {"pmf": [0, 0, 0, 1]}, "when_full": "hold"},
        ],
    )
    result = qdp.evaluate(problem.replace(cycles=3), {}, episodes=10)
    assert (result.by_class["b"].metrics["held_share"], result.by_class["b"].metrics["mean_hold"]) == (1, 3)
    assert result.by_station["x"].metrics["mean_held"] == 0.75
    assert result.metrics["mean_time_in_system"] == 8


def test_those_who_wait_at_the_horizon_are_followed_until_they_are_served():
    customers = {"arrivals": [0, 100], "service": {"pmf": [0, 1]}}
    result = qdp.evaluate(one_station([customers], [1, 0], 3, horizon=2), {}, episodes=10)
    assert result.by_period["mean_wait"].tolist() == [0, (1 + 3 + 5) / 3]


def test_an_overloaded_network_is_scored_or_refused():
    customers = {"arrivals": 300, "service": lognormal(20, 1)}
    crowded = qdp.evaluate(one_station([customers], 2, 5, **CONTINUOUS), {}, episodes=20)
    assert crowded.metrics["blocked_share"] > 0.99
    with pytest.raises(qdp.TooLargeError, match="overloaded"):
        qdp.evaluate(one_station([customers], 2, 10**9, horizon=400, **CONTINUOUS), {}, episodes=20)


@pytest.mark.slow
def test_a_queue_that_grows_for_ever_has_no_steady_state():
    problem = one_station([{"arrivals": 3, "service": exponential(1)}], 2, 10**9, cycles=3, **CONTINUOUS)
    assert not qdp.evaluate(problem, {}, episodes=200).settled
