import gymnasium as gym
import pytest

import qdp_gym as qdp


@pytest.mark.parametrize(
    ("options", "information", "optimum"),
    [({}, "remaining", 3.245336742803166), ({"information": "elapsed"}, "elapsed", 3.222146332713329)],
)
@pytest.mark.slow
def test_simulating_the_policy_gives_the_optimum(options, information, optimum):
    solution = qdp.solve("paper/small", "bellman", **options)
    assert solution.value == pytest.approx(optimum, abs=1e-10)
    assert (solution.policy.information, solution.message) == (information, "")
    simulated = qdp.evaluate("paper/small", solution.policy, episodes=40_000)
    assert simulated.value == pytest.approx(optimum, abs=4 * simulated.standard_error)


def test_the_policy_acts_in_the_environment():
    policy, envs = (
        qdp.solve("paper/small", "bellman").policy,
        gym.make_vec("qdp/Pricing-v0", 4000, problem="paper/small"),
    )
    observations, _ = envs.reset(seed=0)
    returns = 0
    for _ in range(50):
        observations, rewards, *_ = envs.step(policy.act(observations))
        returns += rewards
    assert returns.mean() == pytest.approx(3.2453, abs=4 * returns.std() / 4000**0.5)


@pytest.mark.parametrize(("shape", "mean"), [("DEC", 15.5), ("INC", 10.5), ("CON", 18.0)])
def test_qdp_is_optimal_with_geometric_service(shape, mean):
    service = qdp.Service(geometric={"mean": mean})
    problem = qdp.paper_problem(servers=20, buffer=5, service=service, shape=shape, waiting=0.1, terminal=1.5)
    optimum = qdp.solve(problem, "bellman")
    assert optimum.policy.information == optimum.details["information"] == "count"
    assert "sees the count alone" in optimum.message
    assert qdp.evaluate(problem, qdp.solve(problem).policy, by="exact").value == pytest.approx(optimum.value, rel=1e-6)


@pytest.mark.parametrize("method", ["bellman", "extracted"])
def test_service_levels_are_ignored_and_the_message_says_so(method):
    problem = qdp.load_problem("paper/small")
    solution = qdp.solve(problem.replace(service_levels=[{"above": 1, "probability": 0.01}]), method)
    assert solution.value == qdp.solve(problem, method).value
    assert "service levels are ignored" in solution.message


@pytest.mark.parametrize("method", ["bellman", "extracted"])
def test_a_large_problem_is_refused(method):
    with pytest.raises(qdp.TooLargeError, match=r"4\.82e11 states"):
        qdp.solve("paper/large", method)


@pytest.mark.parametrize("method", ["bellman", "extracted", "memoryless"])
def test_a_policy_class_is_refused(method):
    with pytest.raises(qdp.ProblemError, match="policy class"):
        qdp.solve("paper/small", method, policy_class=qdp.PolicyClass(actions=[0]))
