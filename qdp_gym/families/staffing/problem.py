"""A staffing problem: immutable, and validated once."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, model_validator

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import Record, numbers, per_period, require_one_per_period
from qdp_gym._support.words import counted, span
from qdp_gym.families.staffing.shifts import Shift, name_key
from qdp_gym.numerics.round_numbers import to_one_figure
from qdp_gym.problem.clock import Clock, Length, in_periods
from qdp_gym.problem.constraints import ServiceLevel, Target, check_targets
from qdp_gym.problem.durations import Duration, PatienceDuration
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.levels import LevelledDemand
from qdp_gym.problem.profile import EPISODES, Description, Workload
from qdp_gym.problem.stated import StatedProblem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.problem.words import Notes, Words

MOST_SERVERS = 2**16 - 1  # the simulator numbers them in 16 bits
ROUNDING = 1e-9  # the tolerance when people are converted to servers, and back

# The range of the mean service time, in periods. The simulator's clock has a fixed range and resolution.
_SHORTEST_MEAN = 1e-4
_LONGEST_MEAN = 1e4

_MOST_ARRIVALS = 1e6  # in one period
_MOST_SPANS = 14  # of periods, in one message
_CUSTOMERS_TO_SCORE = 3e8  # in a default evaluation; some seconds of one core


class StaffingDemand(LevelledDemand):
    """`arrivals` is the mean of each period, or one for all. They are Poisson, and spread evenly over the period."""

    arrivals: Annotated[float | Sequence[float], numbers(0, 1, high=_MOST_ARRIVALS)]


class StaffingCosts(Record):
    """`server` is paid for each person and period: one number, or one for each period."""

    server: Annotated[float | Sequence[float], numbers(0, 1)] = 1.0


class StaffingProblem(StatedProblem, TabularProblem):
    """The problem of how many servers to have in each period, so that the targets are met at the least cost.

    Time is continuous and the queue has unlimited room. No service is interrupted, and none starts while as many
    servers are busy as the plan has. Its fields are the keys of a problem file, and each table may be given as a dict
    of its keys. A length is a number of periods, or text such as "20s".

    Attributes:
        horizon: The number of periods.
        cycles: An odd number. Above 1, the horizon is one cycle that repeats for ever.
        shrinkage: The share of the paid staff who are not serving.
        max_occupancy: A cap on the share of each period that its servers are busy.
        max_servers: A cap on the number of servers.
        quick_abandon: Those who abandon within this length are left out of the share answered.
        clock: The length of a period, and the time at which the first begins.
        demand: The mean arrivals in each period, and any random levels of demand.
        service: The distribution of service times.
        patience: The distribution of the time until a waiting customer abandons. With None, nobody does.
        costs: The wage for each person and period.
        targets: The constraints on the share answered in time, the share who abandon, or the mean wait.
        shifts: The kinds of shift. With none, people are hired one period at a time.
        words: What reports call the customers and the servers.
        notes: Free text that is kept with the problem.

    Raises:
        ProblemError: A field is not valid.
    """

    model: ClassVar[str] = "staffing"
    action_name: ClassVar[str] = "servers"
    service_levels: ClassVar[Sequence[ServiceLevel]] = ()  # type: ignore[misc]
    _family: ClassVar[str] = "staffing"
    is_open_loop: ClassVar[bool] = True
    engines: ClassVar[Engines] = Engines(
        simulator=Engine("qdp_gym.families.staffing.simulation.engine:StaffingSampler"),
        search=Engine("qdp_gym.families.staffing.search.method:search"),
        schedule=Engine("qdp_gym.families.staffing.plan:StaffingPlan"),
        table_reader=Engine("qdp_gym.families.staffing.plan:read_plan"),
    )

    horizon: Annotated[int, numbers(0, low=1, high=100_000, whole=True)]
    cycles: Annotated[int, numbers(0, low=1, high=1001, whole=True)] = 1
    shrinkage: Annotated[float, numbers(0, high=0.95)] = 0.0
    max_occupancy: Annotated[float, numbers(0, low=0.01, high=1)] | None = None
    max_servers: Annotated[int, numbers(0, low=1, high=MOST_SERVERS, whole=True)] | None = None
    quick_abandon: Length | None = None
    clock: Clock
    demand: StaffingDemand
    service: Duration
    patience: PatienceDuration | None = None
    costs: StaffingCosts = StaffingCosts()
    targets: Annotated[Sequence[Target], AfterValidator(tuple)] = ()
    shifts: Annotated[Sequence[Shift], AfterValidator(tuple)] = ()
    words: Words = Words()
    notes: Notes = Notes()

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_per_period(self.demand.arrivals, self.horizon, "demand.arrivals")
        require_one_per_period(self.costs.server, self.horizon, "costs.server")
        check_targets(self.targets, self.clock, ("answered", "abandoned", "mean_wait"))
        if self.cycles % 2 == 0:
            raise ProblemError(f"must be odd, so that one cycle is the middle one; got {self.cycles}", "cycles")
        if not _SHORTEST_MEAN <= self.service.mean(self.clock) <= _LONGEST_MEAN:
            raise ProblemError(f"the mean must be from {_SHORTEST_MEAN:g} to {_LONGEST_MEAN:,g} periods", "service")
        if self._peak_load > MOST_SERVERS:
            reason = (
                f"the busiest period has work for {self._peak_load:,.0f} servers, and the limit is {MOST_SERVERS:,}"
            )
            raise ProblemError(f"{reason}; check the units of the service time", "demand.arrivals")
        self._check_shifts()
        return self

    def _check_shifts(self) -> None:
        names = list(map(name_key, self._shift_names))
        entries = 0
        for index, shift in enumerate(self.shifts):
            try:
                if not names[index] or names[index] in names[:index]:
                    raise ProblemError("every shift needs a name of its own", "name")
                if shift.at_most is not None and shift.at_most < shift.at_least:
                    raise ProblemError(f"must not be below at_least, {shift.at_least}", "at_most")
                starts = shift._start_periods(self.clock, self.horizon, self.cycles > 1)
            except ProblemError as error:
                raise ProblemError(error.reason, f"shifts[{index}].{error.field}") from None
            entries += len(starts) * len(shift._pattern(self.clock, self.horizon))
        require_memory(200 * entries, "the table of shifts")

    @property
    def arrivals(self) -> Floats:
        """The mean number of arrivals at a demand level of 1, [period]."""
        return per_period(self.demand.arrivals, self.horizon)

    def periods(self, length: float | str) -> float:
        """Convert a length of time to periods.

        Args:
            length: Text such as "20s", or a number of periods, which is returned as it is.

        Returns:
            The number of periods, which need not be whole.
        """
        return in_periods(length, self.clock)

    @cached_property
    def action_values(self) -> tuple[float, ...]:
        """The numbers of servers open to an agent, from 0 to `max_servers` or else to plenty for the busiest period."""
        ample = self._peak_load / (self.max_occupancy or 1) + 5 * math.sqrt(self._peak_load) + 3
        return tuple(range((self.max_servers or min(math.ceil(ample), MOST_SERVERS)) + 1))

    @property
    def caution_order(self) -> tuple[int, ...]:
        """The actions from the most servers to the fewest, which is the order that breaks ties."""
        return tuple(reversed(range(len(self.action_values))))

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        """(periods, 1, actions): a plan does not depend on the count."""
        return self.horizon, 1, len(self.action_values)

    @property
    def _peak_load(self) -> float:
        """The highest offered load of any period, in servers."""
        duration = self.service.mean(self.clock)
        duration = duration if self.cycles > 1 else min(duration, self.horizon)
        return float(self.arrivals.max() * self.demand_levels[0].max() * duration)

    @property
    def _shift_names(self) -> list[str]:
        return [
            f"shift {number}" if shift.name is None else " ".join(shift.name.split())
            for number, shift in enumerate(self.shifts, 1)
        ]

    def _shift_number(self, name: str) -> int:
        names = list(map(name_key, self._shift_names))
        wanted = name_key(name)
        if wanted not in names:
            raise unknown("shift", name, self._shift_names)
        return names.index(wanted)

    @cached_property
    def _covered(self) -> Bools:
        """Whether anybody can be at work in each period."""
        covered = np.full(self.horizon, not self.shifts)
        for shift in self.shifts:
            starts = shift._start_periods(self.clock, self.horizon, self.cycles > 1)
            worked = np.flatnonzero(shift._pattern(self.clock, self.horizon))
            covered[(starts[:, None] + worked) % self.horizon] |= shift.at_most != 0
        return covered

    @property
    def _periods_until_covered(self) -> Floats:
        """How long after each period's start somebody can be at work. It is infinite if nobody ever can."""
        covered = np.flatnonzero(self._covered)
        periods = np.arange(self.horizon)
        later = np.concatenate([covered, covered + self.horizon if self.cycles > 1 else [], [np.inf]])
        return np.asarray(later[later.searchsorted(periods)] - periods)

    def _deferred(self, amounts: Floats | Bools) -> Floats:
        """Move the `amounts` [period] of periods that no shift covers on to the next period that one does."""
        gaps = self._periods_until_covered
        reached = np.flatnonzero(np.isfinite(gaps))
        served_in = (reached + gaps[reached].astype(int)) % self.horizon
        return np.bincount(served_in, amounts[reached], self.horizon).astype(np.float64)

    @property
    def _closing_periods(self) -> Bools:
        """Whether each period is one of those in which some server is needed, to serve the last arrivals.

        There are none if customers abandon.
        """
        if self.patience is not None or not self._mean_arrivals:
            return np.zeros(self.horizon, dtype=bool)
        return np.arange(self.horizon) >= (0 if self.cycles > 1 else np.flatnonzero(self.arrivals)[-1])

    @property
    def _fewest_servers(self) -> Ints:
        """A lower bound [period] for the search: one server in the first closing period that can have one."""
        fewest = np.zeros(self.horizon, dtype=np.int64)
        fewest[np.flatnonzero(self._closing_periods & self._covered)[:1]] = self.cycles == 1
        return fewest

    def _staff(self, servers: ArrayLike) -> Floats:
        """The fewest people at work who leave so many servers after shrinkage. Adding 0.0 turns -0.0 into 0.0."""
        return np.asarray(np.ceil((np.asarray(servers) - ROUNDING) / (1 - self.shrinkage)) + 0.0)

    def _wages(self, servers: ArrayLike, periods: int | slice = slice(None)) -> Floats:
        """The cost of so many servers in those periods, paid by the period."""
        return np.asarray(self._staff(servers) * per_period(self.costs.server, self.horizon)[periods])

    def _describe_periods(self, periods: Bools) -> str:
        """Describe a mask, as in "08:00 to 09:30 (periods 0 to 2), 20:00 to 20:30 (period 24)"."""
        labels = self.time_labels()
        edges = np.flatnonzero(np.diff(periods, prepend=False, append=False)).tolist()
        spans = []
        for first, end in zip(edges[::2], edges[1::2], strict=True):
            noun = "periods" if end > first + 1 else "period"
            spans.append(f"{labels[first]} to {labels[end]} ({noun} {span(first, end - 1)})")
        more = f" and {len(spans) - _MOST_SPANS} more" if len(spans) > _MOST_SPANS else ""
        return ", ".join(spans[:_MOST_SPANS]) + more

    @property
    def demand_levels(self) -> tuple[Floats, Floats]:
        """The random factors on demand, and their probabilities."""
        return self.demand._levels

    @property
    def _mean_arrivals(self) -> float:
        return float(self.arrivals.sum() * np.dot(*self.demand_levels))

    @cached_property
    def workload(self) -> Workload:
        """Rough sizes from which simulations are budgeted."""
        affordable = _CUSTOMERS_TO_SCORE / max(self._mean_arrivals * min(self.cycles, 2), 1)
        return Workload(
            horizon=self.horizon,
            cycles=self.cycles,
            services=self._mean_arrivals,
            relaxation_time=float(self.service.passed_with(0.1, self.clock)),  # the 90th percentile of a service
            default_episodes=min(EPISODES, max(int(to_one_figure(affordable)), 1000)),
        )

    @property
    def constraint_count(self) -> int:
        """The number of constraints, with one for each period of a target by period or of the cap on occupancy."""
        return super().constraint_count + self.horizon * (self.max_occupancy is not None)

    @cached_property
    def _highest_observed_count(self) -> int:
        """A larger count is shown to an agent as this."""
        return 4 * len(self.action_values)

    def _observation_high(self, information: str) -> Ints:
        most = len(self.action_values) - 1
        return np.array([self.horizon, self._highest_observed_count, *([] if information == "count" else [most])])

    @property
    def description(self) -> Description:
        """How reports present the problem."""
        shifts = [counted(len(self.shifts), "kind") + " of shift"] if self.shifts else []
        stated = [self.words.currency, *(shift.cost for shift in self.shifts)]
        return Description(
            summary=[f"{self._mean_arrivals:,.0f} arrivals", *shifts],
            reference_measures=["servers"],
            is_money_nominal=self.costs == StaffingCosts() and all(each is None for each in stated),
        )
