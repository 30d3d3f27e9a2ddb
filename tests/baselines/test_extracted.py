from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.support import small_problems


@pytest.mark.slow
def test_its_lead_over_qdp_is_in_the_papers_range():
    """The design with three servers. The paper reports -0.05% to 0.17%, and 0.017% on average."""
    leads = []
    design = product(["DEC", "INC", "ALT", "CON"], ["Uni", "UniM", "UniH", "BB"], [0.05, 0.1], [0.5, 1.0, 1.5])
    for shape, service, waiting, terminal in design:
        problem = qdp.paper_problem(
            servers=3, buffer=3, service=service, shape=shape, waiting=waiting, terminal=terminal
        )
        qdp_value = qdp.evaluate(problem, qdp.solve(problem).policy, by="exact").value
        leads.append(100 * (1 - qdp_value / qdp.solve(problem, "extracted").value))
    assert -0.05 <= min(leads) < 0 < max(leads) <= 0.175
    assert np.mean(leads) == pytest.approx(0.019, abs=0.003)


@given(small_problems(), st.sampled_from([1, 3]))
def test_its_value_is_exact(problem, cycles):
    if cycles > 1:
        problem = problem.replace(cycles=cycles, costs=problem.costs.replace(terminal=0))
    solution = qdp.solve(problem, "extracted")
    assert solution.value == pytest.approx(qdp.evaluate(problem, solution.policy, by="exact").value, abs=1e-10)


def test_where_the_count_is_the_state_it_is_optimal_even_at_unreached_counts():
    problem = qdp.load_problem("paper/small").replace(service={"geometric": {"mean": 4}})
    assert (qdp.solve(problem, "extracted").policy.actions == qdp.solve(problem, "bellman").policy.actions).all()


def test_a_start_with_remaining_times_needs_no_option():
    problem = qdp.load_problem("paper/small").replace(start={"remaining": [3, 12]})
    solution = qdp.solve(problem, "extracted")
    assert solution.value == qdp.solve(problem, "extracted", information="remaining").value
    assert 0.9 < solution.value / qdp.solve(problem, "bellman").value < 1


def test_a_full_system_that_nobody_can_leave_yet_quotes_the_highest_price():
    assert (qdp.solve("paper/small", "extracted").policy.actions[1:16, -1] == 10).all()
