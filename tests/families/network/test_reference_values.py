"""The simulator against closed forms, the station's exact chain, and Ciw."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import qdp_gym as qdp
from tests.families.network.ciw_network import ciw_records
from tests.families.network.generated import CONTINUOUS, exponential, lognormal, one_station

_REPLICATIONS = 10


def assert_close(problem, expected, measure, settings=None, episodes=100):
    """Check a list of measures against independent replications, whose standard errors must be small."""
    results = [
        qdp.evaluate(problem, settings or {}, episodes=episodes, seed=seed, workers=1) for seed in range(_REPLICATIONS)
    ]
    values = np.array([measure(result) for result in results])
    errors = values.std(axis=0, ddof=1) / math.sqrt(_REPLICATIONS)
    assert (errors <= 0.05 * np.abs(expected) + 1e-3).all()
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 5 * errors + 1e-12)


def by_class(name):
    return lambda result: [part.metrics[name] for part in result.by_class.values()]


def test_with_complete_sharing_every_class_has_erlangs_loss_probability():
    classes = [{"arrivals": 4, "service": lognormal(0.5, 2)}, {"arrivals": 2.5, "service": lognormal(2, 0)}]
    assert_close(one_station(classes, 10, cycles=3, **CONTINUOUS), [0.07874088] * 2, by_class("blocked_share"))


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "mean", "blocking"), [(5, 1, [0.073309, 0.483840]), (0.5, 10, [0.112368, 0.460357])])
def test_trunk_reservation(rate, mean, blocking):
    classes = [
        {"arrivals": 5, "service": exponential(1), "reward": 4},
        {"arrivals": rate, "service": exponential(mean), "reward": 1, "reserves": [0, 2]},
    ]
    problem = one_station(classes, 10, cycles=3, **CONTINUOUS)
    reward_rate = 20 * (1 - blocking[0]) + rate * (1 - blocking[1])
    expected = [*blocking, reward_rate * problem.horizon]
    assert_close(problem, expected, lambda result: [*by_class("blocked_share")(result), result.value], {"b": 2})


@pytest.mark.slow
def test_priorities_in_discrete_time_wait_as_cobhams_formula_says():
    classes = [
        {"arrivals": 0.1, "service": {"pmf": [0, 1]}, "priority": 1},
        {"arrivals": 0.1, "service": {"pmf": [0, 0.5, 0, 0, 0, 0, 0, 0.5]}, "priority": 2},
    ]
    assert_close(one_station(classes, 1, 10**6, 400, cycles=3), [2.0625, 8.041667], by_class("mean_wait"))


@pytest.mark.slow
def test_priorities_in_continuous_time_wait_as_cobhams_formula_says():
    classes = [
        {"arrivals": 0.5, "service": lognormal(0.8, 0.5), "priority": 2, "costs": {"waiting": 1}},
        {"arrivals": 0.3, "service": exponential(1), "priority": 1},
    ]
    residual = (0.5 * 0.8**2 * 1.25 + 0.3 * 2) / 2
    low, high = residual / (0.7 * 0.3), residual / 0.7

    def measure(result):
        part = result.by_class["a"].metrics
        others = part["mean_waiting"], -result.value / 200, part["mean_time_in_system"], result.metrics["utilisation"]
        return [*by_class("mean_wait")(result), *others]

    problem = one_station(classes, 1, 10**6, 200, cycles=3, **CONTINUOUS)
    assert_close(problem, [low, high, 0.5 * low, 0.5 * low, low + 0.8, 0.7], measure)


@pytest.mark.slow
def test_a_jackson_network_has_its_product_form():
    problem = qdp.NetworkProblem(
        horizon=100,
        cycles=3,
        stations=[{"name": name, "servers": 1, "buffer": 500} for name in "xy"],
        classes=[
            {"name": "a", "station": "x", "arrivals": 0.6, "service": exponential(0.5), "next": {"a": 0.2, "b": 0.6}},
            {"name": "b", "station": "y", "service": exponential(0.8), "next": {"a": 0.5}},
        ],
        **CONTINUOUS,
    )
    first, second = 1.2 * 0.5, 0.72 * 0.8  # the loads that solve the traffic equations
    present = first / (1 - first) + second / (1 - second)

    def measure(result):
        empty = [part.count_pmf[:, 0].mean() for part in (*result.by_station.values(), result)]
        return [*empty, result.metrics["mean_present"], result.metrics["mean_time_in_system"]]

    assert_close(problem, [1 - first, 1 - second, (1 - first) * (1 - second), present, present / 0.6], measure)


@pytest.mark.slow
def test_the_stroke_pathway_has_its_published_poisson_occupancies():
    episodes = 4000
    result = qdp.evaluate("stroke", {}, episodes=episodes, workers=1)
    for name, mean in {"acute": 8.145493, "rehabilitation": 9.718218}.items():
        pmf = result.by_station[name].count_pmf.mean(axis=0)
        exact = poisson.pmf(np.arange(len(pmf)), mean)
        assert result.by_station[name].metrics["mean_present"] == pytest.approx(
            mean, abs=4 * math.sqrt(mean / episodes)
        )
        np.testing.assert_array_less(np.abs(pmf - exact), 4 * np.sqrt((exact + 1 / episodes) / episodes))
    assert result.metrics["blocked"] == 0


def test_a_level_that_is_redrawn_mixes_the_poisson_counts_of_each_span():
    demand = {"levels": [0.5, 1.5], "redrawn_every": "2h"}
    problem = one_station([{"arrivals": 10, "service": lognormal(50, 0)}], 200, horizon=4, demand=demand, **CONTINUOUS)

    def variances(result):
        counts = np.arange(result.count_pmf.shape[1])
        return (result.count_pmf @ counts**2 - (result.count_pmf @ counts) ** 2)[[2, 4]]

    assert_close(problem, [20 + 100, 40 + 200], variances, episodes=1000)
    assert_close(problem.replace(demand={"levels": [0.5, 1.5]}), [20 + 100, 40 + 400], variances, episodes=1000)


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_level_that_persists_correlates_the_arrivals_of_successive_periods(cycles):
    demand = {"levels": [0.5, 1.5], "redrawn_every": 1, "persistence": 0.6}
    stays = [{"arrivals": 1, "service": {"pmf": [0, 1]}}]

    def variances(result):
        counts = np.arange(result.count_pmf.shape[1])
        return (result.count_pmf @ counts**2 - (result.count_pmf @ counts) ** 2)[1:]

    problem = one_station(stays, 16, horizon=3, cycles=cycles, demand=demand)
    of_two_periods = 2 + 0.25 * (2 + 2 * 0.6)
    expected = [of_two_periods if cycles > 1 else 1.25, of_two_periods, of_two_periods]
    assert_close(problem, expected, variances, episodes=10_000)
    assert variances(qdp.evaluate(problem, {}, by="exact")) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cycles", [1, 3])
def test_one_class_at_one_station_has_the_stations_exact_values(cycles):
    pmfs = np.random.default_rng(0).dirichlet(np.ones(3), 5).tolist()
    base, prices, response, tariff = [1, 3, 2, 0.5, 2], [1, 2], [1.2, 0.6], [1, 2, 2, 1, 1]
    terminal = 0.7 * (cycles == 1)
    shared = {"horizon": 5, "cycles": cycles, "targets": [{"answered": 0.5, "within": 1}, {"mean_wait": 1}]}
    station = qdp.PricingProblem(
        servers=2,
        buffer=3,
        service={"pmf": pmfs},
        demand={"base": base, "prices": prices, "response": response},
        costs={"waiting": 0.3, "blocking": 0.2, "terminal": terminal},
        **shared,
    )
    customers = {"arrivals": base, "prices": prices, "response": response, "service": {"pmf": pmfs}}
    customers["costs"] = {"waiting": 0.3, "blocking": 0.2}
    schedule = dict(enumerate(tariff))
    network = one_station([customers], 2, 3, costs={"terminal": terminal}, **shared)

    def measure(result):
        names = "utilisation", "blocked_share", "admitted", "departed", "waited_share", "mean_wait"
        by_period = [*result.by_period["mean_wait"][1:], *result.targets[0].values, *result.targets[1].values[1:]]
        return [
            result.value,
            result.costs["waiting"],
            *map(result.metrics.get, names),
            *result.count_pmf[-1],
            *by_period,
        ]

    assert_close(network, measure(qdp.evaluate(station, schedule, by="exact")), measure, {"a": tariff}, episodes=4000)


def ciw_measures(problem, routes, seed):
    """For each class, the shares blocked and abandoned, the mean wait, and the mean stay with any time held."""
    records = [each for each in ciw_records(problem, 1500, seed, routes) if 100 < each.arrival_date < 1400]
    stations, found = [station.name for station in problem.stations], {}
    for route in routes:
        for each in (each for each in problem.classes if each.name in route):
            own = [r for r in records if r.customer_class == route[0] and r.node == stations.index(each.station) + 1]
            admitted = [r for r in own if r.record_type != "rejection"]
            found[each.name] = {
                "blocked_share": 1 - len(admitted) / len(own),
                "abandoned_share": np.mean([r.record_type == "renege" for r in own]),
                "mean_wait": np.mean([r.waiting_time for r in admitted]),
                "mean_stay": np.mean([r.exit_date - r.arrival_date for r in admitted]),
            }
    return found


def _pathway(first, second, **more):
    return [
        {"name": first, "station": "x", "service": lognormal(1, 0.8), "next": {second: 0.8}} | more,
        {"name": second, "station": "y", "service": lognormal(1, 0.5), "when_full": "hold"},
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("classes", "routes"),
    [
        (_pathway("a", "b", arrivals=2.5), ["ab"]),
        (
            [
                {"name": "a", "station": "x", "arrivals": 1.5, "service": lognormal(0.6, 1), "priority": 1},
                {"name": "b", "station": "x", "arrivals": 1.5, "service": exponential(1.2), "priority": 0},
            ],
            ["a", "b"],
        ),
        (
            [{"name": "a", "station": "x", "arrivals": 3.5, "service": lognormal(1, 1), "patience": lognormal(1, 0.5)}],
            ["a"],
        ),
    ],
    ids=["blocking", "priorities", "reneging"],
)
def test_ciw_agrees(classes, routes):
    stations = [{"name": "x", "servers": 3, "buffer": 4}, {"name": "y", "servers": 2, "buffer": 1}]
    problem = qdp.NetworkProblem(horizon=100, cycles=3, stations=stations, classes=classes, **CONTINUOUS)
    ours = qdp.evaluate(problem, {}, episodes=5000, workers=1)
    peer = [ciw_measures(problem, list(map(list, routes)), seed) for seed in range(_REPLICATIONS)]
    for name, part in ours.by_class.items():
        for measure in peer[0][name]:
            values = np.array([each[name][measure] for each in peer])
            error = values.std(ddof=1) / math.sqrt(_REPLICATIONS)
            assert part.metrics[measure] == pytest.approx(values.mean(), abs=5 * error + 1e-12), (name, measure)
