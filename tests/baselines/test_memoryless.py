import pytest
from hypothesis import given

import qdp_gym as qdp
from tests.support import small_problems

SMALL = qdp.load_problem("paper/small")


def test_it_is_the_optimum_for_geometric_service_of_the_same_mean():
    solution = qdp.solve(SMALL, "memoryless")
    optimum = qdp.solve(SMALL.replace(service={"geometric": {"mean": 18}}), "bellman")
    assert solution.value == pytest.approx(optimum.value)
    assert (solution.policy.actions == optimum.policy.actions).all()
    assert "geometric service of mean 18" in solution.message


@given(small_problems())
def test_it_never_beats_the_optimum(problem):
    value = qdp.evaluate(problem, qdp.solve(problem, "memoryless").policy, by="exact").value
    assert value <= qdp.solve(problem, "bellman").value + 1e-10


@pytest.mark.parametrize(
    "changes", [{}, {"start": {"count": 4, "remaining": [1, 1, 2]}}, {"cycles": 3, "costs": {"waiting": 0.1}}]
)
@pytest.mark.parametrize("mean", [1, 18])
def test_with_service_levels_it_is_penalised_ascent_on_the_geometric_problem(changes, mean):
    service, levels = qdp.Service(uniform=(mean, mean + 2)), [{"above": 2, "probability": 0.1}]
    problem = qdp.paper_problem(servers=3, buffer=2, service=service, shape="DEC", service_levels=levels)
    problem = problem.replace(**changes)
    start = {"count": 4, "elapsed": [0, 0, 0]} if problem.start.present else {}
    geometric = problem.replace(service={"geometric": {"mean": mean + 1}}, start=start)
    options = {"learning_rate": 0.5, "penalty": 20.0, "exponent": 2.0, "max_iterations": 10}
    solution, expected = qdp.solve(problem, "memoryless", **options), qdp.solve(geometric, "q-ascent", **options)
    assert solution.history == pytest.approx(expected.history, rel=1e-8)
    assert solution.value == pytest.approx(expected.value, rel=1e-8)
    assert not solution.converged


@pytest.mark.slow
def test_it_misleads_on_the_papers_service_level_problem():
    """After 5,000 iterations the paper has 54.8306 and 48.8075; a tenth of them come within 1%."""
    solution = qdp.solve("paper/service-level", "memoryless", max_iterations=500)
    true = qdp.evaluate("paper/service-level", solution.policy, by="qplex")
    assert (solution.value, true.value) == pytest.approx((54.8306, 48.8075), rel=0.01)
    assert true.service_levels[0].worst_probability > 0.3
