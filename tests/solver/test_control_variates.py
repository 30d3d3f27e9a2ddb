import pickle

import numpy as np
import pytest
from hypothesis import given

import qdp_gym as qdp
from qdp_gym.harness.evaluate import best_estimator
from qdp_gym.solver.control_variates import corrected
from tests.families.own_model.generated import small_models
from tests.support import PROBLEMS, ROOT, random_policy, small_problems

TINY = qdp.load_problem("paper/small").replace(service={"pmf": [0.2, 0, 0.3, 0.5]}).from_period(35, {"count": 2})


def assert_agrees(problem, policy, episodes=2000, **settings):
    exact = qdp.evaluate(problem, policy, "exact", **settings)
    result = qdp.evaluate(problem, policy, "corrected", episodes=episodes, **settings)
    assert result.value == pytest.approx(exact.value, abs=4.5 * result.standard_error + 1e-9)
    assert result.value == pytest.approx(result.revenue - sum(result.costs.values()))
    return result


@given(small_problems(max_duration=9))
def test_it_agrees_with_the_exact_value(problem):
    assert_agrees(problem, random_policy(problem))


def test_it_is_right_where_qplex_is_far_out():
    problem = qdp.load_problem(PROBLEMS / "value_overstated.toml")
    solution = qdp.solve(problem, mend=False)
    result = assert_agrees(problem, solution.policy, 20_000)
    assert solution.value > result.value + 10 * result.standard_error


@pytest.mark.parametrize(
    "changes",
    [
        {"cycles": 3, "costs": {"waiting": 0.1}},
        {"demand": TINY.demand.replace(levels=[0.3, 1, 3], priced_per="period"), "costs": {"blocking": 0.2}},
        {"cycles": 3, "costs": {}, "demand": TINY.demand.replace(levels=[0.3, 3])},
    ],
)
def test_cycles_and_levels_are_corrected_too(changes):
    problem = TINY.replace(**changes)
    policy = qdp.solve(problem, mend=False).policy
    plain = qdp.evaluate(problem, policy, episodes=2000)
    assert assert_agrees(problem, policy).standard_error < plain.standard_error / 2


@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_any_policy_will_do(information):
    def by_the_first_entry(observations):
        return np.minimum(3 + observations[:, 1] + 2 * observations[:, 2], 10).astype(int)

    assert_agrees(TINY, by_the_first_entry, information=information)
    assert_agrees(TINY, qdp.solve(TINY, "qdp-lookahead", information=information, mend=False).policy)


@given(small_models())
def test_own_models_are_corrected(arguments):
    model = qdp.QplexModel(**arguments)
    assert_agrees(model, random_policy(model))


def test_where_qplex_is_exact_no_noise_is_left():
    demand = {"prices": [2], "base": [1, 2, 3], "response": [1]}
    service = {"pmf": [0.5, 0.2, 0.1, 0.1, 0.05, 0.05]}
    problem = qdp.PricingProblem(servers=40, buffer=0, horizon=3, service=service, demand=demand)
    low, high = qdp.evaluate(problem, qdp.CountPolicy.uniform(problem), "corrected", episodes=10).interval
    assert 12 - 1e-6 < low < 12 < high < 12 + 1e-6


def test_it_has_far_less_noise_and_the_same_episodes():
    problem = qdp.load_problem("paper/service-level")
    policy = qdp.solve("paper/large").policy
    plain, sharp = (
        qdp.evaluate(problem, policy, by, episodes=4000, returns=True) for by in ("simulation", "corrected")
    )
    assert (sharp.by, sharp.verdict) == ("corrected", plain.verdict)
    assert np.array_equal(sharp.count_pmf, plain.count_pmf)
    assert sharp.returns.mean() == pytest.approx(sharp.value)
    assert sharp.standard_error < plain.standard_error / 5


def test_workers_change_nothing_and_it_can_be_sent_to_them():
    policy = qdp.solve(TINY, mend=False).policy
    one, two = (qdp.evaluate(TINY, policy, "corrected", episodes=140_000, workers=n).value for n in (1, 2))
    assert one == two
    sent = pickle.loads(pickle.dumps(played := corrected(TINY, policy, 0)))
    assert np.array_equal(sent.residuals.sigmas, played.residuals.sigmas)


def test_staffing_is_refused_and_falls_back():
    problem = qdp.load_problem(ROOT / "tests/families/staffing/problems/bank.toml")
    assert (best_estimator(problem), best_estimator(TINY)) == ("simulation", "corrected")
    with pytest.raises(qdp.ProblemError, match='is not for staffing problems: use by="simulation"'):
        qdp.evaluate(problem, qdp.StaffingPlan([40] * problem.horizon), "corrected")
