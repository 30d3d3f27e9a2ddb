import numpy as np
import pytest

import qdp_gym as qdp
from tests.solver.general.generated import assert_gradient_matches_differences, positive_policy, random_mdp


class Threshold:
    """Action 1 has a logistic chance in the state's number. The parameters are its intercept and slope."""

    features = np.column_stack([np.ones(4), np.arange(4)])

    def probabilities(self, period, parameters):
        chance = 1 / (1 + np.exp(-self.features @ parameters))
        return np.column_stack([1 - chance, chance])

    def gradient(self, period, parameters, weights):
        return (self.probabilities(period, parameters).prod(axis=1) * (weights @ [-1, 1])) @ self.features


@pytest.mark.parametrize(
    ("parameterisation", "shape"),
    [(qdp.Softmax(), (3, 4, 2)), (qdp.StatePartitioned([1, 0, 1, 2], qdp.Softmax()), (3, 3, 2)), (Threshold(), (3, 2))],
)
def test_gradients_against_finite_differences(parameterisation, shape):
    parameters = np.random.default_rng(0).normal(size=shape)
    assert_gradient_matches_differences(random_mdp(0, states=4), parameterisation, parameters)


def test_a_partition_is_the_same_in_the_model_as_in_the_parameterisation():
    experts = [1, 0, 1, 0]
    shared = random_mdp(0, experts, states=4)
    policy = positive_policy(shared)
    np.testing.assert_allclose(
        qdp.parameter_gradient(random_mdp(0, states=4), qdp.StatePartitioned(experts), policy),
        qdp.parameter_gradient(shared, qdp.Tabular(), policy),
        atol=1e-10,
    )


def test_the_compiled_queue_takes_any_parameterisation():
    model = qdp.QueueModel(qdp.load_problem("paper/small"))
    assert_gradient_matches_differences(model, qdp.Softmax(), np.random.default_rng(0).normal(size=model.shape))


def test_huge_logits_do_not_overflow():
    assert qdp.Softmax().probabilities(0, np.array([[1e4, 0.0]])).tolist() == [[1, 0]]


class Misshapen(qdp.Softmax):
    def gradient(self, period, parameters, weights):
        return weights.ravel()


@pytest.mark.parametrize(
    ("parameterisation", "shape", "message"),
    [
        (qdp.Softmax(), (2, 3, 2), "each of 3 periods"),
        (qdp.Softmax(), (3, 4, 2), r"period 0: expected an array \[expert, action\] of shape \(3, 2\)"),
        (qdp.Tabular(), (3, 3, 2), "period 0, expert 0: probabilities must sum to 1"),
        (qdp.StatePartitioned([0, 0, 1]), (3, 3, 2), "a row for each of 2 experts"),
        (qdp.Softmax, (3, 3, 2), r"an instance, such as Softmax\(\)"),
        ("softmax", (3, 3, 2), "parameterisation.probabilities: expected a function"),
        (Misshapen(), (3, 3, 2), "parameterisation.gradient: period 0"),
    ],
)
def test_bad_parameters_are_refused(parameterisation, shape, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.parameter_gradient(random_mdp(0), parameterisation, np.zeros(shape))


def test_a_problem_is_not_a_model():
    with pytest.raises(qdp.ProblemError, match=r"QueueModel\(problem\)"):
        qdp.parameter_gradient(qdp.load_problem("paper/small"), qdp.Softmax(), np.zeros((50, 7, 11)))
