"""The exact Q-values of the policies that bellman finds. The tests of each lookahead policy cover its own."""

import pickle

import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.network.test_lookahead import pathway
from tests.families.own_model.generated import arrays


def station(service, **changes):
    return qdp.paper_problem(servers=2, buffer=2, service=service, shape="INC", horizon=6, terminal=0).replace(
        **changes
    )


@pytest.mark.parametrize(
    "problem",
    [station(qdp.Service(uniform=(1, 3))), station(qdp.Service(geometric={"mean": 2})), qdp.QplexModel(**arrays())],
)
@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_they_are_those_of_backward_induction(problem, information):
    policy, chain = qdp.solve(problem, "bellman", information=information).policy, qdp.ExactChain(problem, information)
    values = chain.terminal_values
    for period in reversed(range(problem.horizon)):
        q = chain.q_values(period, values)
        np.testing.assert_allclose(policy.q_values(chain.observations(period)), q, atol=1e-9)
        values = q.max(axis=1)


@pytest.mark.parametrize("problem", [station(qdp.Service(uniform=(1, 3)), cycles=3), pathway(), pathway(cycles=3)])
def test_the_action_has_the_highest_also_once_saved_or_pickled(problem, tmp_path):
    solution, chain = qdp.solve(problem, "bellman"), qdp.ExactChain(problem)
    seen = np.concatenate([chain.observations(period)[::7] for period in (4, 0, 3)])
    solution.policy.save(tmp_path / "p.json")
    q = solution.policy.q_values(seen)
    np.testing.assert_allclose(q[range(len(q)), solution.policy.act(seen).ravel()], q.max(axis=1), atol=1e-6)
    for copy in (qdp.load_policy(tmp_path / "p.json", problem), pickle.loads(pickle.dumps(solution.policy))):
        np.testing.assert_allclose(copy.q_values(seen[5]), q[5])
    with pytest.raises(qdp.ProblemError, match="loaded with its problem"):
        qdp.load_policy(tmp_path / "p.json").q_values(seen)


def test_the_best_at_the_start_of_a_network_is_its_value():
    solution = qdp.solve(pathway(), "bellman")
    start = np.zeros(pathway().observation_space().shape)
    assert solution.policy.q_values(start).max() == pytest.approx(solution.value, abs=1e-9)
