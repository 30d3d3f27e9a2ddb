import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.solver.control_variates import corrected
from qdp_gym.solver.refinement import evaluators
from qdp_gym.solver.refinement.simulations import Simulations
from qdp_gym.solver.refinement.value_fitting import fit_sigma, sample_visits
from tests.families.own_model.generated import arrays
from tests.generated import small_problem
from tests.support import ROOT

PRICES = np.linspace(0.1, 1.1, 6)
# Services that begin together end together, which QPLEX cannot know.
RUSH = qdp.PricingProblem(
    servers=3,
    buffer=1,
    horizon=16,
    service={"pmf": [0, 0, 0, 1]},
    demand={"prices": PRICES, "base": 10, "response": 1.1 - PRICES},
    costs={"waiting": 0.3, "terminal": 0.5},
)
# Here refinement gains several times its sampling error, on any random stream.
CROWDED = RUSH.replace(servers=4, buffer=2, costs={"waiting": 1, "terminal": 0.5})


def exact(problem, solution):
    return qdp.evaluate(problem, solution.policy, "exact").value


@pytest.mark.parametrize(
    "changes", [{}, {"cycles": 3, "costs": {"waiting": 0.3}}, {"demand": RUSH.demand.replace(levels=[0.7, 1.5])}]
)
def test_it_improves_on_qplex_and_says_what_the_policy_is_worth(changes):
    problem = RUSH.replace(**changes)
    before, after = qdp.solve(problem, mend=False), qdp.solve(problem)
    assert after.value == pytest.approx(exact(problem, after))
    assert after.details["gain_over_qplex"] == pytest.approx(after.value - exact(problem, before))
    assert after.value > 1.001 * exact(problem, before)


def test_it_is_no_worse_than_the_simple_methods():
    alternatives = [exact(RUSH, qdp.solve(RUSH, method)) for method in ("memoryless", "extracted")]
    assert exact(RUSH, qdp.solve(RUSH)) > 0.995 * max(alternatives)


@pytest.mark.slow
def test_simulation_alone_refines_it_too(monkeypatch):
    monkeypatch.setattr(evaluators, "_LARGEST_CHAIN", 0)
    problem = CROWDED
    before, after = exact(problem, qdp.solve(problem, mend=False)), qdp.solve(problem)
    assert after.value == pytest.approx(exact(problem, after), abs=4 * after.details["standard_error"])
    assert exact(problem, after) > before + 2 * after.details["gain_error"] > before


@pytest.mark.slow
@pytest.mark.parametrize(("largest_chain", "source"), [(10**6, "exact"), (0, "simulated")])
def test_a_refuted_estimate_is_replaced_even_if_no_policy_is_better(monkeypatch, largest_chain, source):
    monkeypatch.setattr(evaluators, "_LARGEST_CHAIN", largest_chain)
    problem = qdp.load_problem(ROOT / "tests" / "problems" / "value_not_corrected.toml")
    before, after = qdp.solve(problem, mend=False), qdp.solve(problem)
    assert np.array_equal(after.policy.actions, before.policy.actions)
    assert exact(problem, after) == pytest.approx(0.682, abs=5e-4)
    assert after.value == pytest.approx(exact(problem, after), abs=4 * after.details["standard_error"] + 1e-9)
    assert after.details["qplex_value"] == before.value == pytest.approx(0.824, abs=5e-4)
    assert (after.converged, "gain_over_qplex" in after.details) == (True, False)
    assert all(text in after.message for text in ("refuted", "0.8238", source))
    assert "refuted" not in qdp.solve(problem, "qdp-lookahead").message  # its value is its own simulation's


def test_it_keeps_to_a_policy_class():
    kind = qdp.PolicyClass(count_blocks=[0, 2], actions=[1, 3, 4, 5])
    before, after = (qdp.solve(RUSH, policy_class=kind, mend=mend) for mend in (False, True))
    kind.blocks(RUSH.policy_shape).contract(after.policy.probabilities)
    assert exact(RUSH, after) > exact(RUSH, before)


@pytest.mark.parametrize("name", ["paper/small", "paper/large", "ward"])
def test_where_qplex_is_right_a_short_check_is_all(name):
    plain, checked = qdp.solve(name, mend=False), qdp.solve(name)
    assert (checked.value, checked.history, checked.details) == (plain.value, plain.history, {})
    assert np.array_equal(checked.policy.actions, plain.policy.actions)
    assert plain.episodes == 0 < checked.episodes <= 40_000


@pytest.mark.parametrize("problem", [RUSH.replace(servers=1), qdp.QplexModel(**arrays(sizes=(0, 1, 1)))])
def test_with_one_server_a_fit_finds_the_true_values_from_nothing(problem):
    policy = qdp.CountPolicy.from_actions(problem, 1)
    residuals = corrected(problem, policy, 0).residuals
    residuals.sigmas[:, :-1] = 0
    visits = sample_visits(Simulations(problem, qdp.Run("")), residuals, policy, 0)
    fit_sigma(problem, residuals, visits, lambda visited, q: visited.actions)
    first = residuals.q_values(0, visits[0].rows)[:, 1]
    true = qdp.evaluate(problem, policy, "exact").value
    assert first.mean() == pytest.approx(true, abs=4 * first.std() / len(first) ** 0.5 + 0.01)


def test_lookahead_gains_from_a_fit_and_from_the_hint_of_the_level():
    before, after = (exact(CROWDED, qdp.solve(CROWDED, "qdp-lookahead", mend=mend)) for mend in (False, True))
    assert after > before
    problem = RUSH.replace(service={"uniform": [2, 5]}, demand=RUSH.demand.replace(base=2, levels=[0.2, 1, 3]))
    ahead = qdp.solve(problem, "qdp-lookahead")
    assert ahead.policy.information == "remaining"
    assert exact(problem, ahead) > exact(problem, qdp.solve(problem))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_under_heavy_load_it_is_never_below_a_flat_price_or_geometric_durations(seed):
    problem = small_problem(seed)
    flat = (qdp.CountPolicy.from_actions(problem, action) for action in range(len(problem.action_values)))
    alternatives = [
        qdp.evaluate(problem, each, "exact").value for each in (*flat, qdp.solve(problem, "memoryless").policy)
    ]
    assert exact(problem, qdp.solve(problem)) >= max(alternatives) - 0.005 * abs(max(alternatives))
