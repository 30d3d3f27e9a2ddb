import numpy as np
import pytest
from scipy import stats

import qdp_gym as qdp
from qdp_gym.harness.studies import size_check

ONE_PRICE = {"prices": [1.0], "base": 2.0, "response": [1.0]}


def station(**changes):
    fields = {"servers": 2, "buffer": 0, "horizon": 4, "service": {"pmf": [1.0]}, "demand": ONE_PRICE}
    return qdp.PricingProblem(**fields | changes)


def generated(seed):
    """Limits that pull both ways, so that the sizes which are enough are often a window, or none."""
    rng = np.random.default_rng(seed)
    limits = [
        {"blocked": rng.uniform(0.02, 0.4), "over": rng.choice(["period", "horizon"])},
        {"mean_wait": rng.uniform(0.05, 1), "over": "horizon"},
        {"answered": rng.uniform(0.4, 0.9), "within": 1, "over": "horizon"},
    ]
    return station(
        servers=rng.integers(1, 4),
        buffer=rng.integers(0, 4),
        service={"pmf": rng.dirichlet([1, 1])},
        demand={"prices": [1.0, 2.0], "base": rng.uniform(0.5, 3, 4), "response": [1.0, 0.4]},
        costs={"waiting": rng.uniform(0, 1.5)},
        targets=[limits[index] for index in rng.permutation(3)[: rng.integers(1, 3)]],
        service_levels=[{"above": rng.integers(3, 8), "probability": 0.1}] * rng.integers(2),
    )


@pytest.mark.parametrize("key", ["servers", "buffer"])
def test_it_agrees_with_trying_every_size(key):
    answers = []
    for seed in range(6):
        problem, sizes = generated(seed), range(key == "servers", 11)
        results = {size: qdp.evaluate(problem.replace(**{key: size}), 1, "exact") for size in sizes}
        enough = [size for size in sizes if results[size].verdict == "met"]
        richest = max(enough, key=lambda size: results[size].value - 0.2 * size, default=None)
        answers.append(min(enough, default=None))
        assert qdp.size(problem, key, policy=1, by="exact").size == answers[-1]
        assert qdp.size(problem, key, policy=1, by="exact", cost=0.2).size == richest
    assert None in answers
    assert len(set(answers)) > 2


def test_solving_at_each_size_agrees_with_solving_at_all():
    for seed in range(2):
        problem = generated(seed).replace(targets=[], service_levels=[])
        variants = [problem.replace(servers=servers) for servers in range(1, 9)]
        nets = [qdp.evaluate(each, qdp.solve(each).policy, "exact").value - 0.3 * each.servers for each in variants]
        assert qdp.size(problem, cost=0.3, by="exact").servers == 1 + np.argmax(nets)


def test_a_large_loss_system_is_sized_without_trying_every_size(monkeypatch):
    """With stays of one period, those blocked are the excess of a Poisson number over the servers."""
    numbers, limit = np.arange(1000), 0.0104
    shares = [stats.poisson.pmf(numbers, 300) @ np.maximum(numbers - servers, 0) / 300 for servers in range(500)]
    built, varied = set(), size_check.varied
    monkeypatch.setattr(size_check, "varied", lambda *given: built.add(given[2]) or varied(*given))
    sizing = qdp.size(
        station(demand=ONE_PRICE | {"base": 300}, targets=[{"blocked": limit, "over": "horizon"}]), by="qplex"
    )
    assert sizing.servers == np.argmax(np.array(shares) <= limit)
    assert len(built) < 60


def test_a_window_of_sizes_is_found_where_bisection_would_miss_it():
    """Four servers cannot hold more than four. Any more often do, and fewer block too many."""
    problem = station(servers=50, targets=[{"blocked": 0.06}], service_levels=[{"above": 4, "probability": 0.01}])
    sizing = qdp.size(problem, episodes=4000)
    assert [row.size for row in sizing if row.is_enough] == [sizing.servers] == [4]


def test_profit_is_followed_through_a_dip():
    """Until the servers catch up with demand, the buffer is always full and each costs more than it earns."""
    problem = station(buffer=10, horizon=60, demand=ONE_PRICE | {"base": 12}, costs={"waiting": 1})
    every = qdp.size(problem, cost=90, sizes=range(1, 25), episodes=300)
    nets = [row.net for row in every]
    assert nets[0] > nets[3]
    assert qdp.size(problem, cost=90, episodes=300).servers == every.servers > 10


def test_sizes_below_those_that_caution_needs_are_solved():
    """Electives taken while the ward is empty are never blocked, so they bring the share blocked down."""
    demand = {"quotas": [0, 2], "urgent": [0, 3], "elective": [20, 0]}
    fields = {"servers": 1, "buffer": 0, "horizon": 2, "service": {"pmf": [1.0]}, "demand": demand}
    problem = qdp.AdmissionProblem(**fields, targets=[{"blocked": 0.15, "over": "horizon"}])

    def generous(problem, run):
        return run.finish(qdp.CountPolicy.from_actions(problem, 1), 0.0)

    assert (qdp.size(problem, policy=0).servers, qdp.size(problem, method=generous).servers) == (4, 3)


@pytest.mark.slow
def test_qdp_keeps_the_target_at_the_answer():
    demand = {"prices": [1.0, 2.0], "base": 3.0, "response": [1.0, 0.4]}
    problem = station(demand=demand, targets=[{"blocked": 0.05, "over": "horizon"}])
    sizing = qdp.size(problem, episodes=4000)
    assert sizing.servers == qdp.size(problem, policy=2, by="exact").servers == 3
    assert qdp.evaluate(sizing.best.problem, sizing.best.policy, "exact").verdict == "met"


def test_those_present_at_the_start_need_room():
    sizing = qdp.size(station(servers=9, start={"count": 7}, targets=[{"blocked": 0.5}]), episodes=500)
    assert (sizing.servers, sizing.buffer) == (7, 0)
    assert "6 is not possible" in sizing.remarks[0]


def test_a_constant_staff_agrees_with_erlang_c():
    """100 calls a half hour of 3 minutes: 79.6% are answered in 20 s by 13 agents, and 88.8% by 14."""
    content = {"format": 1, "model": "staffing", "horizon": 8, "clock": {"period": "30min"}}
    content |= {"demand": {"arrivals": 100}, "service": {"exponential": {"mean": "3min"}}}
    content["target"] = {"answered": 0.86, "within": "20s", "over": "horizon"}
    assert qdp.size(content, episodes=500).servers == 14


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "nothing to size for"),
        ({"key": "bufer", "cost": 1}, "did you mean 'buffer'"),
        ({"cost": -1}, "negative"),
        ({"cost": "a lot"}, "expected a number"),
        ({"cost": "3/day"}, r"\[clock\]"),
        ({"cost": 1, "sizes": [0]}, "at least 1"),
        ({"cost": 1, "sizes": 4}, "expected a list"),
        ({"cost": 1, "policy": 1, "max_iterations": 2}, "held"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(qdp.ProblemError, match=cause):
        qdp.size(station(), **arguments)
