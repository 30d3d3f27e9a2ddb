"""`evaluate`, `compare`, `vary`, `size` and `what_if` on networks, against Erlang's formulas and brute force."""

import itertools

import numpy as np
import pytest
from scipy import stats

import qdp_gym as qdp
from qdp_gym.harness.studies.variants import VariantRunner
from qdp_gym.policy.schedule import Schedule

RUN = {"workers": 1, "progress": False}


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def hours(mean):
    return {"exponential": {"mean": mean}}


def network(stations, classes, **more):
    """In continuous time, and in the steady state. `stations` maps each name to its servers, or to all its keys."""
    tables = [{"name": name} | (n if isinstance(n, dict) else {"servers": n}) for name, n in stations.items()]
    head = {"format": 1, "model": "network", "time": "continuous", "horizon": 24, "cycles": 3}
    return qdp.load_problem(head | {"clock": {"period": "1h"}, "station": tables, "class": classes} | more)


def loss_systems(loads, servers=4, **more):
    """Stations that do not interact, each with one class of the same name whose services take an hour on average."""
    classes = [{"name": name, "station": name, "arrivals": load, "service": hours(1)} for name, load in loads.items()]
    return network(dict.fromkeys(loads, servers), classes, **more)


def blocked(limit, **part):
    return {"blocked": limit, "over": "horizon"} | part


def pathway(first=6, second=3, **more):
    classes = [
        {"name": "new", "station": "first", "arrivals": 3, "service": hours(1), "next": {"moved": 1}},
        {"name": "moved", "station": "second", "service": hours(1), "when_full": "hold"},
    ]
    return network({"first": first, "second": second}, classes, **more)


def overloaded(**more):
    classes = [{"name": "calls", "station": "desk", "arrivals": 10, "service": hours(1)}]
    return network({"desk": {"servers": 2, "buffer": 100_000}}, classes, **more)


def test_one_station_gets_erlangs_answer():
    assert erlang_b(11, 5) < 0.012 < erlang_b(10, 5)
    sizing = qdp.size(loss_systems({"ward": 5}, target=[blocked(0.012)]), episodes=200, **RUN)
    assert (sizing.servers, sizing.sizes, sizing.current) == (11, {"station.ward.servers": 11}, 4)


def test_a_change_is_made_before_sizing():
    assert erlang_b(5, 2) < 0.06 < erlang_b(4, 2)
    problem = loss_systems({"a": 1, "b": 9}, target=[blocked(0.06, station="a")])
    sizing = qdp.size(problem, "a", changes={"class.a.arrivals": "+100%"}, episodes=200, **RUN)
    assert sizing.sizes == {"station.a.servers": 5}
    assert [station.servers for station in sizing.best.problem.stations] == [5, 4]


@pytest.mark.slow
def test_the_most_profitable_size_agrees_with_erlang_b():
    classes = [{"name": "calls", "station": "desk", "arrivals": 4, "service": hours(1), "reward": 1}]
    nets = {servers: 4 * (1 - erlang_b(servers, 4)) - 0.38 * servers for servers in range(1, 20)}
    sizing = qdp.size(network({"desk": 2}, classes), cost="0.38/h", by="simulation", episodes=300, **RUN)
    assert sizing.servers == max(nets, key=nets.get)


def test_a_buffer_agrees_with_the_finite_queue():
    """In M/M/1/K at a load of a half, the share blocked is 1 / (2^(K + 1) - 1), which is 1/31 with 3 waiting places."""
    problem = loss_systems({"desk": 0.5}, servers=1, target=[blocked(0.048)])
    assert qdp.size(problem, "buffer", episodes=1000, **RUN).buffer == 3


def test_stations_that_are_sized_together_each_get_erlangs_answer():
    loads, limit = {"a": 1, "b": 3}, 0.035
    problem = loss_systems(loads, target=[blocked(limit, station=name) for name in loads])
    needed = [next(n for n in itertools.count(1) if erlang_b(n, load) <= limit) for load in loads.values()]
    sizing = qdp.size(problem, ["station.a.servers", "b"], episodes=200, **RUN)
    assert list(sizing.sizes.values()) == needed
    assert sizing.servers == sum(needed)


