"""A station's tables, the paper's design, and planning from a later period."""

from datetime import datetime

import numpy as np
import pytest
from scipy import stats

import qdp_gym as qdp


def mean(pmf):
    return pmf @ np.arange(1, len(pmf) + 1)


@pytest.mark.parametrize("rate", [0.01, 3.0, 2000.0])
@pytest.mark.parametrize("overdispersion", [0, 0.3])
def test_arrivals_are_poisson_or_negative_binomial(rate, overdispersion):
    demand = {"prices": [2.0], "base": rate, "response": [1.0], "overdispersion": overdispersion}
    problem = qdp.PricingProblem(servers=1, buffer=2099, horizon=1, service={"pmf": [1]}, demand=demand)
    peer = stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * rate)) if overdispersion else stats.poisson(rate)
    expected = np.append(peer.pmf(np.arange(2100)), peer.sf(2099))
    np.testing.assert_allclose(problem.tables.arrival_pmf[0, 0], expected, rtol=1e-9, atol=1e-30)
    assert problem.tables.reward[0, 0, 4] == pytest.approx(2 * expected @ np.minimum(np.arange(2101), 4))


def test_admission_rewards_by_enumeration():
    demand = {"quotas": [0, 2], "urgent": 1.5, "elective": 3.0, "reward": 2.0}
    problem = qdp.AdmissionProblem(
        servers=3, buffer=1, horizon=1, service={"pmf": [1]}, demand=demand, costs={"blocking": 7.0}
    )
    urgent, elective = np.mgrid[:40, :40]
    chances = stats.poisson.pmf(urgent, 1.5) * stats.poisson.pmf(elective, 3.0)
    for action, quota in enumerate([0, 2]):
        for room in range(5):
            admitted = np.minimum(np.minimum(elective, quota), np.maximum(room - urgent, 0))
            expected = (chances * (2 * admitted - 7 * np.maximum(urgent - room, 0))).sum()
            assert problem.tables.reward[0, action, room] == pytest.approx(expected)


def test_the_papers_design_has_the_stated_load():
    problem = qdp.paper_problem(servers=7, buffer=2, service="BB", shape="INC", load=3.0, horizon=120)
    assert np.mean(problem.demand.base) * problem.demand.response[0] * 10.5 / 7 == pytest.approx(3.0)
    with pytest.raises(qdp.ProblemError, match="unknown shape"):
        qdp.paper_problem(servers=7, buffer=2, service="BB", shape="UP")


def test_planning_again_keeps_the_rest_of_the_horizon():
    problem = qdp.load_problem("ev-hub")
    rest = problem.from_period(200, {"count": 5, "elapsed": [0, 1, 1, 4]})
    assert (rest.horizon, rest.start.present, rest.time_labels()[0]) == (88, 5, "16:40")
    assert rest.demand.base == problem.demand.base[200:]
    repeating = problem.replace(cycles=3).from_period(200, {"count": 2})
    assert repeating.demand.base[:288] == problem.demand.base[200:] + problem.demand.base[:200]
    with pytest.raises(qdp.ProblemError, match="below the horizon"):
        problem.from_period(288, {})


def hourly(start, horizon, cycles=1):
    return qdp.PricingProblem(
        servers=3,
        buffer=0,
        horizon=horizon,
        cycles=cycles,
        service={"pmf": [0.5, 0.3, 0.2]},
        demand={"prices": [1, 2], "base": np.linspace(0.1, 2, horizon), "response": [1, 0.4]},
        clock={"period": "1h", "start": start},
    )


@pytest.mark.parametrize(
    ("problem", "time", "period"),
    [
        (hourly("Mon 00:00", 168, 3), "Tue 14:00", 38),
        (hourly("Mon 00:00", 168, 3), "tuesday 14:40", 38),
        (hourly("Mon 00:00", 168, 3), "2024-01-02 14:00", 38),
        (hourly("Wed 06:00", 168, 3), "Tue 14:00", 152),
        (hourly("00:00", 24, 3), "Tue 14:00", 14),
        (hourly("22:00", 12), "2:00", 4),
        (hourly("00:00", 48), "day 2 03:00", 27),
        (hourly("2024-01-01", 400), "Tue 14:00", 38),
        (hourly("2024-01-01", 400), datetime(2024, 1, 9, 14, 5), 206),
    ],
)
def test_planning_again_from_a_time(problem, time, period):
    assert problem.from_period(time, {"count": 1}) == problem.from_period(period, {"count": 1})


@pytest.mark.parametrize(
    ("problem", "time", "message"),
    [
        (hourly("Mon 00:00", 168), "14:00", "does not tell the days apart"),
        (hourly("00:00", 48), "Tue 14:00", "does not tell the days apart"),
        (hourly("08:00", 8), "17:00", "outside the horizon"),
        (hourly("2024-01-01", 48), "2023-12-25 10:00", "outside the horizon"),
        (hourly("08:00", 8), "teatime", "period: expected"),
        (hourly("08:00", 8).replace(clock=None), "09:00", r"needs a \[clock\]"),
    ],
)
def test_a_time_that_names_no_period_is_refused(problem, time, message):
    with pytest.raises(qdp.ProblemError, match=message):
        problem.from_period(time, {})


def test_elapsed_times_may_be_lengths():
    problem = hourly("08:00", 8)
    assert problem.replace(start=qdp.Start(elapsed=["0min", "119min", 2])).start.elapsed == (0, 1, 2)
    with pytest.raises(qdp.ProblemError, match=r"start.elapsed: .*needs a \[clock\]"):
        problem.replace(clock=None, start={"elapsed": ["1h"]})
    for mistake in (["soon"], ["1h", -1], ["1h", 0.5]):
        with pytest.raises(qdp.ProblemError, match="elapsed"):
            qdp.Start(elapsed=mistake)


def test_a_stay_older_than_any_duration_is_in_its_last_period():
    ancient, oldest = (hourly("08:00", 4).replace(start={"elapsed": [age, 0]}) for age in ("3d", 2))
    for by in ("qplex", "exact"):
        assert qdp.evaluate(ancient, 1, by=by).value == qdp.evaluate(oldest, 1, by=by).value
    first, second = (qdp.Simulator(each, 2, information="elapsed").reset(seed=0) for each in (ancient, oldest))
    np.testing.assert_array_equal(first, second)
