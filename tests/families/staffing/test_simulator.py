import copy
import math

import ciw
import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

import qdp_gym as qdp
from qdp_gym.families.staffing.simulation import customers, kernels
from qdp_gym.families.staffing.simulation.engine import StaffingSampler
from qdp_gym.simulation.draws import fill_keys
from tests.families.staffing import obvious
from tests.families.staffing.support import content, problem, score, steady


def drawn(problem, seed, periods):
    """The arrival, service and patience of the customers of episode 0, in periods from the first of `periods`."""
    stream, desk, keys = customers.stream_of(problem), kernels.new_desk(problem, 1), np.zeros(1, dtype=np.uint64)
    fill_keys(keys, 1, np.uint64(seed), 0)
    customers.rewind(stream, desk.cursor, keys[0], periods.start)
    blocks = []
    while desk.cursor[customers.NEXT_PERIOD] < periods.stop:
        customers.draw_block(stream, desk.cursor, desk.block)
        blocks.append(desk.block[:3, : desk.cursor[customers.SIZE]] / customers.TICKS)
    arrivals, services, patiences = np.concatenate(blocks, axis=1)
    return arrivals - periods.start, services, patiences


@pytest.mark.parametrize("seed", range(40))
def test_every_record_is_that_of_an_event_loop_on_the_same_customers(seed):
    rng, turns = np.random.default_rng(seed), 1 + seed % 2
    scale = rng.choice([3, 30, 200])
    patience = {"lognormal": {"mean": rng.uniform(0.05, 2), "cv": 1}, "at_once": 0.2} if seed % 3 else None
    case = problem(
        cycles=2 * turns - 1,
        demand={"arrivals": (scale * rng.random(6) * (rng.random(6) > 0.2)).tolist(), "levels": [0.5, 1.5]},
        service={"lognormal": {"mean": rng.choice([0.05, 0.4, 2]), "cv": 1.2}},
        patience=patience,
        quick_abandon=0.1,
        target=[{"answered": 0.8, "within": 0.05}, {"answered": 0.9, "within": 1.5}],
    )
    servers = rng.integers(0, 3 + scale * case.service.mean(case.clock), 6) + np.eye(6, dtype=int)[-1]
    warm_up = 6 * (turns - 1)
    sums = StaffingSampler(case).player(qdp.StaffingPlan(servers))(np.uint64(seed), range(1), warm_up).sums
    arrivals, services, patiences = drawn(case, seed, range(-warm_up, 6))
    waits, served = obvious.play(arrivals, services, patiences, servers, turns > 1)

    def by_period(values):
        return np.bincount(arrivals.astype(int), values, warm_up + 6)[warm_up:]

    starts, leaves, times = arrivals + waits, arrivals + waits + served * services, warm_up + np.arange(7)[:, None]
    expected = {
        kernels.ARRIVALS: by_period(None),
        kernels.ABANDONED: by_period(~served),
        kernels.QUICK: by_period(~served & (waits <= 0.1)),
        kernels.WAITED: by_period(~served | (waits > 0)),
        kernels.WAITS: by_period(waits),
        kernels.WAITS_ANSWERED: by_period(waits * served),
        kernels.PRESENT: ((arrivals < times) & (leaves > times)).sum(axis=1)[:-1],
        kernels.IN_TIME: by_period(served & (waits <= 0.05)),
        kernels.IN_TIME + 1: by_period(served & (waits <= 1.5)),
    }
    records = sums["records"].sum(axis=0)
    for row, values in expected.items():
        assert records[row] == pytest.approx(values), row
    moments = times[:-1] + (np.arange(4000) + 0.5) / 4000
    busy = np.sort(starts[served]).searchsorted(moments) - np.sort(leaves[served]).searchsorted(moments)
    assert records[kernels.WORKED] == pytest.approx(np.minimum(busy, servers[:, None]).mean(axis=1), abs=0.01)