@pytest.mark.slow
@pytest.mark.parametrize("costs", [(1, 1, 1), (10, 1, 1), (1, 3, 9)])
def test_a_shared_target_is_met_about_as_cheaply_as_by_brute_force(costs):
    loads, limit = np.array([1.0, 2.5, 4.0]), 0.05
    problem = loss_systems(dict(zip("abc", loads, strict=True)), target=[blocked(limit)])

    def share(sizes):
        return erlang_b(np.array(sizes), loads) @ loads / loads.sum()

    every = np.array(list(itertools.product(range(1, 14), repeat=3)))
    cheapest = (every[share(every) <= limit] @ costs).min()
    sizing = qdp.size(problem, cost=dict(zip("abc", costs, strict=True)), episodes=300, **RUN)
    found = np.array(list(sizing.sizes.values()))
    assert share(found) <= limit
    assert (share(found - np.eye(3, dtype=int)) > 0.98 * limit).all()  # a tie within noise may stay undecided
    assert found @ costs <= 1.05 * cheapest


@pytest.mark.slow
def test_no_station_of_a_pathway_with_holding_can_be_reduced():
    target = [blocked(0.05)]
    first, second = qdp.size(pathway(target=target), episodes=300, **RUN).sizes.values()

    def verdict(*sizes):
        return qdp.evaluate(pathway(*sizes, target=target), episodes=4000, seed=1, **RUN).verdict

    assert verdict(first, second) == "met"
    assert "met" not in (verdict(first - 1, second), verdict(first, second - 1))


@pytest.mark.slow
def test_servers_that_vary_keep_their_proportions():
    problem = loss_systems({"desk": 2}, servers=[2] * 12 + [4] * 12, target=[blocked(0.05)])
    sizing = qdp.size(problem, episodes=100, **RUN)
    servers = sizing.best.problem.stations[0].servers
    assert max(servers) == sizing.servers
    assert min(servers) == (sizing.servers + 1) // 2


@pytest.mark.slow
def test_a_policy_is_held_or_else_solved_for_at_each_size():
    classes = [
        {"name": "urgent", "station": "ward", "arrivals": 2, "service": hours(1)},
        {"name": "planned", "station": "ward", "arrivals": 3, "service": hours(1), "reward": 1, "quotas": [50, 0]},
    ]
    problem = network({"ward": 4}, classes, target=[blocked(0.055, **{"class": "urgent"})])
    assert erlang_b(9, 5) < 0.055 < erlang_b(8, 5)
    assert qdp.size(problem, policy={"planned": 50}, episodes=300, **RUN).servers == 9

    def close_to_planned(problem, run):
        return run.finish(Schedule(problem, {"planned": 0}), 0.0)

    assert qdp.size(problem, method=close_to_planned, episodes=300, **RUN).servers == 5


def test_scenarios_and_variations_agree_with_erlang_b_and_need_no_policy():
    problem = loss_systems({"a": 3, "b": 2})
    scenarios = {"growth": {"class.a.arrivals": "+20%"}, "slower": {"class.a.service": "x1.5"}}
    study = qdp.what_if(problem, scenarios | {"bed": {"station.a.servers": "+1"}}, episodes=400, **RUN)
    results = [scenario.unchanged.evaluation for scenario in study]
    results += [each.evaluation for each in qdp.vary(problem, "station.a.servers", [2, 6], episodes=400, **RUN)]
    for result, (servers, load) in zip(results, [(4, 3), (4, 3.6), (4, 4.5), (5, 3), (2, 3), (6, 3)], strict=True):
        exact = erlang_b(servers, load)
        error = 2 * np.sqrt(exact / (400 * 24 * 3))  # twice the binomial error, as losses come in runs
        assert result.by_class["a"].metrics["blocked_share"] == pytest.approx(exact, abs=4 * error)
    assert study["bed"].unchanged.evaluation.by_class["b"].metrics == results[0].by_class["b"].metrics


