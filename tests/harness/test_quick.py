import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.harness.budget import quick_episodes
from qdp_gym.harness.mean_actions import mean_actions

TINY = qdp.PricingProblem(
    servers=2,
    buffer=1,
    horizon=5,
    service={"pmf": [0.5, 0.5]},
    demand={"prices": [1.0, 2.0], "base": 1.0, "response": [1.0, 0.4]},
)


class ByCount:
    information = "remaining"

    def act(self, observations, rng=None):
        return (observations[:, 1] + observations[:, 0]).astype(int) % 2


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_full_information_policy_is_mapped_where_it_goes(cycles):
    means = mean_actions(TINY.replace(cycles=cycles), ByCount())["price"]
    expected = 1.0 + np.indices(means.shape).sum(axis=0) % 2
    if cycles == 1:
        expected[0, 1:] = np.nan  # it starts empty
    np.testing.assert_array_equal(means, expected)


def test_the_quick_check_shrinks_for_large_problems_and_slow_policies():
    small, large = (qdp.paper_problem(servers=n, buffer=5, service="UniM", shape="DEC") for n in (20, 2000))
    usual = quick_episodes(small, qdp.CountPolicy.uniform(small))
    assert quick_episodes(large, qdp.CountPolicy.uniform(large)) < usual / 10
    assert quick_episodes(small, ByCount()) < usual / 5
