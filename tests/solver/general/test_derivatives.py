import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.solver.general.derivatives import numerical_slopes
from tests.solver.general.generated import mdp_arguments, positive_policy, random_mdp


def slopes(function, mu):
    return np.array(list(numerical_slopes(lambda point: np.asarray(function(point)), np.array(mu))))


@pytest.mark.parametrize("start", [[0.2, 0.3, 0.5], [1, 0, 0], [1 - 1e-12, 1e-12, 0]])
def test_numerical_derivatives_give_the_same_q_as_supplied_ones(start):
    models = [qdp.NonlinearMDP(**mdp_arguments(1, derivatives=given) | {"start": start}) for given in (False, True)]
    numerical, supplied = (model.backward(model.forward(positive_policy(model))) for model in models)
    np.testing.assert_allclose(numerical, supplied, rtol=0, atol=1e-9)


@pytest.mark.parametrize("mu", [[1.0, 0.0, 0.0], [0.5, 0.5 - 1e-14, 1e-14]])
def test_functions_are_called_only_on_pmfs_and_stay_accurate_at_the_boundary(mu):
    def function(point):
        assert point.min() >= 0
        assert point.sum() == pytest.approx(1, abs=1e-15)
        return np.exp(point @ [1, 2, 3])

    mean = np.dot(mu, [1, 2, 3])
    np.testing.assert_allclose(slopes(function, mu), np.exp(mean) * ([1, 2, 3] - mean), atol=1e-9)


@pytest.mark.parametrize("mass", [1e-2, 1e-4, 1e-6])
def test_a_conditional_probability_given_a_rare_event(mass):
    found = slopes(lambda mu: mu[1] / (mu[1] + mu[2]), [1 - mass, mass / 4, 3 * mass / 4])
    np.testing.assert_allclose(found * mass, [0, 0.75, -0.25], atol=1e-8)


@pytest.mark.parametrize(("limit", "expected"), [(0.5 - 2e-5, [0.5, -0.5]), (0.5 + 2e-5, [0, 0])])
def test_a_kink_close_by_is_not_smeared(limit, expected):
    np.testing.assert_allclose(slopes(lambda mu: max(mu[0] - limit, 0), [0.5, 0.5]), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_right_derivatives_pass_the_check_whatever_their_constant(seed):
    arguments = mdp_arguments(seed, derivatives=True) | {"start": [0.5, 0.5, 0]}
    shifted = {"reward_derivative": lambda t, mu: arguments["reward_derivative"](t, mu) + 7}
    assert qdp.NonlinearMDP(**arguments | shifted).check_derivatives() is None


@pytest.mark.parametrize(
    ("name", "entry", "place"),
    [
        ("kernel_derivative", (2, 1, 0), "period 1, state 2, action 1, next state 0"),
        ("reward_derivative", (0, 1), "period 1, state 0, action 1"),
        ("terminal_reward_derivative", (2,), "period 3, state 2"),
    ],
)
@pytest.mark.parametrize("state", range(3))
def test_a_wrong_derivative_is_reported_by_period_and_state(name, entry, place, state):
    arguments = mdp_arguments(0, derivatives=True)

    def wrong(*given):
        derivative = arguments[name](*given)
        derivative[(*entry, state)] += 0.01 * (len(given) == 1 or given[0] == 1)
        return derivative

    with pytest.raises(qdp.ProblemError, match=f"^{name}: {place}: .* mass of state {state} is off by 0.01 "):
        qdp.NonlinearMDP(**arguments | {name: wrong}).check_derivatives()


@pytest.mark.parametrize("tolerance", [0, np.nan, "tight"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(qdp.ProblemError, match="tolerance"):
        random_mdp(0).check_derivatives(tolerance=tolerance)
