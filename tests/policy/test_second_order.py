from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.solver.control_variates import corrected
from tests.families.own_model.generated import small_models
from tests.support import small_problems

TINY = qdp.paper_problem(servers=3, buffer=1, service=qdp.Service(uniform=(4, 6)), shape="INC", horizon=20, terminal=1)

problems = st.one_of(small_problems(), small_models().map(lambda arguments: qdp.QplexModel(**arguments)))


def random_lookahead(problem, scale=1.0):
    """A policy with no first-order values, and random pair weights."""
    shape = *problem.policy_shape[:2], problem.observation_space("remaining").shape[0] - 2
    lags = np.unique([0, shape[2] // 3, shape[2] - 1])
    weights = scale * np.random.default_rng(0).normal(size=(*shape[:2], len(lags) - 1))
    return problem.engines.lookahead(problem, np.zeros(shape), lags=lags, pair_weights=weights)


def new_durations(problem, period):
    if isinstance(problem, qdp.QplexModel):
        return problem._tables.durations[period]
    return problem.tables.duration_pmf[problem.tables.duration_row[period]]


def value_by_definition(policy, period, observation):
    left = np.repeat(np.arange(1, len(observation) - 1), observation[2:].astype(int))
    pmf, value = new_durations(policy.problem, period), 0.0
    for band, weight in enumerate(policy.pair_weights[period, int(observation[1])]):
        lags = range(policy.lags[band] + 1, policy.lags[band + 1] + 1)
        x = [np.mean([(own > lag) - pmf[lag:].sum() for lag in lags]) for own in left]
        value += weight * sum(first * second for first, second in permutations(x, 2))
    return value


@settings(max_examples=20)
@given(problems)
def test_q_values_are_the_exact_mean_of_the_pair_sums(problem):
    policy, chain = random_lookahead(problem), qdp.ExactChain(problem)
    assume(chain.information == "remaining")
    period = problem.horizon - 1
    states = chain.observations(period)
    reached = chain.distributions(qdp.CountPolicy.uniform(problem))[period] > 0
    q = chain.q_values(period, [value_by_definition(policy, period, state) for state in states])
    np.testing.assert_allclose(policy.q_values(states)[reached], q[reached], atol=1e-9)


@settings(max_examples=15)
@given(problems)
def test_any_second_order_value_function_is_an_unbiased_control_variate(problem):
    policy = random_lookahead(problem, scale=10)
    result = qdp.evaluate(problem, policy, "corrected", episodes=4000)
    exact = qdp.evaluate(problem, policy, "exact").value
    assert result.value == pytest.approx(exact, abs=4.5 * result.standard_error + 1e-9)


@pytest.mark.slow
def test_the_fitted_value_function_is_a_better_control_variate_than_qplex_gives():
    policy = qdp.solve(TINY, "qdp-lookahead").policy
    assert corrected(TINY, policy, 0).residuals.pair_weights.any()
    own = qdp.evaluate(TINY, policy, "corrected", episodes=2000)
    by_qplex = qdp.evaluate(TINY, lambda observations: policy.act(observations), "corrected", episodes=2000)
    assert own.standard_error < by_qplex.standard_error / 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lags": [1, 2]}, "lags: expected whole numbers that rise from 0 to at most 5"),
        ({"lags": [0, 2, 2]}, "lags"),
        ({"lags": [0, 6]}, "lags"),
        ({"lags": [0, 1.5]}, "lags"),
        ({"lags": []}, "lags"),
        ({"lags": [0, 2], "pair_weights": np.zeros((20, 5, 2))}, r"pair_weights: expected shape \(20, 5, 1\)"),
    ],
)
def test_bad_terms_are_refused(keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.LookaheadPolicy(TINY, np.zeros((20, 5, 6)), **keywords)
