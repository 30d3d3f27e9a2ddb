from dataclasses import replace

import pytest

import qdp_gym as qdp
from qdp_gym.report.text import wording

SMALL = qdp.load_problem("paper/small")


@pytest.mark.parametrize(
    ("estimate", "error", "warned"),
    [(100.9, 0, False), (101.1, 0, True), (98.9, 0, True), (103.5, 1, False), (103.7, 1, True)],
)
def test_an_estimate_may_be_one_percent_beyond_the_interval(estimate, error, warned):
    simulated = qdp.evaluate(SMALL, qdp.CountPolicy.uniform(SMALL), episodes=2)
    evaluation = replace(simulated, value=100.0, standard_error=error)  # the interval is 2.576 errors either side
    assert bool(wording.estimate_warnings("qdp", estimate, evaluation)) == warned
