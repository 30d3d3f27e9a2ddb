"""A station written as a QplexModel is that station."""

import numpy as np
import pytest
from hypothesis import given, settings

import qdp_gym as qdp
from tests.families.own_model.from_station import as_own_model
from tests.solver.general.twins import Queue
from tests.support import random_policy, small_problems


@settings(max_examples=25)
@given(small_problems())
def test_values_and_optima(station):
    model, policy = Queue(station).as_qplex_model(), qdp.CountPolicy(random_policy(station).probabilities)
    for by in ("exact", "qplex"):
        found, expected = qdp.evaluate(model, policy, by=by), qdp.evaluate(station, policy, by=by)
        assert found.value == pytest.approx(expected.value, abs=1e-9)
        np.testing.assert_allclose(found.count_pmf, expected.count_pmf, atol=1e-9)
    # A station knows how long the services under way at its start have run, and a model does not.
    for information in ("remaining",) if station.start.present else ("remaining", "elapsed"):
        optima = [qdp.ExactChain(each, information).optimise()[1] for each in (model, station)]
        assert optima[0] == pytest.approx(optima[1], abs=1e-9)


@pytest.mark.parametrize("method", ["qdp", "bellman", "extracted", "qdp-lookahead"])
def test_methods_find_policies_of_the_same_value(method):
    station = qdp.paper_problem(
        servers=3, buffer=3, service=qdp.Service(uniform=(3, 6)), shape="INC", waiting=0.05, terminal=1.5, horizon=20
    )
    found, expected = (
        qdp.evaluate(each, qdp.solve(each, method).policy, by="exact") for each in (as_own_model(station), station)
    )
    assert found.value == pytest.approx(expected.value, abs=1e-9 if method != "qdp-lookahead" else 1e-3)


@pytest.mark.slow
def test_the_papers_large_problem_in_simulation():
    station = qdp.load_problem("paper/large")
    policy = qdp.CountPolicy(qdp.solve(station).policy.probabilities)
    found, expected = (qdp.evaluate(each, policy, episodes=50_000) for each in (as_own_model(station), station))
    assert abs(found.value - expected.value) < 4 * np.hypot(found.standard_error, expected.standard_error)
    np.testing.assert_allclose(found.count_pmf, expected.count_pmf, atol=5 * (0.5 / 50_000) ** 0.5)


@pytest.mark.slow
def test_a_verified_limit_holds_at_the_station_and_earns_as_much():
    level = qdp.ServiceLevel(above=3, probability=0.1)
    station = qdp.paper_problem(
        servers=3, buffer=2, service=qdp.Service(uniform=(2, 6)), shape="DEC", horizon=16, service_levels=[level]
    )
    ours, theirs = (qdp.solve(each, episodes=100_000, randomized=True) for each in (as_own_model(station), station))
    assert ours.verification.verdict == "met"
    found, expected = (
        qdp.evaluate(station, qdp.CountPolicy(each.policy.probabilities), by="exact") for each in (ours, theirs)
    )
    assert found.verdict == "met"
    assert found.value == pytest.approx(expected.value, rel=0.01)
