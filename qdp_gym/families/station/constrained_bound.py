"""An upper bound on the value of the policies that meet a station's constraints.

The fluid program has only means, which a chance constraint hardly limits. This one has distributions: y[t, m, a] is
the probability that m customers remain after period t's departures and that action a is taken. Arrivals are independent
of both, so the rewards, the losses and the pmf of the next count are exactly linear in y. Only the departures are
relaxed: they must have the right mean, given the services begun s[t], and cannot raise the count.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Floats, lumped
from qdp_gym.families.station.fluid import initial_customers, survival
from qdp_gym.families.station.problem import Problem
from qdp_gym.numerics.linear_program import Expression, LinearProgram, by_period, previous, require_small, summed

_MOST_COEFFICIENTS = 10**6  # some seconds


class _Expressions(NamedTuple):
    """Expressions for one level of demand, weighted by its probability."""

    gain: Expression
    counts: Expression  # [period, count after it]
    admitted: Expression  # [period]
    blocked: Expression


def constrained_upper_bound(problem: Problem) -> float:
    """Return a value that no policy exceeds while it meets the constraints, whatever it observes."""
    periods, counts, actions = problem.policy_shape
    weights, scenarios = zip(*problem.demand_scenarios, strict=True)
    require_small(len(weights) * periods * (counts**2 * (actions + 2) // 2 + periods), _MOST_COEFFICIENTS)
    bounds = np.ones((periods, counts, actions)), np.ones((periods, counts)), np.full(periods, problem.servers)
    program = LinearProgram(*bounds * len(weights))
    levels = [_level(program, each, *program.variables[3 * at : 3 * at + 3]) for at, each in enumerate(scenarios)]
    # The controller is as good as told the level, but the constraints are on the mean over all levels.
    mean = _Expressions(
        *(sum(map(lambda weight, part: weight * part, weights, parts)) for parts in zip(*levels, strict=True))
    )
    for violations, limits in zip(problem.state_table.violations, problem.limits, strict=True):
        program.at_most(by_period(violations) @ mean.counts, limits)
    waiting = by_period(np.tile(np.maximum(np.arange(counts) - problem.servers, 0), (periods, 1))) @ mean.counts
    for target in problem.targets:
        allowed = target._allowed(problem.clock)
        if target.measure != "mean_wait":  # whoever is blocked is not answered either
            excess = mean.blocked - allowed * (mean.blocked + mean.admitted)
            program.at_most(excess if target.over == "period" else summed(excess), 0)
        elif not initial_customers(problem)[1].any():  # all the waiting is that of the horizon's own arrivals
            program.at_most(summed(waiting - allowed * mean.admitted), 0)
    first_cost = 0.0 if problem.cycles > 1 else float(problem.tables.count_cost[0, problem.start.present])
    return program.maximise(mean.gain.toarray()[0], problem.tables.payments.max())[1] - first_cost


def _level(program: LinearProgram, problem: Problem, y: Expression, after: Expression, s: Expression) -> _Expressions:
    """Tie together one level's y, its pmfs of the count `after` each period, and its starts."""
    periods, counts, actions = problem.policy_shape
    tables, repeats = problem.tables, problem.cycles > 1

    def mean_of(table: Floats) -> Expression:
        """[period], from a table [row, action, room]."""
        return by_period(table[tables.demand_row, :, ::-1].swapaxes(1, 2).reshape(periods, -1)) @ y

    def in_each_period(matrix: Floats) -> Expression:
        return sparse.kron(sparse.eye_array(periods), sparse.csr_array(np.atleast_2d(matrix)), format="csr")

    transitions = [_transition(pmf) for pmf in tables.arrival_pmf]
    program.equal(after - sparse.block_diag([transitions[row] for row in tables.demand_row], format="csr") @ y, 0)
    remaining = by_period(np.ones((periods * counts, actions))) @ y
    program.equal(in_each_period(np.ones(counts)) @ remaining, 1)

    # The pmf before each period is `before`, plus the constant `start`.
    before = sparse.kron(previous(periods, repeats), sparse.eye_array(counts), format="csr") @ after
    start = np.zeros((periods, counts))
    start[0, problem.start.present] = not repeats
    tails = in_each_period(np.triu(np.ones((counts, counts)))[1:])
    program.at_most(tails @ (remaining - before), tails @ start.ravel())

    count = in_each_period(np.arange(counts, dtype=np.float64))
    busy = in_each_period(np.minimum(np.arange(counts, dtype=np.float64), problem.servers))
    program.equal(busy @ after - survival(problem) @ s, initial_customers(problem)[0])
    departed = count @ (before - remaining)
    program.equal(s - busy @ (after - before) - departed, (count - busy) @ start.ravel())

    costs = np.roll(tables.count_cost[:-1], -1, axis=0) if repeats else tables.count_cost[1:]
    gain = summed(mean_of(tables.reward) - by_period(costs) @ after)
    return _Expressions(gain, after, mean_of(tables.flows["admitted"]), mean_of(tables.flows["blocked"]))


def _transition(arrival_pmf: Floats) -> Expression:
    """[next count, (count after departures, action)], from the pmfs [action, number who seek room]."""
    actions, counts = arrival_pmf.shape
    matrix = np.zeros((counts, actions, counts))
    for count in range(counts):
        matrix[count, :, count:] = lumped(arrival_pmf, counts - 1 - count)
    return sparse.csr_array(matrix.reshape(-1, counts).T)
