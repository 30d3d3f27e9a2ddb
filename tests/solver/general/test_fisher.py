from itertools import product

import numpy as np
import pytest

import qdp_gym as qdp
from tests.solver.general.generated import mdp_arguments, positive_policy, random_mdp, slope


def logits(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def log_chances(arguments, parameterisation, parameters):
    """Of every trajectory, from the definition."""
    mu, horizon = arguments["start"], arguments["horizon"]
    states, actions = range(len(mu)), range(arguments["actions"])
    paths = np.array(list(product(*[states, actions] * horizon, states))).T
    total = np.log(mu[paths[0]])
    for t in range(horizon):
        pi, p = parameterisation.probabilities(t, parameters[t]), arguments["kernel"](t, mu)
        s, a, following = paths[2 * t : 2 * t + 3]
        total += np.log(pi[s, a] * p[s, a, following])
        mu = np.einsum("s,sa,say->y", mu, pi, p)
    return total


def enumerated_fisher(arguments, parameterisation, parameters):
    directions = np.eye(parameters.size).reshape(-1, *parameters.shape)
    directions -= directions.mean(axis=-1, keepdims=True)
    scores = np.array([slope(lambda x: log_chances(arguments, parameterisation, x), parameters, d) for d in directions])
    return scores * np.exp(log_chances(arguments, parameterisation, parameters)) @ scores.T


@pytest.mark.parametrize("derivatives", [False, True])
@pytest.mark.parametrize(
    ("parameterisation", "experts"),
    [(qdp.Softmax(), 3), (qdp.Tabular(), 3), (qdp.StatePartitioned([0, 1, 0], qdp.Softmax()), 2)],
)
def test_proposition_2_against_enumerated_trajectories(parameterisation, experts, derivatives):
    arguments = mdp_arguments(0, horizon=4, derivatives=derivatives)
    model = qdp.NonlinearMDP(**arguments)
    parameters = positive_policy(model)[:, :experts]
    expected = enumerated_fisher(arguments, parameterisation, parameters)
    np.testing.assert_allclose(qdp.fisher_information(model, parameterisation, parameters), expected, atol=1e-8)
    gradient = qdp.parameter_gradient(model, parameterisation, parameters).ravel()
    found = qdp.natural_gradient(model, parameterisation, parameters).ravel()
    np.testing.assert_allclose(found, np.linalg.pinv(expected, rtol=1e-9) @ gradient, rtol=1e-5, atol=1e-7)


def test_a_models_own_experts_share_their_information():
    parameters, experts = logits((3, 2, 2)), [0, 1, 0]
    expected = enumerated_fisher(mdp_arguments(0), qdp.StatePartitioned(experts, qdp.Softmax()), parameters)
    found = qdp.fisher_information(random_mdp(0, experts), qdp.Softmax(), parameters)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("function", [qdp.fisher_information, qdp.natural_gradient])
def test_the_approximation_is_exact_on_a_linear_model(function):
    point = random_mdp(0, coupling=0), qdp.Softmax(), logits((3, 3, 2))
    np.testing.assert_allclose(function(*point), function(*point, approximate=True), atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_natural_gradients_draw_together_as_the_policy_becomes_pure(seed):
    model = random_mdp(seed, actions=3)  # its kernel is positive, so Theorem 5's conditions hold
    pure = np.eye(3)[np.random.default_rng(seed).integers(3, size=(3, 3))]
    points = [(model, qdp.Softmax(), sharpness * pure) for sharpness in (2, 8, 12, 16)]
    gaps = [np.linalg.norm(qdp.natural_gradient(*p) - qdp.natural_gradient(*p, approximate=True)) for p in points]
    assert gaps[0] > 0.01
    assert gaps[1] > 10 * gaps[2] > 100 * gaps[3]
    assert gaps[3] < 1e-4


def test_the_approximate_natural_gradient_is_centred_q_however_rare_the_expert():
    model = qdp.NonlinearMDP(**mdp_arguments(0, actions=3) | {"start": [1, 1e-40, 0]})
    forward = model.forward(positive_policy(model))
    q = model.backward(forward)
    expected = (forward.mass > 0)[..., None] * (q - q.mean(axis=2, keepdims=True))
    found = qdp.natural_gradient(model, qdp.Softmax(), np.log(forward.policy), approximate=True)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_queue_has_only_the_approximation():
    model = qdp.QueueModel(qdp.load_problem("paper/small"))
    point = model, qdp.Softmax(), np.zeros(model.shape)
    forward = model.forward(np.full(model.shape, 1 / 11))
    q = model.backward(forward)[1:]
    found = qdp.natural_gradient(*point, approximate=True)[1:]
    np.testing.assert_allclose(found, q - q.mean(axis=2, keepdims=True), atol=1e-9)
    with pytest.raises(qdp.ProblemError, match="approximate=True"):
        qdp.natural_gradient(*point)


def test_infinite_information_is_refused():
    with pytest.raises(qdp.ProblemError, match="period 0, expert 0, action 1: the Fisher information is infinite"):
        qdp.fisher_information(random_mdp(0), qdp.Tabular(), np.tile([1.0, 0.0], (3, 3, 1)))


@pytest.mark.parametrize("function", [qdp.fisher_information, qdp.natural_gradient])
def test_a_matrix_too_large_is_refused_before_any_work(function):
    def never(t, mu):
        pytest.fail("the model was run")

    model = qdp.NonlinearMDP(horizon=1000, actions=10, start=np.full(10, 0.1), kernel=never, reward=never)
    with pytest.raises(qdp.TooLargeError, match="100,000 by 100,000"):
        function(model, qdp.Softmax(), np.zeros(model.shape))
