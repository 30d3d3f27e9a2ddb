import ciw
import numpy as np
import pytest
from hypothesis import given

import qdp_gym as qdp
from qdp_gym.families.station.simulation import totals as simulation_tally
from tests.support import random_policy, small_problems

TARGETS = [
    {"mean_wait": 1.5},
    {"blocked": 0.1, "over": "horizon"},
    {"answered": 0.8, "within": 1},
    {"mean_wait": 1, "over": "horizon"},
]


def station(base=0.9, **changes):
    given = {"servers": 2, "buffer": 5, "horizon": 12, "service": {"pmf": [0.3, 0.3, 0, 0.4]}} | changes
    return qdp.PricingProblem(**given, demand={"prices": [1], "base": base, "response": [1]})


def score(problem, **options):
    return qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 0), **options)


def followed_one_by_one(problem, episodes, extra):
    """[episode, period, wait] and blocked [episode, period], from a simulator that goes on with no arrivals."""
    horizon, base = problem.horizon, np.broadcast_to(problem.demand.base, problem.horizon)
    longer = problem.replace(
        horizon=horizon + extra, targets=[], demand=problem.demand.replace(base=[*base] + [0] * extra)
    )
    simulator = qdp.Simulator(longer, episodes, information="count")
    simulator._seeds = [(np.uint64(qdp._support.seeds.derive_seed(0, "scoring")), episodes)]
    lines = [[None] * max(int(count) - problem.servers, 0) for count in simulator.reset()[:, 1]]
    waits, blocked = np.zeros((episodes, horizon, horizon + extra)), np.zeros((episodes, horizon + extra))
    for period in range(horizon + extra):
        step = simulator.step(np.zeros(episodes, int))
        blocked[:, period] = step.flows["blocked"]
        for i, line in enumerate(lines):
            line += [period] * step.flows["admitted"][i]
            while len(line) > max(step.observations[i, 1] - problem.servers, 0):
                if (arrival := line.pop(0)) is not None:
                    waits[i, arrival, period - arrival] += 1
    assert not any(lines)
    return waits, blocked[:, :horizon]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"start": {"count": 6}},
        {"servers": 12, "buffer": 30, "base": 11},
        {"servers": 5, "buffer": 9, "horizon": 4, "base": 4, "service": {"uniform": [1, 30]}, "start": {"count": 3}},
    ],
    ids=["plain", "with a queue at the start", "many starts at once", "services that outlast the horizon"],
)
def test_waits_and_their_errors_are_those_of_each_customer_followed_until_served(changes):
    problem, episodes = station(**changes, targets=TARGETS), 600
    waits, blocked = followed_one_by_one(problem, episodes, extra=70)
    result, lengths, admitted = score(problem, episodes=episodes), np.arange(waits.shape[2]), waits.sum(axis=2)
    counted = result.wait_pmf * result.by_period["admitted"][:, None] * episodes
    assert counted == pytest.approx(waits.sum(axis=0)[:, : counted.shape[1]])
    assert result.metrics["mean_wait"] == pytest.approx((waits @ lengths).sum() / admitted.sum())
    assert result.metrics["waited_share"] == pytest.approx(waits[..., 1:].sum() / admitted.sum())
    assert result.by_period["blocked_share"] == pytest.approx(blocked.sum(axis=0) / (blocked + admitted).sum(axis=0))
    ratios = [
        (waits @ lengths, admitted),
        (blocked.sum(axis=1, keepdims=True), (blocked + admitted).sum(axis=1, keepdims=True)),
        (blocked + waits[..., 2:].sum(axis=2), blocked + admitted),
        ((waits @ lengths).sum(axis=1, keepdims=True), admitted.sum(axis=1, keepdims=True)),
    ]
    for target, (x, y) in zip(result.targets, ratios, strict=True):
        values, standing = x.sum(axis=0) / y.sum(axis=0), target._bounds
        assert standing.values == pytest.approx(values)
        variances = (x - values * y).var(axis=0, ddof=1) / y.mean(axis=0) ** 2
        assert (standing.variances * values)[values > 0] == pytest.approx(variances[values > 0])