def test_customers_follow_their_distributions():
    measured = {"seconds": [0, 60, 60, 300], "cumulative": [0, 0.3, 0.5, 0.8], "tail": "400s"}
    case = problem(demand={"arrivals": 20_000}, patience={"measured": measured, "at_once": 0.1})
    arrivals, services, patiences = drawn(case, 0, range(6))
    assert stats.kstest(np.diff(arrivals), stats.expon(scale=1 / 20_000).cdf).pvalue > 0.001
    sigma = math.sqrt(math.log(1.64))
    assert stats.kstest(1800 * services, stats.lognorm(sigma, scale=600 / math.sqrt(1.64)).cdf).pvalue > 0.001
    below = [(1800 * patiences <= seconds).mean() for seconds in (0, 30, 59, 61, 300, 700)]
    shares = np.array([0, 0.15, 0.295, 0.50125, 0.8, 1 - 0.2 / math.e])
    assert below == pytest.approx(0.1 + 0.9 * shares, abs=0.005)
    assert case.patience.mean(case.clock) * 1800 == pytest.approx(0.3 * 30 + 0.2 * 60 + 0.3 * 180 + 0.2 * 700)
    assert abs(np.corrcoef([np.diff(arrivals), services[1:], patiences[1:]]) - np.eye(3)).max() < 0.012


def inside(value, target):
    return (target.intervals[:, 0] <= value).all() and (value <= target.intervals[:, 1]).all()


def test_erlang_c_and_erlang_a():
    assert inside(0.88835, score(steady(), [14], 20_000).targets[0])
    targets = [{"answered": 0.8, "within": "20s"}, {"abandoned": 0.05}]
    answered, abandoned = score(
        steady(patience={"exponential": {"mean": "5min"}}, target=targets), [13], 20_000
    ).targets
    assert inside(0.858, answered)
    assert inside(0.02496, abandoned)
    assert np.ptp(abandoned.intervals) < 0.002


def test_the_example_of_contactcenters():
    """CallCC (Université de Montréal): a mean wait of 11.83 +- 1.77 s, and 0.0342 +- 0.0031 lost."""
    calls = [100, 150, 150, 180, 200, 150, 150, 150, 120, 100, 80, 70, 60]
    edges = stats.gamma.ppf(np.linspace(0, 1, 41), 10, scale=0.1)
    case = problem(
        horizon=13,
        clock={"period": "1h"},
        demand={"arrivals": calls, "levels": 40 * np.diff(stats.gamma.cdf(edges, 11, scale=0.1))},
        service={"exponential": {"mean": "100s"}},
        patience={"exponential": {"mean": "1000s"}, "at_once": 0.1},
        target=[{"answered": 0.8, "within": "20s", "over": "horizon"}],
    )
    result = score(case, [4, 6, 8, 8, 8, 7, 8, 8, 6, 6, 4, 4, 4], 3000)
    assert result.metrics["mean_wait_seconds"] == pytest.approx(11.83, abs=1.77)
    assert result.metrics["abandoned_share"] == pytest.approx(0.0342, abs=0.0031)
    assert result.targets[0].values == pytest.approx([0.828], abs=0.005)


def test_the_count_is_poisson_when_patience_is_like_service():
    case = problem(service={"exponential": {"mean": 0.7}}, patience={"exponential": {"mean": 0.7}})
    pmfs, mean = score(case, [3, 9, 0, 12, 1, 0], 20_000).count_pmf, 0
    for arrivals, pmf in zip(case.arrivals, pmfs[1:], strict=True):
        mean = 0.7 * arrivals + (mean - 0.7 * arrivals) * math.exp(-1 / 0.7)
        assert abs(pmf.cumsum() - stats.poisson.cdf(range(len(pmf)), mean)).max() < 2 / math.sqrt(20_000)


def test_constant_servers_agree_with_ciw():
    sigma = math.sqrt(math.log(1.64))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(12)],
        service_distributions=[ciw.dists.Lognormal(-math.log(3) - sigma**2 / 2, sigma)],
        reneging_time_distributions=[ciw.dists.Exponential(3.6)],
        number_of_servers=[4],
    )
    ciw.seed(0)
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(800)
    records = sorted(peer.get_all_records(), key=lambda record: record.arrival_date)[100:]
    rows = [
        (r.waiting_time, r.record_type == "renege", r.record_type == "service" and r.waiting_time <= 0.05)
        for r in records
    ]
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(np.array(rows), 30)])
    metrics = score(problem(cycles=3, demand={"arrivals": 12}), [4] * 6, 5000).metrics
    ours = [metrics[name] for name in ("mean_wait", "abandoned_share", "answered_share")]
    assert (abs(batches.mean(axis=0) - ours) < 4 * stats.sem(batches)).all()


