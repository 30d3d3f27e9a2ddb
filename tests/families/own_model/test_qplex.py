import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.solver.general.generated import assert_gradient_matches_differences, centred_gradient, positive_policy

COUNTS, LABELS = np.arange(5), np.arange(1, 4)


def arguments(seed=0, sizes=(0, 1, 1, 3, 2), fixed=False):
    """Any routing that leaves room for those who stay, and durations that change by period."""
    rng = np.random.default_rng(seed)
    weights, rewards = rng.uniform(0.1, 1, (4, 5, 4, 2, 5)), rng.normal(size=(4, 5, 4, 2))

    def routing(t, count, departures, action):
        allowed = weights[t, count, departures, action] * (np.array(sizes) >= sizes[count] - departures)
        return allowed / allowed.sum()

    return {
        "horizon": 4,
        "actions": 2,
        "capacity": 4,
        "size": lambda count: sizes[count],
        "routing": routing,
        "durations": np.eye(3)[rng.integers(3, size=4)] if fixed else rng.dirichlet(np.ones(3), 4),
        "reward": lambda *cell: rewards[cell],
        "terminal_reward": lambda count: -0.3 * count,
    }


def variance(t, mu):
    return COUNTS**2 @ mu.sum(axis=1) - (COUNTS @ mu.sum(axis=1)) ** 2


def variance_derivative(t, mu):
    return np.outer(COUNTS**2 - 2 * COUNTS * (COUNTS @ mu.sum(axis=1)), np.ones(3))


def tail_expectation(t, mu):
    return COUNTS[2:] @ mu[2:].sum(axis=1) / (mu[2:].sum() or 1)


def squared_work(t, mu):
    return (COUNTS @ mu @ LABELS) ** 2 / 10


def by_action(t, mu):
    return np.sin(np.outer(mu @ LABELS, [1, 3])) if t < 4 else 0.0


@given(
    st.integers(0, 1000),
    st.lists(st.integers(0, 3), min_size=5, max_size=5),
    st.booleans(),
    st.sampled_from([None, variance, tail_expectation, squared_work, by_action]),
)
def test_gradients_against_finite_differences(seed, sizes, fixed, extra):
    model = qdp.QplexModel(**arguments(seed, sizes, fixed), distribution_reward=extra)
    policy = positive_policy(model, seed)
    np.testing.assert_allclose(model.forward(policy).distributions.sum(axis=(1, 2)), 1, atol=1e-12)
    assert_gradient_matches_differences(model, qdp.Tabular(), policy)


def test_a_reward_may_condition_on_the_labels():
    def wait_of_those_who_stay(t, mu):
        return mu[:, 1:].sum(axis=0) @ LABELS[1:] / mu[:, 1:].sum()

    model = qdp.QplexModel(**arguments(), distribution_reward=wait_of_those_who_stay)
    assert_gradient_matches_differences(model, qdp.Tabular(), positive_policy(model))


def test_a_supplied_derivative_passes_the_check_and_gives_the_same_gradient():
    numerical = qdp.QplexModel(**arguments(), distribution_reward=variance)
    model = qdp.QplexModel(
        **arguments(), distribution_reward=variance, distribution_reward_derivative=variance_derivative
    )
    model.check_derivatives()
    policy = positive_policy(model)
    np.testing.assert_allclose(centred_gradient(model, policy), centred_gradient(numerical, policy), atol=1e-9)


def test_a_wrong_derivative_is_reported_by_period_and_state():
    def wrong(t, mu):
        return variance_derivative(t, mu) + (t == 2) * np.outer(COUNTS == 3, LABELS == 2)

    model = qdp.QplexModel(**arguments(), distribution_reward=variance, distribution_reward_derivative=wrong)
    with pytest.raises(qdp.ProblemError, match=r"period 2: .* count 3, label 1 is off by 1 "):
        model.check_derivatives()


def test_unreached_counts_have_the_q_of_services_just_begun():
    given = arguments() | {"durations": [0.2, 0.5, 0.3], "horizon": 1}
    empty = qdp.QplexModel(**given)
    spread = qdp.QplexModel(**given, start=np.outer(np.full(5, 0.2), given["durations"]))
    policy = positive_policy(empty)
    assert empty.forward(policy).mass.tolist() == [[1, 0, 0, 0, 0]]
    np.testing.assert_allclose(empty.backward(empty.forward(policy)), spread.backward(spread.forward(policy)))


def test_a_start_may_outlast_every_duration():
    model = qdp.QplexModel(
        horizon=5,
        actions=1,
        capacity=1,
        size=lambda count: count,
        routing=lambda t, count, departures, action: np.eye(2)[count - departures],
        durations=[1.0],
        reward=lambda t, count, departures, action: count,
        start=[[0, 0, 0], [0, 0.5, 0.5]],
    )
    assert model.forward(np.ones(model.shape)).objective == pytest.approx(2.5)


def routing_with(row):
    usual = arguments()["routing"]
    return {"routing": lambda *cell: row if cell == (2, 3, 1, 0) else usual(*cell)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (routing_with([0, 0, 0, 0.5, 0.4]), "period 2, count 3, departures 1, action 0: probabilities must sum to 1"),
        (routing_with([0, 0, 0, 1]), r"period 2, count 3, departures 1, action 0: expected .* shape \(5,\)"),
        (routing_with([0, 1, 0, 0, 0]), "period 2, count 3, departures 1, action 0, next count 1: must be 0"),
        ({"reward": lambda *cell: np.inf}, "reward: period 0, count 0, departures 0, action 0: must be finite"),
        ({"terminal_reward": lambda count: [1, 2]}, "terminal_reward: count 0: expected a number"),
        ({"size": lambda count: count - 1}, r"size\(0\): must be a whole number"),
        ({"size": [0, 1, 1]}, r"size: expected an array \[count\] of shape \(5,\)"),
        ({"durations": np.eye(3)}, "one for each of 4 periods"),
        ({"durations": [0.5, 0.4]}, "durations: probabilities must sum to 1"),
        ({"start": [1, 0, 0, 0, 0]}, r"start: expected an array \[count, label\]"),
        ({"start": np.ones((5, 3))}, "start: probabilities must sum to 1"),
        ({"distribution_reward": lambda t, mu: mu}, "distribution_reward: period 0: expected a number or an array"),
        ({"distribution_reward": lambda t, mu: np.ones((5, 2))}, "period 4: expected a number, got"),
        ({"distribution_reward_derivative": variance_derivative}, "its derivative is given"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.QplexModel(**arguments() | change).forward(np.full((4, 5, 2), 0.5))


@pytest.mark.parametrize("change", [{"capacity": 10**9}, {"capacity": 2000, "size": lambda count: count}])
def test_a_model_too_large_is_refused_before_it_is_tabulated(change):
    with pytest.raises(qdp.TooLargeError):
        qdp.QplexModel(**arguments() | change)
