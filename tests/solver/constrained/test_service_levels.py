import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.families.station.infeasibility import proves_infeasible
from qdp_gym.solver.constrained.knapsack import best_subset
from tests.generated import generated_service_level_problem
from tests.support import PROBLEMS, random_policy, small_problems

EPISODES = 200_000


def small(*levels, **changes):
    service = qdp.Service(uniform=[3, 6])
    problem = qdp.paper_problem(servers=5, buffer=2, service=service, shape="DEC", horizon=15, service_levels=levels)
    return problem.replace(**changes)


LIMITED = small({"above": 5, "probability": 0.1})


@pytest.fixture(scope="module")
def pure():
    return qdp.solve(LIMITED, episodes=EPISODES)


def assert_truly_met(problem, solution):
    assert (solution.verification.verdict, solution.converged) == ("met", True)
    exact = qdp.evaluate(problem, solution.policy, by="exact")
    assert exact.verdict == "met"
    assert abs(solution.value - exact.value) <= 4 * solution.verification.standard_error
    return exact


def test_the_pure_policy_keeps_the_limit_and_uses_it(pure):
    assert pure.policy.is_pure
    assert (pure.policy.actions[0, 6:] == 10).all()  # never reached, and over the threshold
    assert assert_truly_met(LIMITED, pure).service_levels[0].worst_probability > 0.09
    assert pure.verification.confidence >= pure.details["confidence"] == 0.99


@pytest.mark.slow
def test_a_randomised_policy_earns_more_and_the_shadow_prices_are_the_slope(pure):
    looser = small({"above": 5, "probability": 0.12})
    solutions = [qdp.solve(problem, randomized=True, episodes=EPISODES) for problem in (LIMITED, looser)]
    tight, loose = (assert_truly_met(*pair).value for pair in zip((LIMITED, looser), solutions, strict=True))
    assert tight > qdp.evaluate(LIMITED, pure.policy, by="exact").value
    assert solutions[0].shadow_prices.shape == (1, 15)
    assert np.mean([each.shadow_prices.sum() for each in solutions]) == pytest.approx((loose - tight) / 0.02, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.01, 1000])
def test_the_unit_of_money_does_not_matter(pure, scale):
    scaled = LIMITED.replace(demand=LIMITED.demand.replace(prices=scale * np.array(LIMITED.demand.prices)))
    solution = qdp.solve(scaled, episodes=EPISODES)
    assert solution.value == pytest.approx(scale * pure.value, rel=1e-9)
    np.testing.assert_allclose(solution.shadow_prices, scale * pure.shadow_prices)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        small({"above": 5, "probability": [0.2] * 8 + [0.03] * 7}, {"above": [3] * 5 + [4] * 10, "probability": 0.4}),
        small({"above": 5, "probability": 0.1}, cycles=3),
        small({"above": 4, "probability": 0.05}, service={"uniform": [4, 4]}, start={"count": 3}),
        qdp.load_problem("ward").replace(
            servers=6,
            horizon=8,
            service={"uniform": [1, 4]},
            demand={"quotas": [0, 1, 2, 3], "urgent": 0.5, "elective": 3.0},
            start={"elapsed": [0, 2]},
            service_levels=[{"above": 4, "probability": 0.1}],
        ),
    ],
    ids=["several limits by period", "a cycle", "fixed durations and a start", "admission"],
)
def test_other_kinds_of_problem(problem):
    assert_truly_met(problem, qdp.solve(problem, episodes=EPISODES))


@pytest.mark.slow
def test_the_best_block_policy_is_found():
    blocks = qdp.PolicyClass(count_blocks=[0, 11, 16, 21], period_blocks=[0], actions=[1, 3, 5, 7, 9, 10])
    solution = qdp.solve("paper/service-level", policy_class=blocks, episodes=EPISODES)
    assert solution.verification.verdict == "met"
    assert solution.policy.actions[0, [0, 11, 16]].tolist() == [7, 9, 10]
    assert solution.value > 37.6966 - 4 * solution.verification.standard_error


@pytest.mark.slow
@pytest.mark.parametrize(("randomized", "floor"), [(False, 48.55), (True, 48.65)])
def test_the_papers_problem(randomized, floor):
    policy = qdp.solve("paper/service-level", randomized=randomized).policy
    result = qdp.evaluate("paper/service-level", policy, episodes=10**7)
    assert result.service_levels[0].probabilities.max() <= 0.05
    assert result.value >= floor


@pytest.mark.slow
def test_a_tail_that_qplex_understates():
    problem = qdp.load_problem(PROBLEMS / "tail_understated.toml")
    policy = qdp.solve(problem, episodes=500_000).policy
    assert qdp.evaluate(problem, policy, episodes=10**6).service_levels[0].probabilities.max() <= 0.05


def test_a_slack_limit_costs_nothing():
    problem = small({"above": 6, "probability": 0.9}, costs={"waiting": 0.5})
    solution = qdp.solve(problem)
    assert solution.details["qplex_value"] == pytest.approx(qdp.solve(problem.replace(service_levels=[])).value)
    assert not solution.shadow_prices.any()


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1e-9, 0.0])
def test_a_limit_too_small_to_verify_is_undecided(limit):
    solution = qdp.solve(small({"above": 5, "probability": limit}), episodes=20_000)
    assert (solution.verification.verdict, solution.converged) == ("undecided", False)
    assert "undecided" in solution.message


