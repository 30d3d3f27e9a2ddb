import numpy as np
import pytest
import qplex
from scipy.stats import poisson

import qdp_gym as qdp
from qdp_gym.families.network.qplex.engine import network_model
from qdp_gym.families.network.qplex.kernels.starts import started
from qdp_gym.solver.model import model_of
from tests.families.network.generated import CONTINUOUS, exponential, generated, lognormal, one_station
from tests.families.network.qplex.slow import slow_pass, slow_queue

LEVELS = {"levels": [0.4, 1.7], "level_probabilities": [0.6, 0.4]}
REDRAWN = LEVELS | {"redrawn_every": 2, "persistence": 0.6}


def random_table(model, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(model.shape[2]), model.shape[:2])


def random_policy(problem):
    model = network_model(problem, 1e-15)
    return model.policy_of(random_table(model))


def forward_network(seed):
    """Three small stations without buffers, and every kind of class control."""
    rng = np.random.default_rng(seed)
    menus = [{"quotas": [0, 1, 3]}, {"prices": [1, 2], "response": [1.5, 0.5]}, {"reserves": [0, 1]}, {}, {}]
    homes = [0, 0, 1, 1, 2]
    classes = []
    for k, (home, menu, priority) in enumerate(zip(homes, menus, rng.permutation(5), strict=True)):
        later = [f"c{i}" for i, other in enumerate(homes) if other > home]
        fields = {
            "name": f"c{k}",
            "station": f"s{home}",
            "priority": priority,
            "arrivals": rng.uniform(0, 1.2, 4),
            "service": {"pmf": rng.dirichlet(np.ones(3))},
            "next": dict(zip(later, rng.dirichlet(np.ones(len(later) + 1)), strict=False)),
            "when_full": "hold" if home and (k + seed) % 2 else "lose",
            "reward": rng.uniform(),
            "costs": {"waiting": rng.uniform(), "blocking": rng.uniform()},
        }
        classes.append(fields | menu)
    stations = [{"name": f"s{j}", "servers": servers} for j, servers in enumerate([3, 2, 1])]
    return qdp.NetworkProblem(horizon=4, stations=stations, classes=classes, costs={"terminal": 0.5})


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_the_forward_pass_agrees_with_enumeration(seed):
    problem = forward_network(seed)
    policy = random_policy(problem)
    value, pmfs = slow_pass(problem, policy.probabilities)
    result = qdp.evaluate(problem, policy, by="qplex")
    assert result.value == pytest.approx(value, abs=1e-9)
    for name, pmf in pmfs.items():
        assert result.by_station[name].count_pmf[-1] == pytest.approx(pmf, abs=1e-10)


def test_queues_in_series_agree_with_the_qplex_package():
    pmf, horizon = [0.2, 0.5, 0.3], 8
    first = {"name": "a", "station": "s0", "arrivals": 1.2, "service": {"pmf": pmf}, "next": {"b": 0.7}}
    second = {"name": "b", "station": "s1", "service": {"pmf": pmf}}
    stations = [{"name": f"s{j}", "servers": 3 - j, "buffer": 50} for j in range(2)]
    result = qdp.evaluate(qdp.NetworkProblem(horizon=horizon, stations=stations, classes=[first, second]), {}, "qplex")
    peer = qplex.StandardNetworkMultiserver(2)
    for j, arrivals in enumerate([poisson.pmf(np.arange(20), 1.2).tolist(), [1.0]]):
        peer.set_number_of_servers_at_node(j, 3 - j)
        peer.set_service_duration_at_node_pmf(j, dict(enumerate(pmf, 1)))
        peer.set_number_of_external_arrivals_at_node_pmf(j, dict(enumerate(arrivals)))
    peer.set_routing_probability(0, 1, 0.7)
    for _ in range(horizon):
        peer.step()
    for j in range(2):
        theirs = peer.get_number_of_entities_at_node_pmf(j)
        assert result.by_station[f"s{j}"].count_pmf[-1, list(theirs)] == pytest.approx(list(theirs.values()), abs=1e-6)


def test_services_start_by_priority_as_enumeration_says():
    pools, ranks, count, servers = np.array([1.1, 0.9, 1.7]), np.arange(3), 5, 3
    state = np.zeros((count + 1, 11))  # the count, the departures, and three columns each for pools and for services
    state[count, [0, 2, 3, 4, 8]] = 1, *pools, count - pools.sum()
    typical = np.tile(np.eye(11)[0] + np.eye(11)[8], (count + 1, 1))
    after = started(state, typical, servers, 2, ranks, np.arange(8, 12), np.ones(11))[count]
    waiting = slow_queue(pools, ranks, count, servers)
    assert after[2:5] == pytest.approx(waiting, abs=1e-12)
    assert after[8:] - state[count, 8:] == pytest.approx(pools - waiting, abs=1e-12)


