"""Sigma, fitted to the true system.

QPLEX takes the remaining times of those in service to be independent, given the count. Simulated states need no such
assumption. From the last period to the first, each state's exact Q-values are found from the next period's sigma, an
action is chosen, and that action's Q is regressed on the histogram, count by count, to give this period's sigma.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.time_limits import check_time
from qdp_gym.policy.base import Policy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.simulation.sampler import Batch, sampler_of
from qdp_gym.simulation.stepped import Corrected, Residuals, stepped_player
from qdp_gym.solver.refinement.simulations import FEWEST_EPISODES, Simulations

_MOST_ENTRIES, _MOST_EPISODES = 5e6, 4000
_TURNS = 3  # of a cycle, in one fit
_PRIOR = 0.2  # the weight of the old sigma's shape, in simulated states


class Visits(NamedTuple):
    """The states met in one period."""

    levels: Ints
    rows: Ints  # as `Residuals.states` gives them
    actions: Ints


def visit(trials: Simulations, residuals: Residuals, policy: Policy, warm_up: int) -> list[Visits]:
    """The states of each period, in as many episodes as a fit can afford."""
    problem, (_, periods, _, labels) = trials.problem, residuals.sigmas.shape
    episodes = int(np.clip(_MOST_ENTRIES / (periods * (labels + 3)), FEWEST_EPISODES, _MOST_EPISODES))
    recorder: Any = _Recorder(residuals, [[] for _ in range(periods)])
    play = stepped_player(problem, sampler_of(problem), Corrected(policy, recorder))
    play(np.uint64(trials.seed(episodes)), range(episodes), warm_up)
    return [Visits(*map(np.concatenate, zip(*parts, strict=True))) for parts in recorder.seen]


def refit(
    problem: TabularProblem, residuals: Residuals, visits: Sequence[Visits], choose: Callable[[Visits, Floats], Ints]
) -> None:
    """Change `residuals.sigmas` in place. `choose` gives the states' actions, from their Q-values [state, action]."""
    repeats, sizes = problem.cycles > 1, problem.state_table.in_service
    for period in [*reversed(range(problem.horizon))] * (_TURNS if repeats else 1):
        check_time()
        levels, rows, _ = met = visits[period]
        q, groups = np.empty((len(rows), problem.policy_shape[2])), list(_groups(levels))
        for level, among in groups:
            q[among] = residuals.q_values(level, rows[among])
        values = q[np.arange(len(q)), choose(met, q)]
        for level, among in groups if period or repeats else ():
            _regress(residuals.sigmas[level, period - 1], sizes, rows[among], values[among])


def _regress(sigma: Floats, sizes: Ints, rows: Ints, values: Floats) -> None:
    """By ridge regression of what sigma [state, label] misses. A state that was not met shifts as its neighbours do."""
    shifts, labels = {}, sigma.shape[1]
    for state, among in _groups(rows[:, 1]):
        size = max(sizes[state], 1)
        shares = rows[among, 2 : 2 + labels] / size
        shares[:, -1] += 1 - shares.sum(axis=1)
        errors = values[among] - shares @ sigma[state]
        usual, shifts[state] = shares.mean(axis=0), errors.mean()
        shares -= usual
        slopes = np.linalg.solve(shares.T @ shares + np.eye(labels) * _PRIOR / size**2, errors @ shares)
        sigma[state] += slopes - slopes @ usual
    sigma += np.interp(np.arange(len(sigma)), list(shifts), list(shifts.values()))[:, None]


def _groups(keys: Ints) -> "zip[tuple[int, Ints]]":
    """Each key in order, and the places that have it."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True)


@dataclass(frozen=True, eq=False)
class _Recorder:
    residuals: Residuals
    seen: list[list[Visits]]

    def add(self, batch: Batch, now: int, period: int, totals: Floats) -> None:
        levels, rows = self.residuals.states(batch, now, period)
        self.seen[period].append(Visits(levels, rows, batch.actions.copy()))