def test_changing_servers_and_levels_agree_with_an_independent_simulation():
    keys = content(demand={"arrivals": [6, 14, 22, 9, 4, 7], "levels": [0.6, 1.5], "level_probabilities": [0.7, 0.3]})
    missed, errors = obvious.misses(keys, 1800, [3, 7, 9, 3, 2, 4], days=1500, seed=0)
    ours = score(qdp.load_problem(keys), [3, 7, 9, 3, 2, 4], 20_000).targets[0].values
    assert (abs(1 - ours - missed) < 4 * errors).all()


def test_intervals_with_levels_are_as_wide_as_the_noise():
    case = problem(demand={"arrivals": 20, "levels": [0.5, 2]})
    targets = [score(case, [10] * 6, 200, seed=seed, confidence=0.9).targets[0] for seed in range(100)]
    truth = np.mean([target.values for target in targets], axis=0)
    assert np.mean([inside(truth, target) for target in targets]) > 0.78  # each side holds at 90%
    half_widths = np.mean([np.ptp(target.intervals, axis=1) / 2 for target in targets], axis=0)
    assert (half_widths < 3.5 * np.std([target.values for target in targets], axis=0)).all()


@pytest.mark.slow
def test_a_cycle_is_scored_in_its_long_run():
    """M/M/2 at a load of 1.8 takes hundreds of these periods to settle."""
    case = steady(demand={"arrivals": 0.9}, service={"exponential": {"mean": 2}}, target=[{"mean_wait": 10}])
    result = score(case, [2], 2000)
    assert result.settled
    assert inside(2 * 0.81 / 0.19, result.targets[0])


def test_a_cycle_that_grows_for_ever_is_never_met():
    result = score(steady(target=[{"mean_wait": 1000}]), [9], 200)
    assert not result.settled
    assert result.verdict != "met"


def test_far_too_few_servers_are_scored():
    assert score(problem(demand={"arrivals": 3000}, patience=None), [0] * 5 + [1], 20).metrics["mean_wait"] > 2000
    result = score(problem(), [0] * 6)
    assert result.metrics["abandoned_share"] == 1
    assert result.metrics["mean_wait_seconds"] == pytest.approx(500, rel=0.02)


def test_quick_abandonments_leave_the_share_answered():
    patience = {"exponential": {"mean": 1000}, "at_once": 1}
    plain = score(problem(patience=patience), [3] * 6)
    assert plain.metrics["answered_share"] == pytest.approx(1 - plain.metrics["abandoned_share"])
    assert plain.verdict == "violated"
    assert (score(problem(patience=patience, quick_abandon="5s"), [3] * 6).targets[0].values == 1).all()


def test_the_result_does_not_depend_on_workers_and_plans_meet_the_same_customers():
    one, two = (score(problem(), [5] * 6, 30_000, workers=workers) for workers in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert (score(problem(), [2] * 6).by_period["arrivals"] == score(problem(), [9] * 6).by_period["arrivals"]).all()


@pytest.mark.parametrize("changes", [{}, {"cycles": 3, "shrinkage": 0.2, "max_occupancy": 0.8}])
def test_an_agent_that_follows_a_plan_scores_as_the_plan(changes):
    servers = np.array([3, 7, 9, 3, 0, 4])
    agent = qdp.evaluate(problem(**changes), lambda rows: servers[rows[:, 0].astype(int)], episodes=300)
    plan = score(problem(**changes), servers, 300)
    assert agent.metrics == pytest.approx(plan.metrics)
    assert agent.targets[-1].intervals == pytest.approx(plan.targets[-1].intervals)


def test_steps_conserve_customers_and_show_the_count():
    simulator, count = qdp.Simulator(problem(demand={"arrivals": 300}, service={"exponential": {"mean": 9000}}), 50), 0
    simulator.reset()
    for servers in (0, 200, 10, 0, 400, 400):
        step = simulator.step([servers] * 50)
        count = count + step.flows["arrivals"] - step.flows["answered"] - step.flows["abandoned"]
        assert (step.observations[:, 1] - step.observations[:, 2] == count).all()
        assert (step.flows["in_time"] <= step.flows["answered"]).all()
        assert step.flows["arrivals"].mean() == pytest.approx(300, abs=10)
        assert (step.rewards == -servers).all()
    assert (step.observations[:, 2] == 400).all()


def test_the_env():
    env = gymnasium.make("qdp_gym:qdp/Staffing-v0", problem=content())
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=1)
    env.step(2)
    twin = copy.deepcopy(env)
    for servers in (5, 1, 7, 0, 3):
        (observation, reward, ended, _, _), (same, *_) = env.step(servers), twin.step(servers)
        assert (observation == same).all()
        assert reward == -servers
    assert ended
