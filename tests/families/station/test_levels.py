"""Demand levels, by QPLEX and by the exact chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.solver.model import model_of
from tests.families.station.cycles import small_cycles
from tests.support import random_policy, small_problems

LEVELS, CHANCES = [0.4, 1.0, 2.5], [0.3, 0.5, 0.2]
TINY = small_problems(max_horizon=4, max_duration=3)


def levelled(problem):
    return problem.replace(demand=problem.demand.replace(levels=LEVELS, level_probabilities=CHANCES))


def at_each_level(problem):
    name = "base" if problem.model == "pricing" else "urgent"
    means = np.array(getattr(problem.demand, name))
    return [problem.replace(demand=problem.demand.replace(**{name: level * means})) for level in LEVELS]


@pytest.mark.parametrize("by", ["exact", "qplex"])
@settings(max_examples=12)
@given(st.one_of(TINY, small_cycles(TINY)))
def test_figures_are_weighted_sums(by, problem):
    policy = random_policy(problem)
    whole = qdp.evaluate(levelled(problem), policy, by)
    parts = [qdp.evaluate(each, policy, by) for each in at_each_level(problem)]

    def mean(figure):
        return np.average([figure(part) for part in parts], axis=0, weights=CHANCES)

    assert whole.value == pytest.approx(mean(lambda part: part.value))
    np.testing.assert_allclose(whole.count_pmf, mean(lambda part: part.count_pmf), atol=1e-12)
    waited = mean(lambda part: part.metrics["mean_wait"] * part.metrics["admitted"])
    assert whole.metrics["mean_wait"] * mean(lambda part: part.metrics["admitted"]) == pytest.approx(waited, rel=1e-3)
    gradients = [qdp.policy_gradient(each, policy, by) for each in at_each_level(problem)]
    gradient = qdp.policy_gradient(levelled(problem), policy, by)
    np.testing.assert_allclose(gradient, np.average(gradients, axis=0, weights=CHANCES), atol=1e-7)


def test_sigma_is_the_weighted_sum():
    problem = qdp.load_problem("ward")
    models = [model_of(each, 1e-20) for each in (levelled(problem), *at_each_level(problem))]
    whole, *parts = (model.label_values(model.forward(random_policy(problem).probabilities)) for model in models)
    np.testing.assert_allclose(whole, np.average(parts, axis=0, weights=CHANCES), atol=1e-9)


@settings(max_examples=15)
@given(small_problems(max_servers=1, max_duration=1))
def test_a_sweep_keeps_its_promise_where_the_count_is_all_there_is_to_know(problem):
    model = qdp.QueueModel(levelled(problem))
    forward = model.forward(random_policy(problem).probabilities)
    q = model.backward(forward, greedy=True)
    promised = (forward.mass * (q.max(axis=2) - (forward.policy * q).sum(axis=2))).sum()
    assert model.forward(np.eye(3)[q.argmax(axis=2)]).value == pytest.approx(forward.value + promised)


def test_planning_for_levels_beats_planning_for_their_mean():
    problem = levelled(qdp.load_problem("ward").replace(service_levels=[]))
    mean_only = problem.replace(
        demand=problem.demand.replace(levels=[np.dot(LEVELS, CHANCES)], level_probabilities=None)
    )
    assert qdp.solve(problem).value > qdp.evaluate(problem, qdp.solve(mean_only).policy, "qplex").value


def test_bellmans_equation_is_refused():
    chain = qdp.ExactChain(levelled(qdp.load_problem("paper/small")))
    for use in (chain.optimise, lambda: chain.q_values(0, chain.terminal_values)):
        with pytest.raises(qdp.ProblemError, match="levels"):
            use()
