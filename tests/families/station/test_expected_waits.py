"""Waits and targets, by QPLEX and by the exact chain."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.solver.model import model_of
from tests.families.station.cycles import heavy_traffic, small_cycles
from tests.families.station.exact.test_against_simulation import FEATURES
from tests.families.station.test_levels import levelled
from tests.support import random_policy, small_problems

TARGETS = [
    {"blocked": 0.1},
    {"mean_wait": 1, "over": "horizon"},
    {"answered": 0.8, "within": 1},
    {"mean_wait": 1},
    {"blocked": 0.1, "over": "horizon"},
]
TINY = small_problems(max_horizon=4, max_duration=4)
ANY = st.one_of(TINY, small_cycles(TINY), TINY.map(levelled))


def limited(problem):
    return problem.replace(targets=TARGETS, service_levels=[{"above": problem.servers, "probability": 0.1}])


def padded(pmf, width=60):
    return np.pad(pmf, ((0, 0), (0, width)))[:, :width]


@pytest.mark.parametrize("feature", ["admission", "start: remaining", "durations by period", "three cycles"])
def test_exact_waits_are_those_simulated(feature):
    problem = FEATURES[feature]
    exact, simulated = (qdp.evaluate(problem, random_policy(problem), by) for by in ("exact", "simulation"))
    admitted = exact.by_period["admitted"][:, None] * simulated.episodes
    errors = np.sqrt(2 * padded(exact.wait_pmf) / admitted)  # twice the variance, as arrivals come in batches
    assert (np.abs(padded(simulated.wait_pmf) - padded(exact.wait_pmf)) <= 4 * errors + 3 / admitted).all()


def test_waits_of_fixed_services_can_be_counted_by_hand():
    demand = {"quotas": [3], "urgent": 0, "elective": 90}
    problem = qdp.AdmissionProblem(servers=1, buffer=3, horizon=2, service={"uniform": [4, 4]}, demand=demand)
    for by in ("exact", "qplex"):
        result = qdp.evaluate(problem, qdp.CountPolicy.uniform(problem), by)
        expected = np.eye(60)[[0, 4, 8]].mean(axis=0), np.eye(60)[11]
        np.testing.assert_allclose(padded(result.wait_pmf), expected, atol=1e-12)


@pytest.mark.parametrize(("by", "tolerance"), [("exact", 1e-8), ("qplex", 1e-3)])
@pytest.mark.parametrize("service", [{"pmf": [0.2, 0.3, 0.5]}, {"geometric": {"mean": 2}}])
def test_littles_law(by, tolerance, service):
    problem = heavy_traffic(2, servers=3).replace(buffer=20, service=service)
    result = qdp.evaluate(problem, random_policy(problem), by)
    queued = (result.count_pmf[1:] @ np.maximum(np.arange(problem.capacity + 1) - problem.servers, 0)).sum()
    assert result.metrics["mean_wait"] * result.metrics["admitted"] == pytest.approx(queued, rel=tolerance)


@settings(max_examples=25)
@given(small_problems(max_servers=1, max_duration=9))
def test_qplex_is_exact_for_one_server(problem):
    ours, exact = (qdp.evaluate(problem, random_policy(problem), by) for by in ("qplex", "exact"))
    np.testing.assert_allclose(padded(ours.wait_pmf), padded(exact.wait_pmf), atol=1e-9)


def test_an_evaluation_whose_waits_are_put_off_behaves_as_any_other():
    problem = FEATURES["pricing"]
    eager = qdp.evaluate(problem.replace(targets=TARGETS), random_policy(problem), "qplex")
    for through in (copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result)), replace, lambda result: result):
        result = through(qdp.evaluate(problem, random_policy(problem), "qplex"))
        assert result.to_dict() == replace(eager, targets=()).to_dict()
        assert result.metrics == eager.metrics


@settings(max_examples=25)
@given(ANY)
def test_an_optimiser_sees_blocking_exactly_and_waits_roughly(problem):
    problem = limited(problem)
    model, policy = model_of(problem, 1e-20), random_policy(problem).probabilities
    seen, true = model.forward(policy).measures, model.estimate(policy)._bounds.values
    exactly = np.r_[: 2 * problem.horizon, -1]
    np.testing.assert_allclose(seen[exactly], true[exactly], atol=1e-9)
    assert (seen[true > 1e-9] > 0).all()
    if not problem.service.varies:
        assert (np.abs(np.log(seen[true > 0.01] / true[true > 0.01])) < np.log(4)).all()


@settings(max_examples=20)
@given(ANY)
def test_the_measures_gradients_agree_with_finite_differences(problem):
    model, policy = model_of(limited(problem), 1e-20), random_policy(problem).probabilities
    direction = random_policy(problem, 1).probabilities - random_policy(problem, 2).probabilities
    forward, up, down = (model.forward(policy + step * direction) for step in (0, 1e-4, -1e-4))
    slopes, prices = (up.measures - down.measures) / 2e-4, np.random.default_rng(0).random(len(forward.measures))

    def slope(q):
        return (forward.mass[..., None] * q * direction).sum()

    expected = (up.objective - down.objective) / 2e-4 - prices @ slopes
    assert slope(model.backward(forward, prices=prices)) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert [slope(model.measure_q(forward, limit)) for limit in range(len(slopes))] == pytest.approx(slopes, abs=3e-4)


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_measures_q_stops_where_the_past_is_forgotten(cycles):
    problem = limited(
        qdp.paper_problem(servers=6, buffer=3, service=qdp.Service(uniform=[1, 4]), shape="CON", horizon=80)
    )
    model = model_of(problem.replace(cycles=cycles), 1e-15)
    forward = model.forward(random_policy(problem).probabilities)
    for limit in (2, 70, 150):
        brief = model.measure_q(forward, limit)
        whole = model.backward(forward) - model.backward(forward, prices=np.eye(len(forward.measures))[limit])
        ours, expected = (forward.mass[..., None] * (q - q.mean(axis=2, keepdims=True)) for q in (brief, whole))
        np.testing.assert_allclose(ours, expected, atol=1e-3 * np.abs(expected).max())
        assert brief.any(axis=(1, 2)).sum() < 40
