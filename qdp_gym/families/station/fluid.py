"""The fluid relaxation of a station: a linear programme that gives a plan, and an upper bound on every policy's value.

In period t, action a is taken with probability x[t, a] and admits u[t, a] <= x[t, a] * its mean demand; w[t] urgent
arrivals are admitted, s[t] services start, and k[t] customers are left waiting. The number in service at t + 1 is the
sum over r <= t of s[r] * P(period r's duration > t - r), plus the initial services that are still under way. In a
repeating problem the periods wrap round, and the start plays no part. docs/accuracy.md shows that the means of every
policy satisfy these constraints.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym._support.time_limits import check_time, seconds_left
from qdp_gym.families.station.problem import Problem
from qdp_gym.problem.features import require_support, supports
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.start import remaining_pmfs

_MOST_COEFFICIENTS = 2 * 10**6

_Constraint = tuple[Any, Floats]  # a sparse matrix, and its right-hand side


class FluidPlan(NamedTuple):
    """The solution of the fluid programme.

    Attributes:
        value: The plan's revenue less its costs, if every flow were its mean.
        admitted: [period], the paying customers who are admitted.
        counts: [period], the customers who are present after the period.
        demand: [period, action], the mean number of paying customers who seek room.
    """

    value: float
    admitted: Floats
    counts: Floats
    demand: Floats


@supports("station", "cycles", "levels", "service levels", "targets")
def fluid_plan(problem: ProblemLike) -> FluidPlan:
    """Find the best plan for a station if every flow were its mean, at the mean level of demand.

    Urgent arrivals take room first, a service level bounds the mean count, and targets are ignored.

    Args:
        problem: A pricing or admission problem, its name, or its file.

    Returns:
        The plan's value and flows.

    Raises:
        TooLargeError: The programme has over two million coefficients.
        InfeasibleError: No plan keeps the mean count within the service levels.
    """
    station: Any = as_problem(problem)
    require_support(fluid_plan, "the fluid programme", station)
    programme = _Programme(station)
    costs = station.costs
    # The planner may not refuse urgent arrivals, so admitting one is made to outweigh whatever it displaces or costs.
    priority = 2 * (station.tables.payments.max() + costs.terminal + costs.waiting * station.horizon) or 1.0
    gains = programme.gains + priority * (programme.urgent > 0) @ programme.w
    counts = programme.counts
    from_start = programme.busy_from_start
    plan, _ = programme.solve(gains, [(counts, above - from_start) for above in station.thresholds])
    value = float(programme.gains @ plan - programme.fixed_cost)
    return FluidPlan(value, programme.admitted @ plan, counts @ plan + from_start, programme.demand)


@supports("station", "cycles", "service levels", "targets")
def fluid_upper_bound(problem: Problem) -> float:
    """Return a value that no policy exceeds, whatever it observes, and whether or not it satisfies the constraints."""
    programme = _Programme(problem)
    return programme.solve(programme.gains, [])[1] - programme.fixed_cost


class _Programme:
    """The linear programme, over one vector that holds x, u, w, s and k.

    The objective is `gains @ vector - fixed_cost`. The sparse matrices `w`, `admitted` and `counts` map the vector to
    those quantities, by period.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy import sparse

        tables = problem.tables
        costs = problem.costs
        periods, _, actions = problem.policy_shape
        size = periods * (min(periods, problem.longest_duration) + 4 * actions)
        if size > _MOST_COEFFICIENTS:
            limit = f"over {_MOST_COEFFICIENTS:,}; use longer periods"
            raise TooLargeError(f"the fluid programme has {size:,} coefficients, {limit}")
        # With no room, all who seek it are blocked.
        self.urgent = tables.flows["urgent_blocked"][tables.demand_row, 0, 0]
        self.demand = np.maximum(tables.flows["blocked"][tables.demand_row, :, 0] - self.urgent[:, None], 0)

        every = sparse.eye_array(periods * (2 * actions + 3), format="csr")
        edges = periods * np.cumsum([0, actions, actions, 1, 1, 1])
        x, u, self.w, s, k = (every[start:stop] for start, stop in pairwise(edges))
        over_actions = sparse.kron(sparse.eye_array(periods), np.ones((1, actions)), format="csr")
        turned_away = sparse.diags_array(self.demand.ravel()) @ x - u
        k_before = _lagged(problem, np.tile([0.0, 1.0], (periods, 1))) @ k
        busy = _survival(problem) @ s
        self.admitted = over_actions @ u
        self.counts = busy + k
        self.busy_from_start, waiting_at_start = _initial_customers(problem)

        self.gains = tables.payments[tables.demand_row].ravel() @ u + costs.blocking * self.w.sum(axis=0)
        self.gains -= costs.waiting * k_before.sum(axis=0) + costs.terminal * self.counts[[-1]].sum(axis=0)
        if problem._arrivals.costly_flow == "blocked":
            self.gains -= costs.blocking * turned_away.sum(axis=0)
        self.fixed_cost = float(
            costs.blocking * self.urgent.sum()
            + costs.waiting * waiting_at_start.sum()
            + costs.terminal * self.busy_from_start[-1]
        )
        self._unit = float(tables.payments.max() or np.abs(self.gains).max() or 1)
        upper_bounds = np.ones(self.demand.size), self.demand.ravel(), self.urgent, np.full(periods, problem.servers)
        self._upper_bounds = np.concatenate([*upper_bounds, np.full(periods, problem.buffer)])
        self._inequalities = [
            (-turned_away, np.zeros(self.demand.size)),
            (busy, problem.servers - self.busy_from_start),
        ]
        self._equalities = [
            (over_actions @ x, np.ones(periods)),
            (k - k_before + s - self.w - self.admitted, waiting_at_start),
        ]

    def solve(self, gains: Floats, more_inequalities: list[_Constraint]) -> tuple[Floats, float]:
        """Return the optimal vector, and a bound on its gain that weak duality makes valid despite solver error."""
        from scipy.optimize import linprog

        left, right = _stacked(self._inequalities + more_inequalities)
        equal, total = _stacked(self._equalities)
        bounds = np.column_stack([np.zeros_like(self._upper_bounds), self._upper_bounds])
        result = linprog(-gains / self._unit, left, right, equal, total, bounds, options={"time_limit": seconds_left()})
        check_time()
        if result.status == 2:
            raise InfeasibleError("those present at the start keep even the mean count above a service level")
        if not result.success:
            raise ProblemError(f"the fluid programme could not be solved: {result.message}")
        duals = np.maximum(-result.ineqlin.marginals, 0) * self._unit
        equality_duals = -result.eqlin.marginals * self._unit
        surplus = np.maximum(gains - duals @ left - equality_duals @ equal, 0)
        return result.x, float(duals @ right + equality_duals @ total + surplus @ self._upper_bounds)


