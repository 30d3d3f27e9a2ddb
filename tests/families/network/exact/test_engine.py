import itertools
import json

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.harness.upper_bound import upper_bound_of
from tests.families.network.exact.brute_force import BruteForce, tiny_network
from tests.families.network.small import pathway


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow if seed not in quick)]


def arbitrary_policy(problem, information="remaining"):
    """A deterministic policy that depends on every entry of an observation."""
    sizes = [len(menu) for menu in problem.menus.values()]
    weights = np.random.default_rng(0).integers(100, size=(problem.observation_space(information).shape[0], len(sizes)))
    return lambda observations: (observations @ weights // 7 % sizes).astype(int)


def random_tables(problem):
    sizes = np.array([len(menu) for menu in problem.menus.values()], dtype=int).reshape(-1, 1, 1)
    weights = np.random.default_rng(0).random((problem.horizon, len(sizes), 3, sizes.max(initial=1)))
    weights *= np.arange(weights.shape[3]) < sizes
    return qdp.ControlTablePolicy.from_probabilities(problem, weights / weights.sum(axis=3, keepdims=True))


def one_station(service, **fields):
    customers = {"name": "c", "station": "s", "arrivals": [1, 2, 0.5, 1.5], "service": service}
    customers |= {"prices": [1, 2, 3], "response": [1.5, 1, 0.3], "costs": {"waiting": 0.4, "blocking": 0.2}}
    stations = [{"name": "s", "servers": 2, "buffer": 2}]
    return qdp.NetworkProblem(horizon=4, stations=stations, classes=[customers], **fields)


# The seeds that are left out take brute force several seconds each.
@pytest.mark.parametrize("seed", seeds([13], [2, 3, 5, 7, 8, 10, 11, 12, 15]))
def test_values_and_optima_are_those_of_brute_force(seed):
    problem = tiny_network(seed)
    oracle, policy = BruteForce(problem), arbitrary_policy(problem)
    assert qdp.evaluate(problem, policy, by="exact").value == pytest.approx(oracle.policy_value(policy), abs=1e-9)
    optimum = qdp.ExactChain(problem).optimum()
    assert optimum.upper_bound == pytest.approx(oracle.optimum(), abs=1e-9)
    assert optimum.value == pytest.approx(oracle.policy_value(optimum.policy.act), abs=1e-9)


@pytest.mark.parametrize("information", ["remaining", "elapsed"])
@pytest.mark.parametrize(
    ("service", "cycles"),
    [
        ({"pmf": [0.2, 0.3, 0.5]}, 1),
        ({"pmf": [[0.2, 0.3, 0.5], [1, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]}, 3),
        ({"pmf": [[0.2, 0.3, 0.5], [1, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]}, 1),
        ({"geometric": {"mean": 2.5}}, 1),
    ],
)
def test_one_class_at_one_station_is_a_station(service, cycles, information):
    terminal = 0.5 * (cycles == 1)
    network = one_station(service, cycles=cycles, costs={"terminal": terminal})
    demand = {"prices": [1, 2, 3], "base": [1, 2, 0.5, 1.5], "response": [1.5, 1, 0.3]}
    costs = {"waiting": 0.4, "blocking": 0.2, "terminal": terminal}
    station = qdp.PricingProblem(
        servers=2, buffer=2, horizon=4, cycles=cycles, service=service, demand=demand, costs=costs
    )
    ours, theirs = (qdp.solve(problem, "bellman", information=information) for problem in (network, station))
    assert ours.value == pytest.approx(theirs.value, abs=1e-9)
    assert (ours.details["states"], ours.policy.information) == (theirs.details["states"], theirs.policy.information)
    ours, theirs = qdp.evaluate(network, ours.policy, by="exact"), qdp.evaluate(station, theirs.policy, by="exact")
    assert ours.count_pmf == pytest.approx(theirs.count_pmf, abs=1e-9)
    for name in ("blocked_share", "utilisation", "admitted", "departed", "waited_share", "mean_wait"):
        assert ours.by_station["s"].metrics[name] == pytest.approx(theirs.metrics[name], abs=1e-8), name


VARIANTS = [
    {},
    {"cycles": 3, "costs": {}},
    {"demand": {"levels": [0.3, 2]}},
    {"demand": {"levels": [0.3, 2], "level_probabilities": [0.7, 0.3], "redrawn_every": 2}},
]


@pytest.mark.parametrize("seed", seeds([3], range(16)))
def test_every_figure_is_that_of_the_simulator(seed):
    targets = [{"blocked": 0.1}, {"blocked": 0.1, "class": "c2"}, {"mean_wait": 1, "over": "horizon", "station": "s0"}]
    constraints = {
        "targets": [*targets, {"answered": 0.5, "within": 0}],
        "service_levels": [{"above": 1, "probability": 0.5}],
    }
    problem = tiny_network(seed, **VARIANTS[seed % 4], **constraints)
    policy = random_tables(problem)
    exact = qdp.evaluate(problem, policy, by="exact")

    def figures(result):
        numbers = [result.value, result.revenue, *result.costs.values(), *result.service_levels[0].probabilities]
        numbers += [value for target in result.targets for value in target.values]
        for known, part in zip(parts(exact), parts(result), strict=True):
            numbers += [part.metrics[name] for name in known.metrics]
            numbers += [value for name in known.by_period for value in part.by_period[name]]
            numbers += list(part.count_pmf.ravel())
        return numbers

    def parts(result):
        return [result, *result.by_station.values(), *result.by_class.values()]

    runs = np.array([figures(qdp.evaluate(problem, policy, episodes=2000, seed=run, workers=1)) for run in range(20)])
    errors = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert (np.abs(runs.mean(axis=0) - figures(exact)) <= 6 * errors + 1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("information", ["count", "elapsed", "remaining"])
@pytest.mark.parametrize("problem", [pathway("hold"), pathway("lose", [{"station": "s1", "quotas": [0, 1]}])])
def test_policies_see_what_the_simulator_shows_them(problem, information):
    policy = arbitrary_policy(problem, information)
    exact, simulated = (
        qdp.evaluate(problem, policy, by, information=information, episodes=10_000) for by in ("exact", "simulation")
    )
    assert exact.value == pytest.approx(simulated.value, abs=4 * simulated.standard_error)


def test_priorities_wait_as_cobham_says():
    services = {"short": [0, 1], "long": [0, 0.5, 0, 0.5]}
    classes = [
        {"name": name, "station": "s", "priority": rank, "arrivals": 0.05, "service": {"pmf": pmf}}
        for rank, (name, pmf) in enumerate(services.items())
    ]
    problem = qdp.NetworkProblem(
        horizon=1, cycles=3, stations=[{"name": "s", "servers": 1, "buffer": 14}], classes=classes
    )
    work = 0.05 * (4 + 10) + 1 - 0.25
    expected = [work / (2 * 0.9) - 0.5, work / (2 * 0.9 * 0.75) - 0.5]
    waits = [part.metrics["mean_wait"] for part in qdp.evaluate(problem, {}, by="exact").by_class.values()]
    assert waits == pytest.approx(expected, abs=1e-7)


def test_a_hidden_order_costs_something_and_bellman_says_so():
    quick = {"name": "quick", "station": "s", "arrivals": 0.3, "service": {"pmf": [1]}, "costs": {"blocking": 3}}
    slow = {"name": "slow", "station": "s", "arrivals": 0.7, "service": {"pmf": [0, 0, 0, 1]}, "quotas": [0, 1]}
    classes = [quick | {"reward": 1}, slow | {"reward": 2, "costs": {"waiting": 0.1}}]
    problem = qdp.NetworkProblem(horizon=14, stations=[{"name": "s", "servers": 1, "buffer": 3}], classes=classes)
    solution = qdp.solve(problem, "bellman")
    assert solution.value == pytest.approx(qdp.evaluate(problem, solution.policy, by="exact").value, abs=1e-9)
    assert 1e-5 < solution.details["upper_bound"] - solution.value < 0.01 * solution.value
    assert "order" in solution.message
    assert upper_bound_of(problem)[:3] == (None, None, pytest.approx(solution.details["upper_bound"]))


def test_geometric_classes_are_only_counted_beside_others():
    problem = pathway("lose")
    *first, last = problem.classes
    problem = problem.replace(classes=[*first, last.replace(service={"geometric": {"mean": 7}})])
    solution = qdp.solve(problem, "bellman")
    assert solution.details["states"] < 1000
    assert qdp.evaluate(problem, solution.policy, by="exact").value == pytest.approx(solution.value, abs=1e-9)
    simulated = qdp.evaluate(problem, solution.policy, episodes=3000)
    assert solution.value == pytest.approx(simulated.value, abs=4 * simulated.standard_error)
    with pytest.raises(qdp.ProblemError, match="times of geometric services"):
        qdp.ExactChain(problem).evaluate(Timed())


class Timed:
    def act(self, observations, rng=None):
        return np.zeros((len(observations), 1), dtype=int)


def test_a_comparison_has_exact_gaps():
    problem = one_station({"pmf": [0.2, 0.3, 0.5]})
    comparison = qdp.compare(problem, {"best": "bellman", "flat": {"c": 2}}, episodes=100)
    flat = qdp.evaluate(problem, {"c": 2}, by="exact").value
    assert (comparison["best"].gap, comparison["flat"].gap) == pytest.approx(
        (0, 1 - flat / comparison.optimum), abs=1e-12
    )


def test_the_optimal_policy_is_saved_and_refuses_another_network(tmp_path):
    problem, path = one_station({"pmf": [0.2, 0.3, 0.5]}), tmp_path / "policy.json"
    solution = qdp.solve(problem, "bellman")
    solution.policy.save(path)
    assert qdp.evaluate(problem, path, by="exact").value == pytest.approx(solution.value, abs=1e-12)
    for other, difference in [
        (one_station({"pmf": [0.5, 0.5]}), "longest services"),
        (problem.replace(stations=[{"name": "s", "servers": 3, "buffer": 2}]), "servers"),
        (problem.replace(classes=[problem.classes[0].replace(prices=[1, 2, 4])]), "controls"),
        ("paper/small", "for a network"),
    ]:
        with pytest.raises(qdp.ProblemError, match=difference):
            qdp.load_policy(path, other)
    with pytest.raises(qdp.ProblemError, match="cannot occur"):
        solution.policy.act([0, 1, 0, 1, 0, 0, 0])
    content = json.loads(path.read_text())
    for key, value in itertools.product(["network", "width", "columns", "observations", "actions"], [None, [], "x", 1]):
        path.write_text(json.dumps(content | {key: value}))
        with pytest.raises(qdp.ProblemError):
            qdp.load_policy(path, problem)


@pytest.mark.parametrize(
    "stations", [{"servers": 10**6}, {"servers": 2, "buffer": 10**9}, {"servers": 2, "buffer": 3000}]
)
def test_a_network_that_is_too_large_is_refused_before_any_work(stations, monkeypatch):
    monkeypatch.setattr("qdp_gym.families.network.exact.engine.NetworkPeriod", None)
    for problem in (one_station({"pmf": [0.5, 0.5]}).replace(stations=[{"name": "s", **stations}]), "three-wards"):
        with pytest.raises(qdp.TooLargeError, match="the exact chain has"):
            qdp.solve(problem, "bellman")


def test_what_the_chain_cannot_do_is_named():
    problem = one_station({"pmf": [0.5, 0.5]}, targets=[{"answered": 0.8, "within": 2}])
    with pytest.raises(qdp.ProblemError, match="cannot judge the target"):
        qdp.evaluate(problem, {"c": 1}, by="exact")
    with pytest.raises(qdp.ProblemError, match="continuous time"):
        qdp.solve("stroke", "bellman")
    assert upper_bound_of(qdp.load_problem("stroke")).upper_bound is None
