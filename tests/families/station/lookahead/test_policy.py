import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.support import small_problems


@given(small_problems(), st.sampled_from(["remaining", "elapsed"]))
def test_it_takes_the_best_action_one_exact_step_ahead(problem, information):
    rng, longest = np.random.default_rng(0), problem.longest_duration
    values = rng.normal(size=(problem.horizon, problem.capacity + 1, longest))
    values[:, 0] = values[:, 0, :1]
    policy, chain = qdp.LookaheadPolicy(problem, values, information=information), qdp.ExactChain(problem, information)
    pmfs = problem.tables.duration_pmf[problem.tables.duration_row]
    for period, masses in zip(
        range(problem.horizon), chain.distributions(qdp.CountPolicy.uniform(problem)), strict=False
    ):
        states = chain.observations(period)
        counts, histograms = states[:, 1].astype(int), states[:, 2:].astype(float)
        if information == "elapsed":
            rests = np.array([np.pad(pmfs[max(period - age, 0), age:], (0, age)) for age in range(longest)])
            histograms = histograms @ (rests / np.maximum(rests.sum(axis=1, keepdims=True), 1e-300))
        means = (histograms * values[period, counts]).sum(axis=1) / np.clip(counts, 1, problem.servers)
        q = chain.q_values(period, np.where(counts > 0, means, values[period, 0, 0]))
        shortfalls = q.max(axis=1) - q[np.arange(len(q)), policy.act(states)]
        assert shortfalls[masses > 0].max() < 1e-9


@pytest.mark.parametrize(("information", "worst_gap"), [("remaining", 0.005), ("elapsed", 0.005)])
@pytest.mark.parametrize(("service", "shape"), [("UniH", "INC"), ("BB", "DEC")])
@pytest.mark.slow
def test_it_comes_close_to_the_exact_optimum(information, worst_gap, service, shape):
    problem = qdp.paper_problem(servers=3, buffer=3, service=service, shape=shape, waiting=0.05, terminal=1.5)
    solution = qdp.solve(problem, "qdp-lookahead", information=information)
    value = qdp.evaluate(problem, solution.policy, by="exact").value
    assert 0 <= 1 - value / qdp.ExactChain(problem, information).optimise()[1] <= worst_gap
    assert abs(solution.value - value) < 4 * solution.details["standard_error"]


@pytest.mark.slow
def test_it_beats_the_count_policy_on_the_large_problem():
    result = qdp.evaluate("paper/large", qdp.solve("paper/large", "qdp-lookahead").policy, "corrected", episodes=20_000)
    assert result.value > 38.405 + 2 * result.standard_error


@pytest.mark.parametrize("information", ["remaining", "elapsed"])
@pytest.mark.slow
def test_it_saves_and_loads(tmp_path, information):
    problem = qdp.load_problem("ward").replace(cycles=3)
    policy = qdp.solve(problem, "qdp-lookahead", information=information).policy
    policy.save(tmp_path / "p.json")
    loaded = qdp.load_policy(tmp_path / "p.json")
    assert loaded.information == information
    assert qdp.evaluate(problem, loaded, episodes=500).value == qdp.evaluate(problem, policy, episodes=500).value
    with pytest.raises(qdp.ProblemError, match="h must sum"):
        loaded.act([[0, 3] + [0] * 20])


def test_it_is_refused_at_once_if_too_large():
    problem = qdp.load_problem("paper/small").replace(service={"uniform": [1, 20_000]}, cycles=3, costs={})
    with pytest.raises(qdp.TooLargeError, match="a lookahead policy needs"):
        qdp.solve(problem, "qdp-lookahead", information="elapsed")


def test_it_declines_targets():
    with pytest.raises(qdp.ProblemError, match="cannot take targets: use qdp"):
        qdp.solve(qdp.load_problem("paper/small").replace(targets=[{"blocked": 0.1}]), "qdp-lookahead")


class Observing:
    """The same policy, made to act on observations."""

    def __init__(self, policy):
        self.act, self.information = policy.act, policy.information


@given(small_problems(max_duration=12), st.sampled_from(["remaining", "elapsed"]), st.booleans())
def test_few_labels_and_no_observations_change_nothing(problem, information, with_ages):
    if with_ages:
        oldest = np.flatnonzero(problem.service.pmfs()[0])[-1]
        problem = problem.replace(start={"elapsed": [oldest] * problem.servers})
    few = np.random.default_rng(0).normal(size=(*problem.policy_shape[:2], min(3, problem.longest_duration)))
    lumped = qdp.LookaheadPolicy(problem, few, information=information)
    whole = lumped.label_values + 1e-11 * np.arange(problem.longest_duration)
    policies = lumped, Observing(qdp.LookaheadPolicy(problem, whole, information=information))
    fast, slow = (qdp.evaluate(problem, policy, episodes=50, returns=True).returns for policy in policies)
    assert fast == pytest.approx(slow)


def test_a_long_tail_makes_a_small_file(tmp_path):
    problem = qdp.load_problem("paper/small").replace(service={"lognormal": {"mean": 15, "cv": 3}})
    policy = qdp.solve(problem, "qdp-lookahead").policy
    policy.save(tmp_path / "p.json")
    assert (tmp_path / "p.json").stat().st_size < 300_000
    assert np.array_equal(qdp.load_policy(tmp_path / "p.json").label_values, policy.label_values)
