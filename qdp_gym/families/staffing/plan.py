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
from qdp_gym.families.staffing.shift_list import shift_rows
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation, is_table
from qdp_gym.policy.observations import ANY_COUNT, read_observations
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem


class ShiftStart(NamedTuple):
    """So many `people` start the shift called `name` at the beginning of `period`."""

    name: str
    period: int
    people: int


class StaffingPlan(StoredPolicy):
    """`servers` [period] are whole numbers from 0. `shifts` lists (name, period, people) for the shifts behind them.

    A plan without shifts is paid by the period, even where the problem has shifts. Raises `ProblemError` for numbers
    that are not whole.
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
        """The plan that `shifts`, each (name, period, people), give. Raises `ProblemError` if one is not allowed."""
        problem = as_staffing(problem)
        roster = Roster.of(problem)
        return cls._of(problem, roster, _people(problem, roster, _checked_shifts(shifts)))

    @classmethod
    def _of(cls, problem: StaffingProblem, roster: Roster, people: Ints) -> Self:
        names, duties = problem._shift_names, np.flatnonzero(people * roster.has_shifts)
        shifts = [(names[roster.kinds[duty]], roster.starts[duty], people[duty]) for duty in duties]
        return cls(roster.servers(people), sorted(shifts, key=lambda shift: int(shift[1])))

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, 1, the most servers + 1)."""
        return len(self.servers), 1, int(self.servers.max()) + 1

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """From `observations` [N, width] to servers [N], or from one observation to one number. `rng` is not used."""
        return self.servers[read_observations(observations, len(self.servers), ANY_COUNT)[:, 0]]

    def cost(self, problem: ProblemLike) -> float:
        """What the plan costs in `problem`. Raises `ProblemError` unless it fits."""
        problem = as_staffing(problem)
        self.check(problem)
        return float(self._costs(problem).sum())

    def _costs(self, problem: StaffingProblem) -> Floats:
        """[period]. A shift's cost is spread over the periods that it works."""
        if not (self.shifts and problem.shifts):
            return problem._wages(self.servers)
        roster = Roster.of(problem)
        paid = roster.costs * _people(problem, roster, self.shifts)
        return np.asarray(roster.at_work @ (paid / roster.at_work.sum(axis=0)))

    def check(self, problem: BaseProblem) -> None:
        """Raise `ProblemError` unless this plan fits `problem`."""
        problem = as_staffing(problem)
        if len(self.servers) != problem.horizon:
            reason = f"the plan has {len(self.servers)} periods, and the problem has {problem.horizon}"
            raise ProblemError(f"{reason}; give a number of servers for each")
        if problem.max_servers and self.servers.max() > problem.max_servers:
            where = problem._named(self.servers > problem.max_servers)
            raise ProblemError(f"the plan has more than max_servers, {problem.max_servers}, at {where}")
        if (closing := problem._closing_periods).any() and not self.servers[closing].any():
            raise ProblemError(
                "the plan ends with no servers and nobody abandons, so whoever is left would wait for ever; "
                "keep a server in the last period that has arrivals, or give a [patience]"
            )
        self._require_servers_of_shifts(problem)

    def _require_servers_of_shifts(self, problem: StaffingProblem, lines: Sequence[int] = ()) -> None:
        """`lines` are those of the periods, in the table that the plan was read from."""
        if self.shifts and problem.shifts:
            differ = StaffingPlan.from_shifts(problem, self.shifts).servers != self.servers
            if differ.any():
                raise ProblemError(
                    f"the servers are not those that the shifts give, at {problem._named(differ)}; in a table, empty "
                    "the servers column to go by the shifts, or delete the shifts' columns to go by the servers",
                    f"line {lines[differ.argmax()]}" if lines else None,
                )

    @property
    def _fits_table(self) -> bool:
        return True

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write JSON or, to a .csv or .tsv `path`, a row for each period. `problem` adds its clock times."""
        if problem is not None:
            self.check(problem)
        if is_table(path):
            write_plan(path, self.servers.tolist(), self.shifts, None if problem is None else as_staffing(problem))
        else:
            super().save(path)

    def save_shifts(self, path: PathLike, problem: ProblemLike) -> None:
        """Write to `path` a table with a row for each shift that starts. `load_policy` reads it, given `problem`."""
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
        return {"Shifts": [[str(cell) for cell in row] for row in shift_rows(self.shifts, staffing)]}

    def _content(self) -> dict[str, Any]:
        return {"axes": ["period"], "servers": self.servers.tolist(), "shifts": self.shifts}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        return cls(content["servers"], content["shifts"])

    def __repr__(self) -> str:
        shifts = f", shifts={[tuple(shift) for shift in self.shifts]}" if self.shifts else ""
        return f"StaffingPlan({self.servers.tolist()}{shifts})"


def cheapest_cover(problem: ProblemLike, servers: ArrayLike) -> StaffingPlan:
    """The cheapest plan of `problem`'s shifts with at least `servers` [period]. Without shifts, it is just those.

    Raises `InfeasibleError`, naming the periods, if no such plan is found. Its `proved` says whether none exists.
    """
    problem, wanted = as_staffing(problem), StaffingPlan(servers)
    if len(wanted.servers) != problem.horizon or not problem.shifts:
        wanted.check(problem)
        return wanted
    roster, servers = Roster.of(problem), wanted.servers
    needed = servers if servers[problem._closing_periods].any() else np.maximum(servers, problem._fewest_servers)
    cover = roster.cover(needed)
    if (short := roster.servers(cover.people) < needed).any():
        reason = "the shifts allowed cannot provide" if cover.is_impossible else "no shifts were found in time with"
        raise InfeasibleError(f"{reason} the servers wanted at {problem._named(short)}", cover.is_impossible)
    return StaffingPlan._of(problem, roster, cover.people)


def read_plan(path: PathLike, problem: BaseProblem | None) -> StaffingPlan:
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
    """[duty]."""
    if not roster.has_shifts:
        raise ProblemError("the problem has no [[shift]]")
    duties = {place: duty for duty, place in enumerate(zip(roster.kinds.tolist(), roster.starts.tolist(), strict=True))}
    people = np.zeros(len(duties), dtype=np.int64)
    for name, period, number in shifts:
        if (place := (problem._shift_number(name), period)) not in duties:
            when = problem.time_labels()[period] if period < problem.horizon else f"period {period}"
            raise ProblemError(f"{name!r} may not start at {when}")
        people[duties[place]] += number
    totals = np.bincount(roster.kinds, people)
    for name, total, (least, most) in zip(problem._shift_names, totals, roster.totals, strict=True):
        if not least <= total <= most:
            allowed = f"at least {least:g}" if total < least else f"at most {most:g}"
            raise ProblemError(f"the plan has {total:g} of {name!r}, and the problem asks for {allowed}")
    return people
