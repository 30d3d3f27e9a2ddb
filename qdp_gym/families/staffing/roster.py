"""What can be bought, and the integer programs that buy it.

A *duty* is a kind of shift at one of its starts. Without shifts, it is one person for one period.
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
from qdp_gym.families.staffing.milp import Effort, IntegerProgram, Outcome
from qdp_gym.families.staffing.problem import MOST_SERVERS, ROUNDING, StaffingProblem

_ALMOST_ONE = 1 - 1e-4
_NODES_TO_COVER = 1000
_STRETCH, _MANY_DUTIES = 48, 200  # periods; duties


class Program(NamedTuple):
    """Further variables y, which tie the servers s to something else: s = `centre` + `moves` @ y.

    Each is a whole number from 0 to `most`, unless it is not `whole`. `rows` @ y is at most `room`.
    """

    centre: Ints
    moves: Any
    rows: Any
    room: Floats
    costs: Floats
    most: Floats
    whole: Bools


class Cover(NamedTuple):
    """The `people` on each duty, and whether it is proved that no plan has all the servers that were wanted."""

    people: Ints
    is_impossible: bool


@dataclass(frozen=True, eq=False)
class Roster:
    """Plans are given as the number of people on each duty."""

    kinds: Ints  # [duty]: the shift's number
    starts: Ints  # [duty]
    costs: Floats  # [duty]
    at_work: Any  # sparse [period, duty]
    totals: Floats  # [shift, (least, most)]
    serving: float  # the share of those at work
    most_servers: Ints  # [period]; 0 where no shift is at work
    has_shifts: bool

    @classmethod
    def of(cls, problem: StaffingProblem, by_period: bool = False) -> Self:
        """With `by_period`, people are hired one period at a time, in the periods that some shift covers."""
        horizon, shifts = problem.horizon, () if by_period else problem.shifts
        wages = per_period(problem.costs.server, horizon)
        common = 1 - problem.shrinkage, problem._covered * (problem.max_servers or MOST_SERVERS), bool(shifts)
        if not shifts:
            single = np.zeros(horizon, dtype=np.int64), np.arange(horizon), wages, sparse.eye_array(horizon).tocsr()
            return cls(*single, np.array([[0, np.inf]]), *common)
        kinds, starts, costs, columns = [], [], [], []
        for kind, shift in enumerate(shifts):
            pattern = shift._pattern(problem.clock, horizon)
            begins = shift._start_periods(problem.clock, horizon, problem.cycles > 1)
            periods = (begins[:, None] + np.arange(len(pattern))) % horizon
            places = periods[:, pattern].ravel(), np.repeat(np.arange(len(begins)), pattern.sum())
            kinds.append(np.full(len(begins), kind))
            starts.append(begins)
            costs.append(wages[periods].sum(axis=1) if shift.cost is None else np.full(len(begins), shift.cost))
            columns.append(sparse.csr_array((np.ones(len(places[0])), places), shape=(horizon, len(begins))))
        totals = np.array([[each.at_least, np.inf if each.at_most is None else each.at_most] for each in shifts])
        duties = np.concatenate(kinds), np.concatenate(starts), np.concatenate(costs)
        return cls(*duties, sparse.hstack(columns).tocsr(), totals, *common)

    def servers(self, people: Ints) -> Ints:
        return np.asarray(np.floor(self.serving * (self.at_work @ people) + ROUNDING), dtype=np.int64)

    def can_spare(self, people: Ints, duty: int) -> bool:
        """Whether one fewer on this duty still leaves the least number of its kind of shift."""
        kind = self.kinds[duty]
        return bool(people[duty] and people[self.kinds == kind].sum() > self.totals[kind, 0])

    def staff(self, servers: Ints) -> Ints:
        """[period]: the fewest at work who leave so many servers."""
        return np.asarray(np.ceil((servers - ROUNDING) / self.serving), dtype=np.int64)

    def cover(self, servers: Ints, gap: float = 0, seconds: float = math.inf) -> Cover:
        """The cheapest plan with at least these servers or, if none is found, one that is least short of them.

        HiGHS stops within the relative `gap` of the optimum, or at the first plan that it has after `seconds`.
        """
        if not self.has_shifts:
            allowed = np.minimum(servers, self.most_servers)
            return Cover(self.staff(allowed), bool((allowed < servers).any()))
        effort, staff = Effort(gap, _NODES_TO_COVER, seconds, needs_solution=True), self.staff(servers)
        complete = self._solve(self._covering(staff, shortfall=np.zeros_like(staff)), effort)
        nearest = complete if complete.x is not None else self._solve(self._covering(staff, shortfall=staff), effort)
        if nearest.is_infeasible:
            raise InfeasibleError(
                "the least numbers of shifts bring more than max_servers; raise it, or lower them", True
            )
        if nearest.x is None:
            raise InfeasibleError(
                "no set of shifts was found in time that keeps to max_servers and their least numbers"
            )
        return Cover(self._people(nearest.x), complete.is_infeasible)

    @property
    def penalty(self) -> float:
        """A cost that is far above that of any duty, in the units of a `Program`."""
        return 100 * float(self._plain_costs.max(initial=1)) / self.serving

    @property
    def _plain_costs(self) -> Floats:
        """In units of a typical period's work, so that the solver's tolerances do not depend on the currency."""
        unit = self.costs.sum() / self.at_work.sum()
        return np.asarray(np.maximum(self.costs / (unit or 1), 1e-3))

    def cheapest(self, program: Program, effort: Effort) -> Ints | None:
        """The best plan that HiGHS finds with this `effort`; None if it finds none."""
        rounded_off = _ALMOST_ONE if self.serving < 1 else 0
        rows = sparse.bmat([[self.serving * self.at_work, -program.moves], [None, program.rows]])
        low = np.concatenate([program.centre, np.full(len(program.room), -np.inf)])
        high = np.concatenate([program.centre + rounded_off, program.room])
        x = (
            self._with_duties(IntegerProgram(program.costs, rows, low, high, program.most, program.whole))
            .solve(effort)
            .x
        )
        return None if x is None else self._people(x)

    @property
    def is_long(self) -> bool:
        """Whether it is beyond HiGHS as a whole. Then it can only `cover`, a stretch at a time."""
        return self.has_shifts and self.at_work.shape[0] > 2 * _STRETCH and len(self.costs) > _MANY_DUTIES

    def _people(self, x: Floats) -> Ints:
        return x[: len(self.costs)].astype(np.int64)

    def _covering(self, staff: Ints, shortfall: Ints) -> IntegerProgram:
        """At least `staff` [period] are at work, but for up to `shortfall` of them, who are charged `penalty` each."""
        horizon = len(staff)
        rows = sparse.hstack([self.at_work, sparse.eye_array(horizon)])
        costs, unlimited = np.full(horizon, self.penalty), np.full(horizon, np.inf)
        return self._with_duties(
            IntegerProgram(costs, rows, staff, unlimited, shortfall, np.zeros(horizon, dtype=bool))
        )

    def _solve(self, covering: IntegerProgram, effort: Effort) -> Outcome:
        return covering.relax_and_fix(self._stretches(), effort) if self.is_long else covering.solve(effort)

    def _stretches(self) -> Iterator[Bools]:
        """The duties that start in each, and the shortfalls in the periods that they work. They overlap by half."""
        for first in range(0, self.at_work.shape[0], _STRETCH // 2):
            if (duties := (self.starts - first) % self.at_work.shape[0] < _STRETCH).any():
                yield np.concatenate([duties, self.at_work @ duties > 0])

    def _with_duties(self, program: IntegerProgram) -> IntegerProgram:
        """Add the people on each duty as the first variables, with their costs and the caps that every plan obeys.

        The rows of `program` already have columns for them.
        """
        duties, horizon = len(self.costs), len(self.most_servers)
        of_kind = sparse.csr_array((np.ones(duties), (self.kinds, np.arange(duties))))
        caps = sparse.csr_array(sparse.vstack([self.at_work, of_kind]))
        caps.resize((caps.shape[0], program.rows.shape[1]))
        return IntegerProgram(
            np.concatenate([self._plain_costs, program.costs]),
            sparse.csr_array(sparse.vstack([program.rows, caps])),
            np.concatenate([program.low, np.zeros(horizon), self.totals[:, 0]]),
            np.concatenate([program.high, self.staff(self.most_servers + 1) - 1, self.totals[:, 1]]),
            np.concatenate([np.full(duties, np.inf), program.most]),
            np.concatenate([np.ones(duties, dtype=bool), program.whole]),
        )