@pytest.mark.parametrize(("limit", "proved"), [(0.001, True), (0.25, False)])
def test_an_infeasible_limit_is_named_with_its_periods_and_the_lowest_probability(limit, proved):
    problem, cheap = small({"above": 4, "probability": limit}), qdp.PolicyClass(actions=[7, 8])
    lowest = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 8), by="exact").service_levels[0]
    pattern = rf"count > 4\) <= {limit}, fails at t = \d+-\d+.* is {str(lowest.worst_probability)[:3]}"
    with pytest.raises(qdp.InfeasibleError, match=pattern) as caught:
        qdp.solve(problem, policy_class=cheap)
    assert caught.value.proved == ("It is proved" in str(caught.value)) == proved


@pytest.mark.slow
def test_a_limit_near_the_edge_of_the_sample_is_still_used():
    demand = {"prices": [1, 2, 3, 4, 5, 6], "base": 1, "response": [2, 1, 0.3, 0.1, 0.03, 0]}
    problem = small({"above": 5, "probability": 1e-3}, demand=demand, service={"uniform": [1, 2]})
    assert assert_truly_met(problem, qdp.solve(problem, episodes=20_000)).value > 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_small_sample_does_not_cost_most_of_the_value(seed):
    problem = qdp.load_problem(PROBLEMS / "small_sample.toml")
    assert assert_truly_met(problem, qdp.solve(problem, episodes=30_000, seed=seed)).value > 2.4


def test_a_margin_that_costs_most_of_the_value_is_reported():
    demand = {"prices": [1, 2], "base": 1, "response": [0.1, 0]}  # P(anyone comes) is 0.0952 at the low price
    problem = small({"above": 0, "probability": 0.1}, horizon=1, demand=demand)
    solution = qdp.solve(problem, episodes=2000)
    assert (solution.value, solution.verification.verdict, solution.converged) == (0, "met", False)
    assert "costs about 100% of the value: raise the option episodes" in solution.message
    assert assert_truly_met(problem, qdp.solve(problem)).value == pytest.approx(0.1)


def test_a_switch_is_not_missed_for_what_unreached_cells_would_do():
    problem = qdp.AdmissionProblem(
        servers=1,
        buffer=1,
        horizon=3,
        service={"pmf": [0.3, 0.3, 0.4]},
        demand={"quotas": [0, 1], "urgent": 0, "elective": 1},
        service_levels=[{"above": [1, 0, 1], "probability": [0.05, 0.5, 0.5]}],
    )
    known = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, [[1, 0, 0], [0, 0, 0], [1, 1, 0]]), by="exact")
    assert known.verdict == "met"
    assert assert_truly_met(problem, qdp.solve(problem, episodes=20_000)).value >= known.value - 1e-9


def test_a_violation_too_rare_to_sample_is_still_named():
    problem = small({"above": 6, "probability": 0}, horizon=2, demand={"prices": [1], "base": 0.1, "response": [1]})
    with pytest.raises(qdp.InfeasibleError, match=r"fails at t = 1-2.*It is proved that no policy can"):
        qdp.solve(problem)


def test_infeasibility_that_cannot_be_proved_is_only_not_found():
    demand = {"prices": [1, 2], "base": 0.3, "response": [2, 1]}
    problem = small({"above": 4, "probability": 0.3}, demand=demand, service={"uniform": [14, 15]})
    with pytest.raises(qdp.InfeasibleError, match="not proved") as caught:
        qdp.solve(problem)
    assert not caught.value.proved


@given(small_problems(), st.integers(0, 3), st.integers(0, 2))
def test_the_proof_never_condemns_limits_that_some_policy_keeps(problem, above, seed):
    policy = qdp.CountPolicy.from_actions(problem, random_policy(problem, seed).actions % 2)
    tails = qdp.evaluate(problem, policy, by="exact").count_pmf[1:, above + 1 :].sum(axis=1)
    tight = problem.replace(service_levels=[{"above": above, "probability": np.minimum(tails, 1)}])
    assert not proves_infeasible(tight, np.arange(2), np.ones((1, problem.horizon), dtype=bool))


def test_the_knapsack_agrees_with_enumeration():
    rng = np.random.default_rng(0)
    gains, weights, room = rng.normal(size=8), rng.normal(size=(8, 3)), rng.normal(size=3)
    picks = np.array(np.meshgrid(*[[-1, 2 * group, 2 * group + 1] for group in range(4)])).reshape(4, -1).T

    def score(items):
        return gains[items].sum() - 2 * np.maximum(weights[items].sum(axis=0) - room, 0).sum()

    found = best_subset(np.arange(8) // 2, gains, weights, room, 2.0, 3.0, 20_000, rng)
    assert score(found) == pytest.approx(max(score(items[items >= 0]) for items in picks))


@pytest.mark.slow
def test_a_correction_that_swings_with_the_policy_does_not_end_in_the_most_cautious_one():
    problem = generated_service_level_problem(23)
    solution = qdp.solve(problem, episodes=100_000)
    assert solution.verification.verdict == "met"
    assert solution.value > 0.85 * qdp.solve(problem.replace(service_levels=[]), mend=False).value
