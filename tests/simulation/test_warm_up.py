import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.simulation import warm_up
from tests.families.station.cycles import by_linear_algebra, heavy_traffic
from tests.support import ROOT


def cycle(name):
    return qdp.load_problem(ROOT / "tests" / "problems" / f"cycle_{name}.toml")


def flat(problem, action=0):
    return qdp.CountPolicy.from_actions(problem, action)


def one_long_run(problem, policy, turns, seed):
    """The count at the start of each turn and the turn's reward, by a queue written plainly. Pricing, from empty."""
    rng, pmf, serving, waiting = np.random.default_rng(seed), problem.service.pmfs()[0], [], 0
    means = np.outer(np.broadcast_to(problem.demand.base, problem.horizon), problem.demand.response)
    arrivals = rng.poisson(means, (turns, *means.shape)).tolist()
    durations = iter((1 + rng.choice(len(pmf), turns * problem.horizon * problem.servers, p=pmf)).tolist())
    actions, prices, records = policy.actions.tolist(), problem.demand.prices, []
    for turn in arrivals:
        first, reward = len(serving) + waiting, 0.0
        for period, numbers in enumerate(turn):
            action = actions[period][len(serving) + waiting]
            reward -= problem.costs.waiting * waiting
            serving = [left - 1 for left in serving if left > 1]
            admitted = min(numbers[action], problem.capacity - len(serving) - waiting)
            starts = min(waiting + admitted, problem.servers - len(serving))
            serving += [next(durations) for _ in range(starts)]
            waiting, reward = waiting + admitted - starts, reward + admitted * prices[action]
        records.append((first, reward))
    return np.array(records)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_large_buffer_at_a_load_near_one_agrees_with_one_long_run(seed):
    problem, episodes = heavy_traffic(seed, servers=3).replace(buffer=30), 2000
    policy = qdp.CountPolicy.from_actions(problem, np.tile(np.arange(34) % 2, (problem.horizon, 1)))
    result = qdp.evaluate(problem, policy, episodes=episodes)
    batches = one_long_run(problem, policy, 21 * (6000 // problem.horizon), seed).reshape(21, -1, 2)[1:].mean(axis=1)
    errors = np.hypot(batches.std(axis=0) / np.sqrt(20), [10 / np.sqrt(episodes), result.standard_error])
    assert result.settled
    assert (np.abs([result.count_pmf[0] @ np.arange(34), result.value] - batches.mean(axis=0)) < 4 * errors).all()


@pytest.mark.parametrize("start", [0, 30, 61])
def test_the_distribution_is_the_stationary_one_from_any_start(start):
    problem, episodes = heavy_traffic(5, servers=1).replace(start={"count": start}), 2000
    policy = qdp.CountPolicy.from_probabilities(problem, np.full(problem.policy_shape, 0.5))
    result = qdp.evaluate(problem, policy, episodes=episodes)
    assert result.settled
    assert np.abs(np.cumsum(result.count_pmf[0] - by_linear_algebra(problem, policy))).max() < 1.8 / np.sqrt(episodes)


def test_a_limit_that_holds_only_while_the_queue_grows_is_violated():
    problem = cycle("unsettled")
    policy = flat(problem, 1)
    third_turn = qdp.evaluate(problem.unrolled(), flat(problem.unrolled(), 1), episodes=2000).count_pmf[48, 31:].sum()
    result = qdp.evaluate(problem, policy, episodes=2000)
    assert third_turn < 0.05 < 0.9 < result.service_levels[0].worst_probability
    assert (result.verdict, result.settled) == ("violated", True)
    assert result.warm_up > 10 * problem.horizon


def test_no_more_is_earned_than_can_be_served():
    problem = cycle("borrows")
    assert qdp.evaluate(problem, flat(problem), episodes=2000).value == pytest.approx(2 - 3 * 2)


@pytest.mark.parametrize(("duration", "horizon"), [(2, 1), (7, 1), (10, 3), (3, 20)])
def test_turns_that_alternate_are_averaged(duration, horizon):
    problem = qdp.PricingProblem(
        servers=3,
        buffer=0,
        horizon=horizon,
        cycles=3,
        service={"uniform": [duration, duration]},
        demand={"prices": [1], "base": 60, "response": [1]},
    )
    result = qdp.evaluate(problem, flat(problem), episodes=4000)
    assert result.settled
    assert result.by_period["admitted"] == pytest.approx(3 / duration, rel=0.02)


def test_long_services_at_the_start_are_not_taken_for_rest():
    problem = cycle("borrows").replace(
        buffer=0, service={"pmf": [1 - 1e-9] + [0] * 98 + [1e-9]}, start={"remaining": [100, 100]}
    )
    assert qdp.evaluate(problem, flat(problem), episodes=500).value == pytest.approx(2)


def test_a_queue_that_does_not_settle_is_never_met(monkeypatch):
    monkeypatch.setattr(warm_up, "_MAX_DRAWS", 2000)
    problem = cycle("unsettled").replace(buffer=3000, service_levels=[{"above": 2900, "probability": 0.05}])
    result = qdp.evaluate(problem, flat(problem, 1), episodes=1000)
    assert (result.settled, result.verdict) == (False, "undecided")


def test_the_whole_sample_corrects_a_pilot_that_was_wrong(monkeypatch):
    monkeypatch.setattr(warm_up.WarmUpRule, "by_pilot", lambda *_: warm_up.WarmUp(1))
    problem = cycle("unsettled")
    assert qdp.evaluate(problem, flat(problem, 1), episodes=2000).service_levels[0].worst_probability > 0.9


def test_a_queue_that_forgets_within_a_turn_needs_only_one():
    problem = cycle("unsettled")
    problem = problem.replace(horizon=96, demand=problem.demand.replace(base=0.5))
    assert qdp.evaluate(problem, flat(problem, 2), episodes=2000).warm_up == 96


class Stepped:
    information = "elapsed"

    def __init__(self, policy):
        self.act = policy.act


@pytest.mark.slow
def test_a_policy_scores_the_same_alone_in_company_on_any_workers_and_from_python():
    problem, size = cycle("unsettled").replace(buffer=8, service_levels=[]), {"episodes": 1500}
    policies = {"low": flat(problem, 1), "high": flat(problem, 2), "stepped": Stepped(flat(problem, 1))}
    rows = {row.method: row.evaluation for row in qdp.compare(problem, policies, workers=2, **size)}
    for name, action in (("low", 1), ("high", 2), ("stepped", 1)):
        alone = qdp.evaluate(problem, flat(problem, action), workers=1, **size)
        assert (rows[name].metrics, rows[name].warm_up) == (alone.metrics, alone.warm_up)


@pytest.mark.slow
def test_staff_who_cannot_keep_up_never_settle():
    content = {"format": 1, "model": "staffing", "horizon": 2, "cycles": 3, "clock": {"period": "1h"}}
    content |= {"demand": {"arrivals": [30, 10]}, "service": {"exponential": {"mean": "6min"}}}
    problem = qdp.load_problem(content | {"target": {"mean_wait": "1000d"}})
    short, enough = (qdp.evaluate(problem, qdp.StaffingPlan(plan), episodes=200) for plan in ([2, 1], [3, 2]))
    assert (short.settled, short.verdict, enough.settled, enough.verdict) == (False, "undecided", True, "met")