def test_the_bottleneck_is_the_station_that_holds_up_a_fuller_one():
    result = qdp.evaluate(pathway(first=4, second=2), episodes=200, **RUN)
    assert result.by_station["first"].metrics["blocked_share"] > 0.3
    assert result.by_station["second"].metrics["blocked_share"] == 0
    assert result.bottleneck == "second"
    assert qdp.evaluate(pathway(first=3, second=12), episodes=200, **RUN).bottleneck == "first"
    assert qdp.evaluate(pathway(first=20, second=20), episodes=200, **RUN).bottleneck is None


@pytest.mark.slow
def test_an_overloaded_network_gets_few_episodes_and_no_verdict_of_met():
    result = qdp.evaluate(overloaded(target=[blocked(0.5)]), **RUN)
    assert (result.episodes, result.settled, result.verdict) == (100, False, "undecided")


@pytest.mark.slow
def test_an_overloaded_station_is_sized_as_erlang_c_says():
    def mean_wait(servers):
        loss = erlang_b(servers, 10)
        return servers * loss / (servers - 10 * (1 - loss)) / (servers - 10)

    assert mean_wait(13) < 0.15 < mean_wait(12)
    sizing = qdp.size(overloaded(target=[{"mean_wait": 0.15, "over": "horizon"}]), **RUN)
    assert sizing.servers == 13
    present, *others = sizing.rows
    assert (present.size, present.is_enough) == (2, False)
    assert 8 * present.evaluation.episodes <= min(row.evaluation.episodes for row in others)


def test_a_present_size_that_is_too_overloaded_to_simulate_leaves_the_answer(monkeypatch):
    score = VariantRunner.score

    def refusing(runner, problem, *arguments, **settings):
        if problem.stations[0].servers == 2:
            raise qdp.TooLargeError("too many are present")
        return score(runner, problem, *arguments, **settings)

    monkeypatch.setattr(VariantRunner, "score", refusing)
    sizing = qdp.size(loss_systems({"ward": 5}, 2, cycles=1, target=[blocked(0.09)]), episodes=200, **RUN)
    assert sizing.servers == 8
    assert sizing.remarks == ("the table leaves out 2: too many are present",)


def test_sizes_are_screened_with_the_settings_that_admit_fewest():
    common = {"station": "ward", "arrivals": 1, "service": hours(1)}
    menus = {"a": {"quotas": [3, 1]}, "b": {"reserves": [0, 2]}, "c": {"prices": [1, 5], "response": [1, 0.2]}}
    problem = network({"ward": 4}, [common | {"name": name} | menu for name, menu in menus.items()])
    assert problem.description.cautious_settings == [{"a": 1, "b": 2, "c": 5}, {"a": 1, "b": 0, "c": 5}]


def test_a_reserve_that_refuses_everyone_does_not_make_every_size_need_solving():
    classes = [{"name": "calls", "station": "desk", "arrivals": 5, "service": hours(1), "reserves": [50, 0]}]
    solved = []

    def admit_all(problem, run):
        solved.append(problem.stations[0].servers)
        return run.finish(Schedule(problem, {"calls": 0}), 0.0)

    problem = network({"desk": 8}, classes, cycles=1, target=[blocked(0.09)])
    assert qdp.size(problem, method=admit_all, episodes=200, **RUN).servers == 8
    assert sorted(solved) == [6, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"key": "station.frist.servers"}, "station.frist.servers.*first"),
        ({"key": "class.new.arrivals"}, "thing to size"),
        ({"key": ["first", "station.first.servers"]}, "each of them once"),
        ({"cost": {"first": 1}}, "cost: expected one for each of.*second"),
        ({"sizes": [3, 4]}, "sizes: .*one key"),
        ({"changes": {"class.old.arrivals": "+1"}}, "class.old.arrivals.*new"),
    ],
)
def test_bad_requests_name_their_cause(keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.size(pathway(target=[blocked(0.05)]), **keywords)


def test_a_cost_alone_is_nothing_to_size_for_without_money():
    with pytest.raises(qdp.ProblemError, match="add a target"):
        qdp.size(pathway(), cost=1)
