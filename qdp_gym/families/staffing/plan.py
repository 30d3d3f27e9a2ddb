"""A staffing plan: the servers of each period, and the shifts that provide them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_floats, frozen, require_all
from qdp_gym._support.errors import InfeasibleError, ProblemError, require_whole
from qdp_gym._support.files import PathLike
from qdp_gym.families.staffing.plan_file import read_table, write_plan, write_shifts
from qdp_gym.families.staffing.problem import MOST_SERVERS, StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.shift_list import break_times, shift_rows
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation, is_table
from qdp_gym.policy.labour import Labour
from qdp_gym.policy.observations import ANY_COUNT, read_observations
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem


class ShiftStart(NamedTuple):
    """So many `people` start the shift called `name` at the beginning of `period`."""

    name: str
    period: int
    people: int


class StaffingPlan(StoredPolicy):
    """The number of servers in each period and, optionally, the shifts that provide them.

    A plan without shifts is paid by the period, even where the problem has shifts.

    Args:
        servers: Whole numbers from 0, [period].
        shifts: A (name, period, people) for each shift that starts.

    Attributes:
        servers: A read-only array [period].
        shifts: A tuple of named tuples (name, period, people), without those that have no people.

    Raises:
        ProblemError: A number is not whole or is out of range.
    """

    kind: ClassVar[str] = "staffing"
    _layouts: ClassVar[Mapping[tuple[str, ...], tuple[str, ...]]] = {("period",): ("servers", "shifts")}

    def __init__(self, servers: ArrayLike, shifts: Iterable[Sequence[Any]] = ()) -> None:
        super().__init__(0, "staffing", None)
        self.information = "count"
        numbers = as_floats(servers, "servers")
        if numbers.ndim != 1 or not numbers.size:
            raise ProblemError("expected a list, with a number for each period", "servers")
        whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers <= MOST_SERVERS)
        require_all(whole, numbers, f"must be whole numbers from 0 to {MOST_SERVERS:,}", "servers")
        self.servers: Ints = frozen(numbers.astype(np.int64))
        self.shifts = _checked_shifts(shifts)
        if any(shift.period >= len(numbers) for shift in self.shifts):
            raise ProblemError(f"each must start in one of the plan's {len(numbers)} periods, from 0", "shifts")

    @classmethod
    def from_shifts(cls, problem: ProblemLike, shifts: Iterable[Sequence[Any]]) -> Self:
        """Build the plan that some shifts give.

        Args:
            problem: The staffing problem that defines the shifts.
            shifts: A (name, period, people) for each shift that starts.

        Returns:
            The plan, with its servers after breaks and shrinkage.

        Raises:
            ProblemError: The problem does not allow a shift, its start, or the total number of it.
        """
        problem = as_staffing(problem)
        roster = Roster.of(problem)
        return cls._of(problem, roster, _people(problem, roster, _checked_shifts(shifts)))

    @classmethod
    def _of(cls, problem: StaffingProblem, roster: Roster, people: Ints) -> Self:
        """The plan that has so many `people` on each start of the roster."""
        names = problem._shift_names
        used = np.flatnonzero((people > 0) & roster.has_shifts)
        shifts = [(names[roster.kinds[start]], roster.periods[start], people[start]) for start in used]
        return cls(roster.servers(people), sorted(shifts, key=lambda shift: int(shift[1])))

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, 1, the most servers + 1)."""
        return len(self.servers), 1, int(self.servers.max()) + 1

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """Give the servers of each observation's period.

        Args:
            observations: An array [N, width], or one observation. Only the period is read.
            rng: Not used, because a plan is not random.

        Returns:
            The servers [N], or one number.
        """
        return self.servers[read_observations(observations, len(self.servers), ANY_COUNT)[:, 0]]

    def cost(self, problem: ProblemLike) -> float:
        """Compute the cost of the plan.

        Args:
            problem: The staffing problem that gives the wages and the shifts.

        Returns:
            The total over the horizon.

        Raises:
            ProblemError: The plan does not fit the problem.
        """
        problem = as_staffing(problem)
        self.check(problem)
        return float(self._costs(problem).sum())

    def _costs(self, problem: StaffingProblem) -> Floats:
        """The cost of each period. A shift's cost is spread over the periods that it works."""
        if not (self.shifts and problem.shifts):
            return problem._wages(self.servers)
        roster = Roster.of(problem)
        paid = roster.costs * _people(problem, roster, self.shifts)
        return np.asarray(roster.at_work @ (paid / roster.at_work.sum(axis=0)))

    def check(self, problem: BaseProblem) -> None:
        """Check that the plan fits a problem.

        Args:
            problem: A staffing problem.

        Raises:
            ProblemError: The plan has another horizon, exceeds `max_servers`, leaves customers waiting for ever, or has
                servers that its shifts do not give.
        """
        problem = as_staffing(problem)
        if len(self.servers) != problem.horizon:
            reason = f"the plan has {len(self.servers)} periods, and the problem has {problem.horizon}"
            raise ProblemError(f"{reason}; give a number of servers for each")
        if problem.max_servers and self.servers.max() > problem.max_servers:
            where = problem._describe_periods(self.servers > problem.max_servers)
            raise ProblemError(f"the plan has more than max_servers, {problem.max_servers}, at {where}")
        closing = problem._closing_periods
        if closing.any() and not self.servers[closing].any():
            raise ProblemError(
                "the plan ends with no servers and nobody abandons, so whoever is left would wait for ever; "
                "keep a server in the last period that has arrivals, or give a [patience]"
            )
        self._require_servers_of_shifts(problem)

    def _require_servers_of_shifts(self, problem: StaffingProblem, lines: Sequence[int] = ()) -> None:
        """Raise unless the shifts give the servers. `lines` are those of the periods in a table."""
        if self.shifts and problem.shifts:
            differ = StaffingPlan.from_shifts(problem, self.shifts).servers != self.servers
            if differ.any():
                when = problem._describe_periods(differ)
                raise ProblemError(
                    f"the servers are not those that the shifts give, at {when}; in a table, empty "
                    "the servers column to go by the shifts, or delete the shifts' columns to go by the servers",
                    f"line {lines[differ.argmax()]}" if lines else None,
                )

    @property
    def _fits_table(self) -> bool:
        return True

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write the plan to a file.

        Args:
            path: A .csv or .tsv file gets a row for each period, and any other gets JSON.
            problem: If given, the plan is checked against it, and a table gets its clock times.

        Raises:
            ProblemError: The plan does not fit the problem, or the file cannot be written.
        """
        if problem is not None:
            self.check(problem)
        if is_table(path):
            write_plan(path, self.servers.tolist(), self.shifts, None if problem is None else as_staffing(problem))
        else:
            super().save(path)

    def save_shifts(self, path: PathLike, problem: ProblemLike) -> None:
        """Write a table with a row for each shift that starts. `load_policy` reads it, given the problem.

        Args:
            path: A .csv or .tsv file.
            problem: The staffing problem that defines the shifts.

        Raises:
            ProblemError: The plan has no shifts, or does not fit the problem.
        """
        problem = as_staffing(problem)
        if not (self.shifts and problem.shifts):
            raise ProblemError("the plan has no shifts; add a [[shift]] to the problem, and solve it again")
        self.check(problem)
        write_shifts(path, self.shifts, problem)

    def _tables(self, problem: BaseProblem) -> dict[str, list[list[str]]]:
        """What a report shows beside the figures by period."""
        staffing = as_staffing(problem)
        if not (self.shifts and staffing.shifts):
            return {}
        rows = [[str(cell) for cell in row] for row in shift_rows(self.shifts, staffing)]
        breaks = [break_times(name, period, staffing) for name, period, _ in self.shifts]
        if any(breaks):
            rows = [[*row, cell] for row, cell in zip(rows, ["breaks", *breaks], strict=True)]
        return {"Shifts": rows}

    def _labour(self, problem: BaseProblem) -> Labour:
        staffing = as_staffing(problem)
        has_wages = not staffing.description.is_money_nominal
        if not (self.shifts and staffing.shifts):
            at_work = staffing._staff(self.servers).astype(np.int64)
            return Labour(at_work, 0, float(at_work.sum()), staffing.shrinkage, has_wages)
        roster = Roster.of(staffing)
        people = _people(staffing, roster, self.shifts)
        lengths = np.array([staffing.periods(shift.length) for shift in staffing.shifts])
        at_work = np.rint(roster.at_work @ people).astype(np.int64)
        return Labour(at_work, int(people.sum()), float(lengths[roster.kinds] @ people), staffing.shrinkage, has_wages)

    def _content(self) -> dict[str, Any]:
        return {"axes": ["period"], "servers": self.servers.tolist(), "shifts": self.shifts}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        return cls(content["servers"], content["shifts"])

    def __repr__(self) -> str:
        shifts = f", shifts={[tuple(shift) for shift in self.shifts]}" if self.shifts else ""
        return f"StaffingPlan({self.servers.tolist()}{shifts})"


def cheapest_cover(problem: ProblemLike, servers: ArrayLike) -> StaffingPlan:
    """Find the cheapest set of shifts that provides at least the given servers.

    Args:
        problem: A staffing problem.
        servers: The servers that are wanted, [period].

    Returns:
        The plan. If the problem has no shifts, it has exactly those servers.

    Raises:
        InfeasibleError: No such plan is found. It names the periods, and its `proved` says whether none exists.
        ProblemError: `servers` does not fit the problem.
    """
    problem = as_staffing(problem)
    wanted = StaffingPlan(servers)
    if len(wanted.servers) != problem.horizon or not problem.shifts:
        wanted.check(problem)
        return wanted
    roster = Roster.of(problem)
    servers = wanted.servers
    needed = servers if servers[problem._closing_periods].any() else np.maximum(servers, problem._fewest_servers)
    cover = roster.cover(needed)
    short = roster.servers(cover.people) < needed
    if short.any():
        reason = "the shifts allowed cannot provide" if cover.is_impossible else "no shifts were found in time with"
        raise InfeasibleError(f"{reason} the servers wanted at {problem._describe_periods(short)}", cover.is_impossible)
    return StaffingPlan._of(problem, roster, cover.people)


def read_plan(path: PathLike, problem: BaseProblem | None) -> StaffingPlan:
    """The family's `table_reader` engine, which reads a table of periods or of shifts."""
    staffing = None if problem is None else as_staffing(problem)
    servers, shifts, lines = read_table(path, staffing)
    if servers is not None:
        plan = StaffingPlan(servers, shifts)
        if staffing is not None:
            plan._require_servers_of_shifts(staffing, lines)
        return plan
    if problem is None:
        raise ProblemError("shifts give servers only with their problem, so give that too")
    return StaffingPlan.from_shifts(problem, shifts)


