"""`size` gives a station and a staffing problem the answers that the first release gave."""

import pytest

import qdp_gym as qdp


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "key", "policy", "blocked", "servers_buffer_current"),
    [
        ("ward", "servers", 4, 0.02, (30, 0, 24)),
        ("ev-hub", "buffer", 6, 0.05, (4, 4, 2)),
        ("call-centre", "servers", None, None, (19, None, None)),
    ],
)
def test_the_released_answers_stand(name, key, policy, blocked, servers_buffer_current):
    problem = qdp.load_problem(name)
    if blocked:
        problem = problem.replace(targets=[qdp.Target(blocked=blocked, over="horizon")])
    sizing = qdp.size(problem, key, policy=policy, episodes=500, workers=1, progress=False)
    assert (sizing.servers, sizing.buffer, sizing.current) == servers_buffer_current
