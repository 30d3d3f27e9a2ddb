"""Fitted value iteration: the value function sigma, regressed on states simulated from the true system.

QPLEX takes the remaining times of the customers in service to be independent, given the count. Simulated states need no
such assumption. From the last period to the first, each state's exact Q-values are found from the next period's sigma,
and an action is chosen. That action's Q-value is then regressed on the histogram of remaining times, separately for
each count, to give this period's sigma. If the value function has second-order terms, the pair sums are regressors too.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.time_limits import check_time
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.simulation.sampler import Batch
from qdp_gym.simulation.stepped import Residuals
from qdp_gym.solver.control_variates import watch_episodes
from qdp_gym.solver.refinement.simulations import FEWEST_EPISODES, Simulations

_MOST_ENTRIES = 5e6  # numbers kept of the simulated states
_MOST_EPISODES = 4000
_CYCLES = 3  # backward sweeps in one fit, if the horizon repeats
_RIDGE = 0.2  # the weight of the old sigma's differences between labels, in simulated states
_POOLING = 5.0  # the weight that draws one state's pair weights towards those that all share, in simulated states


class Visits(NamedTuple):
    """The states that were visited in one period, with an entry for each episode."""

    levels: Ints  # of demand
    rows: Ints  # as `Residuals.states` gives them
    actions: Ints


def sample_visits(simulations: Simulations, residuals: Residuals, policy: Policy, warm_up: int) -> list[Visits]:
    """The states that `policy` visits in each period, in as many episodes as a fit can afford."""
    _, periods, _, labels = residuals.sigmas.shape
    episodes = int(np.clip(_MOST_ENTRIES / (periods * (labels + 3)), FEWEST_EPISODES, _MOST_EPISODES))
    batches: list[list[Visits]] = [[] for _ in range(periods)]

    def record(batch: Batch, now: int, period: int) -> None:
        levels, rows = residuals.states(batch, now, period)
        batches[period].append(Visits(levels, rows, batch.actions.copy()))

    watch_episodes(simulations.problem, policy, record, simulations.seed(episodes), episodes, warm_up)
    return [Visits(*map(np.concatenate, zip(*parts, strict=True))) for parts in batches]


def backward_sweeps(problem: BaseProblem) -> Iterator[int]:
    """The periods of one fit, from the last to the first. A cycle is swept several times."""
    for period in [*reversed(range(problem.horizon))] * (_CYCLES if problem.cycles > 1 else 1):
        check_time()
        yield period


def fit_sigma(
    problem: TabularProblem, residuals: Residuals, visits: Sequence[Visits], choose: Callable[[Visits, Floats], Ints]
) -> None:
    """Fit the value function of `residuals` in place. `choose` gives the actions, from the Q-values [state, action]."""
    repeats = problem.cycles > 1
    for period in backward_sweeps(problem):
        rows = visits[period].rows
        by_level = list(_groups(visits[period].levels))
        q = np.empty((len(rows), problem.policy_shape[2]))
        for level, among in by_level:
            q[among] = residuals.q_values(level, rows[among])
        values = q[np.arange(len(q)), choose(visits[period], q)]
        if period or repeats:  # sigma begins at t = 1; in a cycle, t = 0 is also t = T
            for level, among in by_level:
                sigma, weights = residuals.sigmas[level, period - 1], residuals.pair_weights[level, period - 1]
                own = rows[among]
                _regress(sigma, weights, problem.state_table.in_service, own, residuals.pair_sums(own), values[among])


def _regress(sigma: Floats, weights: Floats, in_service: Ints, rows: Ints, pairs: Floats, values: Floats) -> None:
    """Update sigma [state, label] by ridge regression of its errors, and replace the pair `weights` [state, band].

    The weights are fitted to what the labels leave unexplained, as in the Frisch-Waugh theorem. Unvisited states shift
    as their neighbours do.
    """
    labels = sigma.shape[1]
    visited, means, slopes, unexplained = [], [], [], []
    for state, among in _groups(rows[:, 1]):
        size = max(in_service[state], 1)
        shares = rows[among, 2 : 2 + labels] / size
        shares[:, -1] += 1 - shares.sum(axis=1)  # the last label stands for all longer times
        columns = np.column_stack([shares, pairs[among], values[among] - shares @ sigma[state]])
        means.append(columns.mean(axis=0))
        columns -= means[-1]
        gram = columns.T @ columns
        across = gram[:labels, labels:]
        slopes.append(np.linalg.solve(gram[:labels, :labels] + np.eye(labels) * _RIDGE / size**2, across))
        unexplained.append(gram[labels:, labels:] - across.T @ slopes[-1])
        visited.append(state)

    weights[:], weights[visited] = _pooled_weights(np.array(unexplained), _POOLING * (pairs**2).mean(axis=0))
    less_pairs = np.column_stack([-weights[visited], np.ones(len(visited))])  # turns [pairs, error] into what is left
    mean_shares, mean_rest = np.hsplit(np.array(means), [labels])
    changes = np.einsum("zlb,zb->zl", slopes, less_pairs)
    sigma[visited] += changes - (changes * mean_shares).sum(axis=1, keepdims=True)
    sigma += np.interp(np.arange(len(sigma)), visited, (mean_rest * less_pairs).sum(axis=1))[:, None]


def _pooled_weights(grams: Floats, penalties: Floats) -> tuple[Floats, Floats]:
    """Hierarchical ridge regression: shared weights [band] are shrunk to 0, and each state's own to the shared ones.

    `grams[state]` is the Gram matrix of the regressors and, last, the response.
    """
    penalty = np.diag(np.where(penalties > 1e-12, penalties, 1.0))
    own = np.linalg.solve(grams[:, :-1, :-1] + penalty, grams[:, :-1])
    pooled = penalty @ own.sum(axis=0)
    shared = np.linalg.solve(pooled[:, :-1] + penalty, pooled[:, -1])
    return shared, shared + own[..., -1] - own[..., :-1] @ shared


def _groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key in order, with the indices that have it."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True)
