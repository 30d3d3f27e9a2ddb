"""The fluid relaxation of a station: a linear program that gives a plan, and an upper bound on every policy's value.

In period t, action a is taken with probability x[t, a] and admits u[t, a] <= x[t, a] * its mean demand; w[t] urgent
arrivals are admitted, s[t] services start, and k[t] customers are left waiting. The number in service at t + 1 is the
sum over r <= t of s[r] * P(period r's duration > t - r), plus the initial services that are still under way. In a
repeating problem the periods wrap round, and the start plays no part. docs/explanation/upper-bounds.md shows that
the means of every policy satisfy these constraints.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym._support.errors import InfeasibleError
from qdp_gym.families.station.problem import Problem
from qdp_gym.numerics.linear_program import Expression, LinearProgram, by_period, delayed, previous, require_small
from qdp_gym.problem.features import supports
from qdp_gym.problem.start import remaining_pmfs
from qdp_gym.results.fluid import FluidPlan


def plan(station: Problem) -> FluidPlan:
    """The station's `fluid_plan` engine."""
    program = _Program(station)
    costs = station.costs
    # The planner may not refuse urgent arrivals, so admitting one is made to outweigh whatever it displaces or costs.
    priority = 2 * (station.tables.payments.max() + costs.terminal + costs.waiting * station.horizon) or 1.0
    gains = program.gains + priority * (program.urgent > 0) @ program.w
    counts = program.counts
    from_start = program.busy_from_start
    for above in station.thresholds:
        program.at_most(counts, above - from_start)
    try:
        flows, _ = program.maximise(gains, program.unit)
    except InfeasibleError:
        raise InfeasibleError("those present at the start keep even the mean count above a service level") from None
    value = float(program.gains @ flows - program.fixed_cost)
    return FluidPlan(value, program.admitted @ flows, counts @ flows + from_start, program.demand)


@supports("station", "cycles", "service levels", "targets")
def fluid_upper_bound(problem: Problem) -> float:
    """Return a value that no policy exceeds, whatever it observes, and whether or not it satisfies the constraints."""
    program = _Program(problem)
    return program.maximise(program.gains, program.unit)[1] - program.fixed_cost


class _Program(LinearProgram):
    """The linear program, over one vector that holds x, u, w, s and k.

    The objective is `gains @ vector - fixed_cost`. The sparse matrices `w`, `admitted` and `counts` map the vector to
    those quantities, by period.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy import sparse

        tables = problem.tables
        costs = problem.costs
        periods, _, actions = problem.policy_shape
        require_small(periods * (min(periods, problem.longest_duration) + 4 * actions))
        # With no room, all who seek it are blocked.
        self.urgent = tables.flows["urgent_blocked"][tables.demand_row, 0, 0]
        self.demand = np.maximum(tables.flows["blocked"][tables.demand_row, :, 0] - self.urgent[:, None], 0)

        servers, buffer = np.full(periods, problem.servers), np.full(periods, problem.buffer)
        super().__init__(np.ones(self.demand.size), self.demand, self.urgent, servers, buffer)
        x, u, self.w, s, k = self.variables
        over_actions = by_period(np.ones((periods, actions)))
        turned_away = sparse.diags_array(self.demand.ravel()) @ x - u
        k_before = previous(periods, problem.cycles > 1) @ k
        busy = survival(problem) @ s
        self.admitted = over_actions @ u
        self.counts = busy + k
        self.busy_from_start, waiting_at_start = initial_customers(problem)

        self.gains = tables.payments[tables.demand_row].ravel() @ u + costs.blocking * self.w.sum(axis=0)
        self.gains -= costs.waiting * k_before.sum(axis=0) + costs.terminal * self.counts[[-1]].sum(axis=0)
        if problem._arrivals.costly_flow == "blocked":
            self.gains -= costs.blocking * turned_away.sum(axis=0)
        self.fixed_cost = float(
            costs.blocking * self.urgent.sum()
            + costs.waiting * waiting_at_start.sum()
            + costs.terminal * self.busy_from_start[-1]
        )
        self.unit = float(tables.payments.max() or np.abs(self.gains).max() or 1)
        self.at_most(-turned_away, 0)
        self.at_most(busy, problem.servers - self.busy_from_start)
        self.equal(over_actions @ x, 1)
        self.equal(k - k_before + s - self.w - self.admitted, waiting_at_start)


def survival(problem: Problem) -> Expression:
    """[t, r]: the share of the services begun in period r that are under way at t + 1."""
    return delayed(tail_sums(problem.tables.duration_pmf), problem.tables.duration_row, problem.cycles > 1)


def initial_customers(problem: Problem) -> tuple[Floats, Floats]:
    """Return, by period, the mean number of initial services still under way, and the initial queue (in period 0)."""
    busy, waiting = np.zeros((2, problem.horizon))
    if problem.cycles == 1 and problem.start.present:
        first_pmf = problem.tables.duration_pmf[problem.tables.duration_row[0]]
        staying = tail_sums(remaining_pmfs(problem.start, problem.servers, first_pmf).sum(axis=0))[1 : len(busy) + 1]
        busy[: len(staying)], waiting[0] = staying, max(problem.start.present - problem.servers, 0)
    return np.minimum(busy, problem.servers), waiting