@pytest.mark.parametrize(("cycles", "levels"), [(1, {}), (1, LEVELS), (3, {})])
def test_one_class_at_one_station_gives_the_stations_values(cycles, levels):
    base, service = [0.5, 2.0, 1.2, 0.3, 1.5], {"pmf": [0.1, 0.5, 0.1, 0.3]}
    menu, costs = {"prices": [1.0, 2.0, 3.0], "response": [1.4, 0.9, 0.3]}, {"waiting": 0.3, "blocking": 0.2}
    terminal = {"terminal": 0.7 * (cycles == 1)}
    customers = {"arrivals": base, "service": service, "costs": costs} | menu
    network = one_station([customers], 3, 4, 5, cycles=cycles, costs=terminal, demand=levels)
    demand = {"base": base} | menu | levels
    station = qdp.PricingProblem(
        servers=3, buffer=4, horizon=5, cycles=cycles, service=service, demand=demand, costs=costs | terminal
    )
    ours, theirs = network_model(network, 1e-15), model_of(station, 1e-15)
    table = random_table(ours)
    first, second = ours.forward(table), theirs.forward(table)
    assert first.objective == pytest.approx(second.objective, abs=1e-8)
    assert first.mass == pytest.approx(second.mass, abs=1e-8)
    gradients = [second.mass[..., None] * np.diff(q) for q in (ours.backward(first), theirs.backward(second))]
    assert gradients[0] == pytest.approx(gradients[1], abs=1e-9 if cycles == 1 else 1e-3)


@pytest.mark.parametrize("demand", [{}, LEVELS])
def test_it_is_exact_for_one_server(demand):
    classes = [
        {"arrivals": 0.4, "service": {"pmf": [0.2, 0.3, 0.5]}, "costs": {"blocking": 2}, "next": {"c": 0.4}},
        {"arrivals": 0.9, "service": {"pmf": [0.6, 0.4]}, "reward": 1, "quotas": [0, 1]},
        {"service": {"pmf": [0.5, 0.5]}, "when_full": "hold"},
    ]
    problem = one_station(classes, 1, horizon=6, demand=demand, costs={"terminal": 1})
    estimate, exact = (qdp.evaluate(problem, random_policy(problem), by=by) for by in ("qplex", "exact"))
    assert estimate.value == pytest.approx(exact.value, abs=1e-9)
    assert estimate.by_class["a"].count_pmf == pytest.approx(exact.by_class["a"].count_pmf, abs=1e-9)


def test_levels_that_are_redrawn_or_persist_agree_with_simulation():
    demand = {"levels": [0.05, 2], "redrawn_every": 1, "persistence": 0.7}
    problem = one_station([{"arrivals": 1, "service": {"pmf": [0, 0, 1]}, "reward": 1}], 1, horizon=12, demand=demand)
    simulated = qdp.evaluate(problem, {}, episodes=20_000)
    assert qdp.evaluate(problem, {}, by="qplex").value == pytest.approx(
        simulated.value, abs=4 * simulated.standard_error
    )


def constrained(problem):
    targets = [{"blocked": 0.1, "class": "c0"}, {"mean_wait": 1, "over": "horizon"}]
    if problem.time == "continuous":
        targets += [{"abandoned": 0.1}, {"answered": 0.8, "within": "10min", "over": "horizon"}]
    levels = [{"above": 1, "probability": 0.1} | part for part in ({}, {"station": "s0"}, {"class": "c1"})]
    return problem.replace(targets=targets, service_levels=levels)


@pytest.mark.parametrize(
    ("seed", "continuous", "changes"),
    [
        *((seed, False, {}) for seed in range(8)),
        *((seed, True, {}) for seed in (2, 3)),
        (4, False, {"demand": REDRAWN}),
        pytest.param(5, False, {"cycles": 3, "costs": {}}, marks=pytest.mark.slow),
    ],
)
def test_the_gradient_agrees_with_finite_differences(seed, continuous, changes):
    model = network_model(constrained(generated(seed, continuous, horizon=4)).replace(**changes), 1e-15)
    table, direction = random_table(model), random_table(model, 1) - random_table(model)
    forward = model.forward(table)
    prices = np.random.default_rng(seed).uniform(size=len(forward.measures))
    slope = np.sum(forward.mass[..., None] * model.backward(forward, prices=prices) * direction)
    higher, lower = (model.forward(table + step * direction) for step in (1e-4, -1e-4))
    difference = higher.objective - lower.objective - prices @ (higher.measures - lower.measures)
    assert slope == pytest.approx(difference / 2e-4, abs=1e-2 if "cycles" in changes else 1e-5)


def test_continuous_time_is_near_erlangs_loss_formula():
    classes = [{"arrivals": 3.5, "service": exponential(1)}, {"arrivals": 1.75, "service": lognormal(2, 0.8)}]
    result = qdp.evaluate(one_station(classes, 10, horizon=3, cycles=3, **CONTINUOUS), {}, by="qplex")
    assert result.metrics["blocked_share"] == pytest.approx(0.07874088, abs=0.025)
    assert result.metrics["mean_present"] == pytest.approx(7 * (1 - 0.07874088), rel=0.03)


def test_a_long_queue_is_followed_into_a_large_buffer():
    problem = one_station([{"arrivals": 30, "service": {"pmf": [1]}}], 10, buffer=100_000, horizon=8)
    pmf = qdp.evaluate(problem, {}, by="qplex").count_pmf[-1]
    assert pmf @ np.arange(len(pmf)) == pytest.approx(8 * 30 - 7 * 10, abs=1e-3)