def test_littles_law_holds_in_every_sample():
    problem = station(base=[1.2] * 12 + [0] * 18, horizon=30, costs={"waiting": 1}, clock={"period": "5min"})
    result = score(problem, episodes=5000)
    assert result.metrics["mean_wait"] * result.metrics["admitted"] == pytest.approx(result.costs["waiting"])
    assert result.metrics["mean_wait_seconds"] == pytest.approx(300 * result.metrics["mean_wait"])


def test_waits_agree_with_ciw():
    problem, episodes, samples = station(), 500, []
    # A little less than a whole number of periods, so that departures come before the arrivals of their period.
    durations = ciw.dists.Pmf([1 - 1e-6, 2 - 1e-6, 4 - 1e-6], [0.3, 0.3, 0.4])
    for seed in range(episodes):
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([1.0] * problem.horizon + [np.inf])],
            batching_distributions=[ciw.dists.Poisson(0.9)],
            service_distributions=[durations],
            number_of_servers=[problem.servers],
            queue_capacities=[problem.buffer],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(40)
        waits = np.round([record.waiting_time for record in simulation.get_all_records(only=["service"])])
        samples.append([waits.sum(), np.count_nonzero(waits), len(simulation.get_all_records(only=["rejection"]))])
    metrics = score(problem).metrics
    ours = [
        metrics["mean_wait"] * metrics["admitted"],
        metrics["waited_share"] * metrics["admitted"],
        metrics["blocked"],
    ]
    assert (np.abs(np.mean(samples, axis=0) - ours) < 3.5 * np.std(samples, axis=0) / np.sqrt(episodes)).all()


class Stepped:
    information = "elapsed"

    def __init__(self, policy):
        self.act = policy.act


@given(small_problems(max_duration=9))
def test_a_policy_stepped_from_python_has_the_same_waits(problem):
    problem = problem.replace(targets=TARGETS)
    policy = random_policy(problem).pure()
    compiled, stepped = (qdp.evaluate(problem, each, episodes=600) for each in (policy, Stepped(policy)))
    assert stepped.metrics == compiled.metrics
    assert stepped.value == pytest.approx(compiled.value)
    assert np.array_equal(stepped.wait_pmf, compiled.wait_pmf)
    for first, second in zip(stepped.targets, compiled.targets, strict=True):
        assert first.intervals == pytest.approx(second.intervals)


def test_waits_too_long_to_list_keep_their_mean(monkeypatch):
    problem = station(servers=1, buffer=40, base=5, service={"uniform": [20, 30]})
    whole = score(problem, episodes=500)
    monkeypatch.setattr(simulation_tally, "_WAIT_CELLS", 1)
    lumped = score(problem, episodes=500)
    assert lumped.wait_pmf.shape[1] < whole.wait_pmf.shape[1]
    assert lumped.by_period["mean_wait"] == pytest.approx(whole.by_period["mean_wait"])


@pytest.mark.parametrize("target", [{"mean_wait": 0.5}, {"blocked": 0.01}, {"answered": 0.9, "within": 2}])
@pytest.mark.slow
def test_the_bounds_on_a_target_hold_as_often_as_they_say(target):
    problem, trials, risk = station(base=0.6, targets=[target | {"over": "horizon"}]), 800, 0.1
    (truth,) = score(problem, episodes=1_000_000, seed=trials).targets[0].values
    bounds = np.array(
        [
            score(problem, episodes=2000, seed=seed, confidence=1 - risk).targets[0].intervals[0]
            for seed in range(trials)
        ]
    )
    for wrong in (bounds[:, 0] > truth, bounds[:, 1] < truth):
        assert wrong.mean() < risk + 3 * np.sqrt(risk * (1 - risk) / trials)
        assert wrong.mean() > 0.02 - 3 * np.sqrt(0.02 * 0.98 / trials)  # the bounds are not needlessly wide
