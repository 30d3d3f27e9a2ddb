"""Repeating problems for tests, and their long run by plain means."""

import numpy as np
from hypothesis import strategies as st

import qdp_gym as qdp


@st.composite
def small_cycles(draw, problems):
    problem = draw(problems)
    return problem.replace(cycles=3, costs=problem.costs.replace(terminal=0))


def last_of_many_turns(problem, policy, by, turns):
    """The count's pmfs in the last turn of a long horizon, and what that turn adds to the value."""
    results = [
        qdp.evaluate(
            problem.replace(cycles=number).unrolled(),
            qdp.CountPolicy(np.tile(policy.probabilities, (number, 1, 1))),
            by,
        )
        for number in (turns - 2, turns)
    ]
    return results[1].count_pmf[-problem.horizon - 1 :], (results[1].value - results[0].value) / 2


def heavy_traffic(seed, servers):
    """A large buffer, and a load near 1 under the uniform policy."""
    rng = np.random.default_rng(seed)
    pmf, base = rng.dirichlet(np.ones(3)), rng.uniform(0.3, 1.7, rng.integers(1, 6))
    base *= rng.uniform(0.96, 1.04) * servers / (pmf @ [1, 2, 3]) / base.mean()
    return qdp.PricingProblem(
        servers=servers,
        buffer=60,
        horizon=len(base),
        cycles=3,
        service={"pmf": pmf},
        demand={"prices": [1, 1.5], "base": base, "response": [1.2, 0.8]},
        costs={"waiting": 0.002},
    )


def by_linear_algebra(problem, policy):
    """The long-run pmf of the count at the start of a turn, from the matrix of a turn."""
    chain = qdp.ExactChain(problem)
    states, turn = np.eye(len(chain.counts)), np.eye(len(chain.counts))
    for period in range(problem.horizon):
        chances, rewards = policy.probabilities[period, chain.counts], chain.q_values(period, 0 * states[0])
        turn = (
            turn @ np.array([((chain.q_values(period, state) - rewards) * chances).sum(axis=1) for state in states]).T
        )
    equations = np.vstack([turn.T - states, np.ones(len(states))])
    return np.bincount(chain.counts, np.linalg.lstsq(equations, np.eye(len(states) + 1)[-1])[0])
