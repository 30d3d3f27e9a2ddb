"""A station's simulator, against SimPy, the exact chain and its own accounts."""

import numpy as np
import pytest
from hypothesis import given

import qdp_gym as qdp
from tests.families.station.simulation.simpy_queue import play
from tests.support import random_policy, small_problems


@pytest.mark.slow
def test_agrees_with_a_model_written_in_simpy():
    problem, episodes = qdp.load_problem("paper/large"), 2000
    policy = random_policy(problem).pure()
    peer, ours = play(problem, policy, episodes, seed=0), qdp.evaluate(problem, policy, episodes=200_000)
    assert abs(ours.value - peer.returns.mean()) < 4 * peer.returns.std() / np.sqrt(episodes)
    assert ours.standard_error * np.sqrt(ours.episodes) == pytest.approx(peer.returns.std(), rel=4 / np.sqrt(episodes))
    counts = np.arange(problem.capacity + 1)
    means = ours.count_pmf @ counts
    errors = np.sqrt((ours.count_pmf @ counts**2 - means**2) / episodes)
    assert (np.abs(peer.counts.mean(axis=0) - means) <= 4.5 * errors + 1e-9).all()


@given(small_problems(max_servers=4, max_horizon=12, max_duration=7))
def test_every_customer_is_accounted_for_and_all_views_agree(problem):
    views = [qdp.Simulator(problem, 50, information=name, seed=3) for name in ("remaining", "elapsed", "count")]
    remaining, elapsed, _ = (view.reset() for view in views)
    rng = np.random.default_rng(0)
    for period in range(problem.horizon):
        actions = rng.integers(3, size=50)
        step, by_age, by_count = (view.step(actions) for view in views)
        after, flows, busy = step.observations, step.flows, np.minimum(step.observations[:, 1], problem.servers)
        assert (after[:, 0] == period + 1).all()
        assert (flows["departed"] == remaining[:, 2]).all()
        assert (after[:, 1] == remaining[:, 1] - flows["departed"] + flows["admitted"]).all()
        assert (after[flows["blocked"] > 0, 1] == problem.capacity).all()
        assert (after[:, 2:].sum(axis=1) == busy).all()
        assert (after[:, 2:-1] >= remaining[:, 3:]).all()
        assert (by_age.observations[:, 2:].sum(axis=1) == busy).all()
        assert (by_age.observations[:, 3:] <= elapsed[:, 2:-1]).all()
        assert (elapsed[:, 2:].sum(axis=1) - by_age.observations[:, 3:].sum(axis=1) == flows["departed"]).all()
        assert (by_count.observations == after[:, :2]).all()
        assert (by_count.rewards == step.rewards).all()
        assert step.terminated == (period + 1 == problem.horizon)
        remaining, elapsed = after, by_age.observations


@given(small_problems())
def test_agrees_with_the_exact_chain(problem):
    policy, episodes = random_policy(problem), 20_000
    ours, exact = qdp.evaluate(problem, policy, episodes=episodes), qdp.evaluate(problem, policy, by="exact")
    assert abs(ours.value - exact.value) <= 4.5 * ours.standard_error + 1e-9
    variances = np.abs(exact.count_pmf * (1 - exact.count_pmf))
    assert (np.abs(ours.count_pmf - exact.count_pmf) <= 5 * np.sqrt(variances / episodes) + 3 / episodes).all()


def test_arrivals_add_up_to_the_demand():
    problem, episodes = qdp.load_problem("paper/large"), 50_000
    metrics = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 0), episodes=episodes).metrics
    demand = sum(problem.demand.base)
    assert abs(metrics["admitted"] + metrics["blocked"] - demand) < 4 * np.sqrt(demand / episodes)
