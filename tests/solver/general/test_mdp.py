import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.solver.general.generated import (
    assert_gradient_matches_differences,
    mdp_arguments,
    positive_policy,
    random_mdp,
)


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4), st.integers(1, 3), st.booleans(), st.booleans())
def test_theorem_1_against_finite_differences(seed, horizon, states, actions, derivatives, shared):
    experts = np.arange(states) // 2 if shared else None
    model = random_mdp(seed, experts, horizon=horizon, states=states, actions=actions, derivatives=derivatives)
    assert_gradient_matches_differences(model, qdp.Tabular(), positive_policy(model, seed))


def bellman(arguments):
    """The optimal Q [period, state, action] of a linear model."""
    mu = arguments["start"]
    value, q = arguments["terminal_reward"](mu), []
    for t in reversed(range(arguments["horizon"])):
        q.insert(0, arguments["reward"](t, mu) + arguments["kernel"](t, mu) @ value)
        value = q[0].max(axis=1)
    return np.array(q)


def test_a_greedy_pass_over_a_linear_model_is_backward_induction_even_where_unreached():
    arguments = mdp_arguments(0, horizon=5, states=4, actions=3, coupling=0) | {"start": np.eye(4)[0]}
    model = qdp.NonlinearMDP(**arguments)
    forward = model.forward(positive_policy(model))
    assert forward.mass[0].tolist() == [1, 0, 0, 0]
    np.testing.assert_allclose(model.backward(forward, greedy=True), bellman(arguments), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "options"),
    [("qdp", {}), ("q-ascent", {"learning_rate": 20.0}), ("q-ascent", {"learning_rate": 1e3, "adaptive": True})],
)
def test_optimisers_reach_the_bellman_optimum_of_a_linear_model(seed, method, options):
    arguments = mdp_arguments(seed, horizon=5, states=4, actions=3, coupling=0)
    model = qdp.NonlinearMDP(**arguments)
    policy = qdp.maximise(model, method, **options).policy
    optimum = arguments["start"] @ bellman(arguments)[0].max(axis=1)
    assert model.forward(policy.probabilities).objective == pytest.approx(optimum, abs=1e-9)


def test_an_expert_averages_its_states_by_mass_or_else_evenly():
    arguments = mdp_arguments(0, horizon=1, states=4, coupling=0) | {"start": [0.25, 0.75, 0, 0]}
    model = qdp.NonlinearMDP(**arguments, experts=[0, 0, 1, 1])
    expected = np.array([[0.25, 0.75, 0, 0], [0, 0, 0.5, 0.5]]) @ bellman(arguments)[0]
    np.testing.assert_allclose(model.backward(model.forward(positive_policy(model)))[0], expected)


def test_functions_may_overwrite_their_argument():
    arguments = mdp_arguments(0)

    def careless(t, mu):
        value = arguments["reward"](t, mu)
        mu[:] = 0
        return value

    model = qdp.NonlinearMDP(**arguments | {"reward": careless})
    policy = positive_policy(model)
    assert model.forward(policy).objective == random_mdp(0).forward(policy).objective


def kernel_with(row):
    def kernel(t, mu):
        p = np.full((3, 2, 3), 1 / 3)
        p[2, 1] = row if t == 1 else p[2, 1]
        return p

    return {"kernel": kernel}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (kernel_with([0.5, 0.2, 0.2]), "kernel: period 1, state 2, action 1: probabilities must sum to 1, got 0.9"),
        (kernel_with([1.2, -0.2, 0]), "period 1, state 2, action 1, next state 1: probabilities must not be negative"),
        (kernel_with([np.nan, 0, 0]), "period 1, state 2, action 1, next state 0: must be finite"),
        ({"kernel": lambda t, mu: np.eye(3)}, r"period 0: .*\[state, action, next state\] of shape \(3, 2, 3\)"),
        ({"kernel": np.eye(3)}, "kernel: expected a function"),
        ({"reward": lambda t, mu: None}, "reward: period 0: expected an array"),
        ({"reward": lambda t, mu: [[1, 2], [3]]}, "differ in length"),
        ({"terminal_reward": lambda mu: 0.0}, r"terminal_reward: period 3: expected an array \[state\]"),
        ({"terminal_reward": None, "terminal_reward_derivative": np.diag}, "its derivative is given"),
        ({"reward_derivative": lambda t, mu: np.ones((3, 2))}, r"reward_derivative: period 2: .*\(3, 2, 3\)"),
        ({"start": [0.5, 0.2, 0.2]}, "start: probabilities must sum to 1"),
        ({"start": 1}, "start: expected a pmf"),
        ({"horizon": 0}, "horizon: must be a whole number"),
        ({"experts": [0, 1]}, "each of the 3 states"),
        ({"experts": [0, 2, 2]}, "state 1: leaves a gap, as no state has expert 1"),
        ({"experts": [0, 0.5, 1]}, "state 1: must be a whole number"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.parameter_gradient(qdp.NonlinearMDP(**mdp_arguments(0) | change), qdp.Softmax(), np.zeros((3, 3, 2)))


@pytest.mark.parametrize(
    ("policy", "message"), [(np.ones((3, 2)), r"shape \(3, 3, 2\)"), (np.ones((3, 3, 2)), "period 0, expert 0")]
)
def test_bad_policies_are_refused(policy, message):
    with pytest.raises(qdp.ProblemError, match=message):
        random_mdp(0).forward(policy)


def test_a_model_too_large_is_refused():
    with pytest.raises(qdp.TooLargeError, match="100,000 states"):
        qdp.NonlinearMDP(**mdp_arguments(0) | {"start": np.full(10**5, 1e-5)})
