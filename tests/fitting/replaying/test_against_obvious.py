"""A replay agrees with the obvious one, customer by customer."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import MONDAY, PROFILE, call_log, simulated
from tests.fitting.obvious_replay import obvious_replay

# Whole minutes give many ties between arrivals and departures.
STAYS = simulated(np.tile(PROFILE, 6)).apply(lambda times: times.dt.floor("min"))
STAYS = STAYS[STAYS.end > STAYS.start].sort_values("start", kind="stable")


def seconds(times):
    return (times - MONDAY).dt.total_seconds()


def as_replayed(replay):
    """The customers with whatever the replay drew for them."""
    visits = replay.visits
    columns = seconds(visits.arrival), visits.service_seconds, visits.patience_seconds, visits["class"] == "elective"
    return list(zip(*columns, strict=True))


def assert_same(replay, expected, tolerance=1e-3):
    outcomes, waits = map(np.array, zip(*expected, strict=True))
    assert replay.visits.outcome.tolist() == outcomes.tolist()
    assert replay.visits.wait_seconds.to_numpy() == pytest.approx(waits, abs=tolerance)
    admitted = np.isin(outcomes, ["served", "abandoned"])
    assert replay.metrics["blocked_share"] == pytest.approx(
        (outcomes == "blocked").sum() / (outcomes != "declined").sum()
    )
    assert replay.metrics["mean_wait_seconds"] == pytest.approx(waits[admitted].mean(), abs=tolerance)
    return outcomes, waits


@pytest.mark.parametrize(("model", "buffer"), [("capacity", 0), ("capacity", 3), ("pricing", 0), ("admission", 2)])
def test_a_capacity(model, buffer):
    problem = qdp.fit(STAYS, model=model, servers=9, buffer=buffer, period="20min").problem
    starts, ends = seconds(STAYS.start), seconds(STAYS.end)
    customers = [(start, end - start, np.inf, False) for start, end in zip(starts, ends, strict=True)]
    replay = qdp.replay(problem, STAYS, episodes=10)
    outcomes, _ = assert_same(replay, obvious_replay(customers, lambda t: 9, buffer, 1200))
    blocked = pd.Series(outcomes == "blocked").groupby((starts % 86_400 // 1200).to_numpy(int)).mean()
    assert blocked.max() > 0.2
    assert replay.by_period["blocked_share"][blocked.index] == pytest.approx(blocked.to_numpy())
    assert replay.metrics["arrivals"] == pytest.approx(len(STAYS) / 6)


def test_an_admission_policy_that_sees_the_count():
    problem = qdp.fit(STAYS, servers=14, buffer=2, period="1h", elective=4, quotas=[0, 2, 5]).problem
    actions = np.where(np.arange(17) < 6, 2, np.arange(17) < 12) * (np.arange(24) > 3)[:, None]
    replay = qdp.replay(problem, STAYS, qdp.CountPolicy.from_actions(problem, actions), episodes=10)
    expected = obvious_replay(as_replayed(replay), lambda t: 14, 2, 3600, lambda t, z: [0, 2, 5][actions[t % 24, z]])
    outcomes, _ = assert_same(replay, expected, tolerance=0.01)
    assert set(outcomes) == {"served", "blocked", "declined"}
    assert (replay.visits["class"] == "urgent").sum() == len(STAYS)
    assert (replay.visits["class"] == "elective").sum() == pytest.approx(4 * 24 * 6, abs=4 * 24)


def test_a_staffing_plan_with_callers_who_hang_up():
    log = call_log([40, 70, 60, 30, 50, 20], 4, 5, patience=200)
    targets = [{"answered": 0.8, "within": "20s"}]
    problem = qdp.fit(log, model="staffing", targets=targets).problem.replace(quick_abandon="10s")
    plan = [2, 3, 6, 5, 0, 4, 2, 2, 5, 3, 1, 2]
    replay = qdp.replay(problem, log, qdp.StaffingPlan(plan), episodes=10)
    expected = obvious_replay(as_replayed(replay), lambda t: plan[min((t - 16) % 48, 11)], np.inf, 1800)
    outcomes, waits = assert_same(replay, expected)
    counted = (outcomes == "served") | (waits > 10)
    assert replay.metrics["abandoned_share"] == pytest.approx((outcomes == "abandoned").mean())
    assert replay.metrics["answered_share"] == pytest.approx(((outcomes == "served") & (waits <= 20))[counted].mean())
    hung_up = log.talk_seconds.isna().to_numpy()
    assert replay.visits.patience_seconds[hung_up].tolist() == log.wait_seconds[hung_up].tolist()
    assert replay.visits.service_seconds[~hung_up].tolist() == log.talk_seconds[~hung_up].tolist()
    # An exponential patience is memoryless, so what is left of it after the logged wait has the same mean.
    left = (replay.visits.patience_seconds - log.wait_seconds)[~hung_up]
    assert left.mean() == pytest.approx(1800 * problem.patience.mean(problem.clock), rel=4 / np.sqrt(len(left)))


def test_the_logs_own_staffing_gives_back_its_own_waits():
    log = call_log([50] * 6, 4, 5, handover=5400, patience=300)
    replay = qdp.replay(qdp.fit(log, model="staffing").problem, log, episodes=10)
    assert replay.visits.wait_seconds.tolist() == log.wait_seconds.tolist()
    assert (replay.visits.outcome == "abandoned").tolist() == log.talk_seconds.isna().tolist()


def test_a_pathway_is_one_station_after_another():
    first = STAYS.assign(case=np.arange(len(STAYS)), ward="theatre")
    second = first.assign(start=first.end, end=first.end + 2 * (first.end - first.start), ward="recovery").iloc[::2]
    log = pd.concat([first, second])
    problem = qdp.fit(log, model="capacity", station="ward", case="case", servers=8).problem
    replay = qdp.replay(problem, log, episodes=10)

    def blocked(stays):
        customers = zip(seconds(stays.start), (stays.end - stays.start).dt.total_seconds(), strict=True)
        results = obvious_replay([(*each, np.inf, False) for each in customers], lambda t: 8, 0, 3600)
        return np.array([outcome == "blocked" for outcome, _ in results])

    lost = blocked(first)
    reaching = second[second.case.isin(first.case[~lost])].sort_values("start", kind="stable")
    assert replay.by_station["theatre"].metrics["blocked_share"] == pytest.approx(lost.mean())
    # Those who finish in the same minute may be taken in another order.
    assert replay.by_station["recovery"].metrics["blocked_share"] == pytest.approx(blocked(reaching).mean(), abs=0.01)
    assert replay.metrics["blocked"] == pytest.approx(sum(each.metrics["blocked"] for each in replay.by_class.values()))


def test_a_service_level_is_judged_on_the_count_at_each_periods_end():
    problem = qdp.fit(STAYS, servers=50, period="1h", service_levels=[{"above": 9, "probability": 0.05}]).problem
    replay = qdp.replay(problem, STAYS, episodes=10)
    ends = MONDAY + pd.to_timedelta(np.arange(1, 6 * 24 + 1), "h")
    above = np.array([((STAYS.start < end) & (STAYS.end >= end)).sum() > 9 for end in ends])
    assert replay.constraints[0].values == pytest.approx(above.reshape(6, 24).mean(axis=0))
    assert replay.findings[0].startswith("The log breaks the service level (more than 9 present")
