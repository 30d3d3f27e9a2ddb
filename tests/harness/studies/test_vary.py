import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.problem.varying import varied

PRICES, RESPONSE = np.array([1.0, 2.0, 3.0]), np.array([1.5, 1.0, 0.5])
# So many servers that nobody is blocked: the best price maximises price * response.
ROOMY = qdp.PricingProblem(
    servers=30,
    buffer=0,
    horizon=2,
    service={"pmf": [0.5, 0.5]},
    demand={"prices": PRICES, "base": [1.0, 2.0], "response": RESPONSE},
)


def test_policy_and_value_follow_the_steepness_of_demand():
    for variation in qdp.vary(ROOMY, "demand.steepness", [0.25, 1, 3], episodes=20_000):
        revenues = 3 * PRICES * RESPONSE**variation.setting
        for evaluation, expected in ((variation.evaluation, revenues.max()), (variation.unchanged, revenues[1])):
            assert evaluation.value == pytest.approx(expected, abs=4 * evaluation.standard_error)
        assert variation.mean_action == pytest.approx(PRICES[revenues.argmax()])
        assert variation.changed_share == pytest.approx(0 if variation.setting == 1 else 1)


def test_a_policy_is_carried_over_only_where_it_fits():
    def by_count(problem, run):
        return run.finish(qdp.CountPolicy.from_actions(problem, np.arange(problem.capacity + 1) % 2), 0.0)

    assert qdp.vary(ROOMY, "servers", [31], episodes=100)[0].changed_share == 0  # it ignores the count
    for key, settings in (("servers", [30, 31]), ("demand.prices", [1, 2])):
        same, other = qdp.vary(ROOMY, key, settings, by_count, episodes=100)
        assert same.to_dict()["unchanged_value"] == same.evaluation.value
        assert other.unchanged is other.changed_share is None


def test_an_infeasible_setting_is_reported_beside_the_others():
    def needs_servers(problem, run):
        if problem.servers < 5:
            raise qdp.InfeasibleError("too few")
        return run.finish(qdp.CountPolicy.from_actions(problem, 0), 0.0)

    few, enough = qdp.vary(ROOMY, "servers", [1, 5], needs_servers, episodes=100)
    assert (few.evaluation, few.message, enough.mean_action) == (None, "too few", pytest.approx(1))


def test_any_number_can_vary():
    problem = ROOMY.replace(service_levels=[{"above": 5, "probability": 0.1}])
    assert varied(problem, "costs.waiting", 2) == problem.replace(costs={"waiting": 2})
    assert varied(problem, "start.count", 3).start.present == 3
    assert varied(problem, "demand.base", 2).demand.base == (2, 4)
    assert varied(problem, "demand.base[1]", 7).demand.base == (1, 7)
    assert varied(problem, "service.pmf", 1.5).service.pmf == (0.25, 0.25, 0.5, 0)
    assert varied(problem, "service_level.probability", 0.2).limits[0, 0] == 0.2
    assert varied(qdp.load_problem("ward"), "service.lognormal.mean", 4).service.lognormal.mean == 4


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("costs.wating", [1], "did you mean 'costs.waiting'"),
        ("demand.base[2]", [1], "no entry 2"),
        ("servers", [2, 2.5], "with servers at 2.5: servers: must be a whole number"),
        ("demand.steepness", [0], "above 0"),
        ("servers", [], "list of numbers"),
    ],
)
def test_bad_input(key, values, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.vary(ROOMY, key, values)
