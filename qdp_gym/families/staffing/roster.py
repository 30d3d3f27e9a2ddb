"""The shifts that a plan can buy, and the integer programs that choose among them.

A *start* is a kind of shift together with one of the periods in which it may begin: a column of the set-covering
problem. Without shifts, it is one person for one period. A plan is the number of `people` on each start.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import InfeasibleError
from qdp_gym._support.schema import per_period
from qdp_gym.families.staffing.milp import Effort, IntegerProgram, ProgramResult
from qdp_gym.families.staffing.problem import MOST_SERVERS, ROUNDING, StaffingProblem

_ALMOST_ONE = 1 - 1e-4  # the most that rounding the servers down can remove
_NODES_TO_COVER = 1000  # of branch and bound
_WINDOW = 48  # the periods in one part of relax-and-fix
_MANY_STARTS = 200  # with more, a horizon of over two windows is too large to solve whole


class ServerModel(NamedTuple):
    """Further variables y of an integer program, which give the servers as `centre` + `moves` @ y.

    Each y is from 0 to `most`, has one of the `costs`, and is whole where `is_integer`. `rows` @ y is at most
    `row_limits`. `moves` and `rows` are sparse matrices.
    """

    centre: Ints
    moves: Any
    rows: Any
    row_limits: Floats
    costs: Floats
    most: Floats
    is_integer: Bools


class Cover(NamedTuple):
    """The `people` on each start, and whether it is proved that no plan has all the servers that were wanted."""

    people: Ints
    is_impossible: bool


@dataclass(frozen=True, eq=False)
class Roster:
    """The starts of one problem.

    Attributes:
        kinds: The number of each start's shift, [start].
        periods: The period in which it begins, [start].
        costs: The cost of one person on it, [start].
        at_work: A sparse matrix [period, start], which is 1 where such a person is at work.
        totals: The least and the most people on each shift in the whole plan, [shift, 2].
        serving: The share of those at work who are servers, which is 1 less the shrinkage.
        most_servers: The cap on servers, [period]. It is 0 where no shift is at work.
        has_shifts: False if people are hired one period at a time.
    """

    kinds: Ints
    periods: Ints
    costs: Floats
    at_work: Any
    totals: Floats
    serving: float
    most_servers: Ints
    has_shifts: bool

    @classmethod
    def of(cls, problem: StaffingProblem, by_period: bool = False) -> Self:
        """With `by_period`, people are hired one period at a time, in the periods that some shift covers."""
        horizon = problem.horizon
        wages = per_period(problem.costs.server, horizon)
        serving = 1 - problem.shrinkage
        most_servers = problem._covered * (problem.max_servers or MOST_SERVERS)
        if by_period or not problem.shifts:
            return cls(
                kinds=np.zeros(horizon, dtype=np.int64),
                periods=np.arange(horizon),
                costs=wages,
                at_work=sparse.eye_array(horizon).tocsr(),
                totals=np.array([[0, np.inf]]),
                serving=serving,
                most_servers=most_servers,
                has_shifts=False,
            )
        kinds, periods, costs, columns, totals = [], [], [], [], []
        for kind, shift in enumerate(problem.shifts):
            pattern = shift._pattern(problem.clock, horizon)
            begins = shift._start_periods(problem.clock, horizon, problem.cycles > 1)
            spanned = (begins[:, None] + np.arange(len(pattern))) % horizon
            places = spanned[:, pattern].ravel(), np.repeat(np.arange(len(begins)), pattern.sum())
            kinds.append(np.full(len(begins), kind))
            periods.append(begins)
            costs.append(wages[spanned].sum(axis=1) if shift.cost is None else np.full(len(begins), shift.cost))
            columns.append(sparse.csr_array((np.ones(len(places[0])), places), shape=(horizon, len(begins))))
            totals.append([shift.at_least, np.inf if shift.at_most is None else shift.at_most])
        return cls(
            kinds=np.concatenate(kinds),
            periods=np.concatenate(periods),
            costs=np.concatenate(costs),
            at_work=sparse.hstack(columns).tocsr(),
            totals=np.array(totals),
            serving=serving,
            most_servers=most_servers,
            has_shifts=True,
        )

    @property
    def is_long(self) -> bool:
        """Whether it is too large for HiGHS to solve whole. Then it can only `cover`, by relax-and-fix."""
        return self.has_shifts and len(self.costs) > _MANY_STARTS and self.at_work.shape[0] > 2 * _WINDOW

    @property
    def penalty(self) -> float:
        """A cost that is far above that of any start, in the units of the integer programs."""
        return 100 * float(self._normalised_costs.max(initial=1)) / self.serving

    def cost(self, people: Ints) -> float:
        """The cost of a plan."""
        return float(self.costs @ people)

    def servers(self, people: Ints) -> Ints:
        """The servers of a plan, [period]."""
        return np.asarray(np.floor(self.serving * (self.at_work @ people) + ROUNDING), dtype=np.int64)

    def staff(self, servers: Ints) -> Ints:
        """The fewest people at work who leave so many servers after shrinkage, [period]."""
        return np.asarray(np.ceil((servers - ROUNDING) / self.serving), dtype=np.int64)

    def spare(self, people: Ints, start: int) -> int:
        """How many can be taken off this start while leaving the least number of its kind of shift."""
        kind = self.kinds[start]
        return int(min(people[start], people[self.kinds == kind].sum() - self.totals[kind, 0]))

    def cover(self, servers: Ints, gap: float = 0, seconds: float = math.inf) -> Cover:
        """The cheapest plan with at least these servers or, if none is found, one that is least short of them.

        HiGHS stops within the relative `gap` of the optimum, or at the first plan that it has after `seconds`.
        """
        if not self.has_shifts:
            allowed = np.minimum(servers, self.most_servers)
            return Cover(self.staff(allowed), bool((allowed < servers).any()))
        effort = Effort(gap, _NODES_TO_COVER, seconds, needs_solution=True)
        staff = self.staff(servers)
        complete = self._solve_covering(staff, np.zeros_like(staff), effort)
        nearest = complete if complete.x is not None else self._solve_covering(staff, staff, effort)
        if nearest.is_infeasible:
            reason = "the least numbers of shifts bring more than max_servers; raise it, or lower them"
            raise InfeasibleError(reason, True)
        if nearest.x is None:
            raise InfeasibleError("no set of shifts was found in time that satisfies max_servers and each at_least")
        return Cover(self._people(nearest.x), complete.is_infeasible)

    def cheapest(self, model: ServerModel, effort: Effort, people: Ints) -> Ints | None:
        """The best plan under `model` that HiGHS finds with this `effort`, or None if it finds none.

        It starts from the `people` whose servers are the model's centre. Those at work in each period are variables
        too, defined by their change from the period before. A start then has a few coefficients however long its
        shift is, which halves HiGHS's time on a large roster.
        """
        horizon = len(model.centre)
        zeros, identity = np.zeros(horizon), sparse.eye_array(horizon)
        change = identity - sparse.eye_array(horizon, k=-1)
        rounded_off = _ALMOST_ONE if self.serving < 1 else 0
        blocks = [
            [change @ self.at_work, -change, None],
            [None, self.serving * identity, -model.moves],
            [None, None, model.rows],
        ]
        program = IntegerProgram(
            costs=np.concatenate([zeros, model.costs]),
            rows=sparse.bmat(blocks),
            low=np.concatenate([zeros, model.centre, np.full(len(model.row_limits), -np.inf)]),
            high=np.concatenate([zeros, model.centre + rounded_off, model.row_limits]),
            most=np.concatenate([self._most_at_work, model.most]),
            is_integer=np.concatenate([zeros > 0, model.is_integer]),
        )
        start = np.concatenate([people, self.at_work @ people, np.zeros(len(model.costs))], dtype=np.float64)
        x = self._with_people(program).solve(effort, start).x
        return None if x is None else self._people(x)

    @property
    def _most_at_work(self) -> Ints:
        return self.staff(self.most_servers + 1) - 1

    @property
    def _normalised_costs(self) -> Floats:
        """In units of a typical period's work, so that the solver's tolerances do not depend on the currency."""
        unit = self.costs.sum() / self.at_work.sum()
        return np.asarray(np.maximum(self.costs / (unit or 1), 1e-3))

    def _people(self, x: Floats) -> Ints:
        return x[: len(self.costs)].astype(np.int64)

    def _solve_covering(self, staff: Ints, shortfall: Ints, effort: Effort) -> ProgramResult:
        """At least `staff` [period] are at work, except for up to `shortfall`, who are charged the `penalty` each."""
        horizon = len(staff)
        shortfalls = IntegerProgram(
            costs=np.full(horizon, self.penalty),
            rows=sparse.bmat([[self.at_work, sparse.eye_array(horizon)], [self.at_work, None]]),
            low=np.concatenate([staff, np.zeros(horizon)]),
            high=np.concatenate([np.full(horizon, np.inf), self._most_at_work]),
            most=shortfall,
            is_integer=np.zeros(horizon, dtype=bool),
        )
        program = self._with_people(shortfalls)
        return program.relax_and_fix(self._windows(), effort) if self.is_long else program.solve(effort)

    def _windows(self) -> Iterator[Bools]:
        """The variables of each window: its starts, and the shortfalls where they work. Windows overlap by half."""
        horizon = self.at_work.shape[0]
        for first in range(0, horizon, _WINDOW // 2):
            starts = (self.periods - first) % horizon < _WINDOW
            if starts.any():
                yield np.concatenate([starts, self.at_work @ starts > 0])

    def _with_people(self, program: IntegerProgram) -> IntegerProgram:
        """Add the people on each start as the first variables, with their costs and the limits on each shift.

        The rows of `program` already have columns for them.
        """
        starts = len(self.costs)
        shape = len(self.totals), program.rows.shape[1]
        of_kind = sparse.csr_array((np.ones(starts), (self.kinds, np.arange(starts))), shape=shape)
        return IntegerProgram(
            costs=np.concatenate([self._normalised_costs, program.costs]),
            rows=sparse.csr_array(sparse.vstack([program.rows, of_kind])),
            low=np.concatenate([program.low, self.totals[:, 0]]),
            high=np.concatenate([program.high, self.totals[:, 1]]),
            most=np.concatenate([np.full(starts, np.inf), program.most]),
            is_integer=np.concatenate([np.ones(starts, dtype=bool), program.is_integer]),
        )