def as_staffing(source: ProblemLike) -> StaffingProblem:
    """Load a problem. Raises `ProblemError` unless it is a staffing problem."""
    problem = as_problem(source)
    if not isinstance(problem, StaffingProblem):
        raise ProblemError(f"the policy is for staffing, and the problem is one of {problem.model}")
    return problem


def _checked_shifts(shifts: Any) -> tuple[ShiftStart, ...]:
    try:
        rows = [ShiftStart(*shift) for shift in shifts]
    except TypeError:
        raise ProblemError(f"expected a list of (name, period, people), got {shifts!r:.60}", "shifts") from None
    checked = [
        ShiftStart(str(name), require_whole("shifts", at, 0), require_whole("shifts", n, 0)) for name, at, n in rows
    ]
    if any(max(shift[1:]) > 10**7 for shift in checked):
        raise ProblemError("a period or a number of people is far too large", "shifts")
    return tuple(shift for shift in checked if shift.people)


def _people(problem: StaffingProblem, roster: Roster, shifts: Sequence[ShiftStart]) -> Ints:
    """The people on each start of the roster. Raises `ProblemError` for what the problem does not allow."""
    if not roster.has_shifts:
        raise ProblemError("the problem has no [[shift]]")
    kinds_and_periods = zip(roster.kinds.tolist(), roster.periods.tolist(), strict=True)
    starts = {place: start for start, place in enumerate(kinds_and_periods)}
    people = np.zeros(len(starts), dtype=np.int64)
    for name, period, number in shifts:
        place = problem._shift_number(name), period
        if place not in starts:
            when = problem.time_labels()[period] if period < problem.horizon else f"period {period}"
            raise ProblemError(f"{name!r} may not start at {when}")
        people[starts[place]] += number
    totals = np.bincount(roster.kinds, people)
    for name, total, (least, most) in zip(problem._shift_names, totals, roster.totals, strict=True):
        if not least <= total <= most:
            allowed = f"at least {least:g}" if total < least else f"at most {most:g}"
            raise ProblemError(f"the plan has {total:g} of {name!r}, and the problem asks for {allowed}")
    return people
