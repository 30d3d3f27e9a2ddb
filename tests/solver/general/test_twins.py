import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.solver.general.generated import centred_gradient, positive_policy
from tests.solver.general.twins import Queue
from tests.support import small_problems

penalties = st.sampled_from([{}, {"penalty": 5.0}, {"penalty": 20.0, "exponent": 2.0}])


def limited(problem):
    levels = [{"above": 0, "probability": 0.37}, {"above": problem.servers - 1, "probability": 0.11}]
    return problem.replace(service_levels=levels)


def assert_agree(model, twin):
    policy = positive_policy(model)
    found, expected = model.forward(policy), twin.forward(policy)
    assert found.objective == pytest.approx(expected.objective, abs=1e-9)
    np.testing.assert_allclose(found.mass, expected.mass, rtol=0, atol=1e-9)
    np.testing.assert_allclose(centred_gradient(model, policy), centred_gradient(twin, policy), rtol=0, atol=1e-9)


@settings(max_examples=100)
@given(small_problems(), penalties)
def test_compiled_kernels_agree_with_the_general_qplex_model(problem, penalty):
    problem = limited(problem)
    assert_agree(qdp.QueueModel(problem, **penalty), Queue(problem, **penalty).as_qplex_model())


@pytest.mark.slow
@given(small_problems(max_horizon=5, max_duration=4), penalties)
def test_compiled_kernels_agree_with_the_nonlinear_mdp(problem, penalty):
    problem = limited(problem)
    assert_agree(qdp.QueueModel(problem, **penalty), Queue(problem, **penalty).as_nonlinear_mdp())


@pytest.mark.parametrize("start", [{"remaining": [1, 3], "count": 3}, {"elapsed": [0, 2]}, {"remaining": [1]}])
def test_services_under_way_at_the_start(start):
    demand = {"prices": [1.0, 2.0], "base": 1.0, "response": [1.5, 0.5]}
    problem = qdp.PricingProblem(
        servers=2, buffer=1, horizon=4, service={"pmf": [0.2, 0.5, 0.3]}, demand=demand, start=start
    )
    assert_agree(qdp.QueueModel(problem), Queue(problem).as_qplex_model())
    assert_agree(qdp.QueueModel(problem), Queue(problem).as_nonlinear_mdp())


@pytest.mark.slow
def test_the_papers_small_problem():
    problem = qdp.load_problem("paper/small")
    assert_agree(qdp.QueueModel(problem), Queue(problem).as_qplex_model())


@pytest.mark.parametrize("twin", [Queue.as_qplex_model, Queue.as_nonlinear_mdp])
def test_greedy_passes_agree(twin):
    demand = {"prices": [0.5, 1.0, 2.0], "base": [2.0, 1.0, 3.0, 1.0, 2.0], "response": [1.5, 0.6, 0.1]}
    problem = qdp.PricingProblem(
        servers=2, buffer=1, horizon=5, service={"pmf": [0.2, 0.5, 0.3]}, demand=demand, costs={"terminal": 0.7}
    )
    gradients = []
    for model in (qdp.QueueModel(problem), twin(Queue(problem))):
        forward = model.forward(positive_policy(model))
        q = model.backward(forward, greedy=True)
        gradients.append(forward.mass[..., None] * (q - q.mean(axis=2, keepdims=True)))
    np.testing.assert_allclose(*gradients, rtol=0, atol=1e-9)