def _stacked(constraints: list[_Constraint]) -> _Constraint:
    from scipy import sparse

    left, right = zip(*constraints, strict=True)
    return sparse.vstack(left), np.concatenate(right)


def _survival(problem: Problem) -> Any:
    """[t, r]: the share of the services begun in period r that are under way at t + 1."""
    periods = problem.horizon
    tails = tail_sums(problem.tables.duration_pmf)
    if problem.cycles > 1 and tails.shape[1] > periods:  # those of earlier cycles too
        tails = np.pad(tails, ((0, 0), (0, -tails.shape[1] % periods))).reshape(len(tails), -1, periods).sum(axis=1)
    return _lagged(problem, tails[:, :periods][problem.tables.duration_row])


def _lagged(problem: Problem, weights: Floats) -> Any:
    """A matrix with `weights[r, lag]` at [r + lag, r]. Past the horizon it wraps round if that repeats."""
    from scipy import sparse

    periods = problem.horizon
    earlier, lag = np.nonzero(weights)
    kept = (earlier + lag < periods) | (problem.cycles > 1)
    earlier = earlier[kept]
    lag = lag[kept]
    return sparse.csr_array((weights[earlier, lag], ((earlier + lag) % periods, earlier)), shape=(periods, periods))


def _initial_customers(problem: Problem) -> tuple[Floats, Floats]:
    """Return, by period, the mean number of initial services still under way, and the initial queue (in period 0)."""
    busy, waiting = np.zeros((2, problem.horizon))
    if problem.cycles == 1 and problem.start.present:
        first_pmf = problem.tables.duration_pmf[problem.tables.duration_row[0]]
        staying = tail_sums(remaining_pmfs(problem.start, problem.servers, first_pmf).sum(axis=0))[1 : len(busy) + 1]
        busy[: len(staying)], waiting[0] = staying, max(problem.start.present - problem.servers, 0)
    return np.minimum(busy, problem.servers), waiting
