"""The station as a problem."""

from collections.abc import Mapping, Sequence
from datetime import date, time
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, ValidationInfo, field_validator, model_validator
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import Record, numbers, require_one_per_period
from qdp_gym.families.station.demand import AdmissionDemand, ArrivalTables, PricingDemand
from qdp_gym.families.station.tables import Tables, build_tables
from qdp_gym.problem.clock import Clock, period_at
from qdp_gym.problem.constraints import ServiceLevel, Target, check_service_levels, check_targets
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.profile import Description, Workload
from qdp_gym.problem.service import Service
from qdp_gym.problem.start import Start, check_start, in_whole_periods, remaining_pmfs
from qdp_gym.problem.stated import StatedProblem
from qdp_gym.problem.tabular import StateTable, TabularProblem
from qdp_gym.problem.words import Notes, Words

_LUMPED_TAIL = 0.15  # the share of the services that the reduced model replaces by their mean


class Costs(Record):
    """The costs of a station, each per customer.

    Attributes:
        waiting: For each period spent in the buffer.
        terminal: For being present at the horizon.
        blocking: For finding no room. In an admission problem, only urgent arrivals have this cost.
    """

    waiting: Annotated[float, numbers(0)] = 0.0
    terminal: Annotated[float, numbers(0)] = 0.0
    blocking: Annotated[float, numbers(0)] = 0.0


class Problem(StatedProblem, TabularProblem):
    """A single queue in discrete time. Build a `PricingProblem` or an `AdmissionProblem`.

    Its fields are the keys of a problem file, and each table may be given as a dict of its keys. `service_levels`
    stands for `[[service_level]]`, and `targets` for `[[target]]`.

    Attributes:
        servers: The number of servers.
        buffer: The number of waiting places.
        horizon: The number of periods.
        cycles: If above 1, the horizon is one cycle that repeats under the same policy. Figures are then those of a
            cycle in the periodic steady state, and an environment's episode lasts this many cycles. It must be odd.
        service: The distribution of service durations.
        demand: The arrivals, and how actions affect them.
        costs: The costs of waiting, of blocking and at the horizon.
        service_levels: Chance constraints on the count.
        start: The customers who are present at time 0.
        clock: The length of a period, and the time at which the first begins.
        targets: Constraints on waiting and blocking.
        words: What reports call the customers, servers and so on.
        notes: Remarks for reports, which change no figure.

    Raises:
        ProblemError: A field is not valid. The message names it.
        TooLargeError: The problem's tables would not fit in memory.
    """

    _family: ClassVar[str] = "station"
    engines: ClassVar[Engines] = Engines(
        simulator=Engine("qdp_gym.families.station.simulation.engine:StationSampler"),
        variants=Engine("qdp_gym.families.station.simulation.variants:VariantBatch"),
        qplex=Engine("qdp_gym.families.station.qplex.engine:StationModel"),
        exact_chain=Engine("qdp_gym.families.station.exact.engine:StationDynamics"),
        lookahead=Engine("qdp_gym.families.station.lookahead.policy:LookaheadPolicy"),
        infeasibility_proof=Engine("qdp_gym.families.station.infeasibility:proves_infeasible"),
        upper_bound=Engine("qdp_gym.families.station.fluid:fluid_upper_bound"),
        constrained_bound=Engine("qdp_gym.families.station.constrained_bound:constrained_upper_bound"),
        fluid_plan=Engine("qdp_gym.families.station.fluid:plan"),
        residuals=Engine("qdp_gym.families.station.simulation.residuals:StationResiduals"),
        memoryless=Engine("qdp_gym.families.station.problem:Problem.memoryless"),
    )

    servers: Annotated[int, numbers(0, low=1, whole=True)]
    buffer: Annotated[int, numbers(0, whole=True)]
    horizon: Annotated[int, numbers(0, low=1, whole=True)]
    cycles: Annotated[int, numbers(0, low=1, whole=True)] = 1
    service: Service
    demand: PricingDemand | AdmissionDemand
    costs: Costs = Costs()
    service_levels: Annotated[Sequence[ServiceLevel], AfterValidator(tuple)] = ()
    clock: Clock | None = None
    start: Start = Start()
    targets: Annotated[Sequence[Target], AfterValidator(tuple)] = ()
    words: Words = Words()
    notes: Notes = Notes()

    @field_validator("start")
    @classmethod
    def _count_elapsed_periods(cls, start: Start, fields: ValidationInfo) -> Start:
        return in_whole_periods(start, fields.data.get("clock"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if type(self) is Problem:
            raise ProblemError("build a PricingProblem or an AdmissionProblem")
        for name in self.demand._per_period:
            require_one_per_period(getattr(self.demand, name), self.horizon, f"demand.{name}")
        if self.service.varies:
            require_one_per_period(self.service.pmf, self.horizon, "service.pmf")
        check_service_levels(self.service_levels, self.horizon)
        check_targets(self.targets, self.clock, ("answered", "blocked", "mean_wait"))
        if self.cycles % 2 == 0:
            raise ProblemError(f"must be odd, so that one cycle is the middle one; got {self.cycles}", "cycles")
        if self.cycles > 1 and self.costs.terminal:
            raise ProblemError("a repeating cycle has no end; remove this cost, or remove cycles", "costs.terminal")
        self._check_size()
        if self.start.present or self.start.elapsed or self.start.remaining:
            check_start(self.start, self.servers, self.capacity, self.service.pmfs()[0])
        return self

    def _check_size(self) -> None:
        periods = self.horizon * self.cycles
        counts = self.capacity + 1
        longest = self.longest_duration
        levels = len(self.demand_levels[0])
        size = f"{periods:,} periods, {counts:,} counts"
        if levels > 1:
            size = f"{levels:,} levels, {size}"
        require_memory(
            8 * levels * (8 * periods * counts * len(self.action_values) + (8 + self.start.present) * longest),
            f"a problem of {size} and durations of up to {longest:,} periods",
        )

    @property
    def action_values(self) -> tuple[float, ...]:
        """What each action stands for: its price, or its quota."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        """The most customers who can be present, which is the servers plus the buffer."""
        return self.servers + self.buffer

    @cached_property
    def longest_duration(self) -> int:
        """The longest possible service in periods, which is the length of the histogram h in an observation."""
        return self.service.longest

    @property
    def mean_duration(self) -> float:
        """The mean service duration in periods, with equal weight on each period's distribution."""
        pmfs = self.service.pmfs()
        return 1 + float(pmfs.mean(axis=0) @ np.arange(pmfs.shape[1]))

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        """The shape (periods, counts, actions) of a count policy."""
        return self.horizon, self.capacity + 1, len(self.action_values)

    @cached_property
    def tables(self) -> Tables:
        """The problem as read-only arrays, in a `Tables`."""
        counts = np.arange(self.capacity + 1)
        count_cost = np.tile(self.costs.waiting * np.maximum(counts - self.servers, 0), (self.horizon + 1, 1))
        count_cost[-1] = self.costs.terminal * counts
        return build_tables(self._arrivals, self.service.pmfs(), count_cost, self.costs.blocking)

    @cached_property
    def _arrivals(self) -> ArrivalTables:
        durations = self.service.pmfs()
        return self.demand._arrivals(self.horizon, durations @ np.arange(1, durations.shape[1] + 1))

    @property
    @override
    def demand_levels(self) -> tuple[Floats, Floats]:
        return self.demand._levels

    @property
    def demand_scenarios(self) -> tuple[tuple[float, Self], ...]:
        """The probability of each level of demand, with the problem whose demand is fixed at that level."""
        return self._split_by_level if "levels" in self.features else ((1.0, self),)

    @cached_property
    def _split_by_level(self) -> tuple[tuple[float, Self], ...]:
        return tuple(
            (float(probability), self.replace(demand=self.demand._at_level(level)))
            for level, probability in zip(*self.demand_levels, strict=True)
        )

    @cached_property
    @override
    def caution_order(self) -> tuple[int, ...]:
        return tuple(self.tables.flows["admitted"][..., -1].sum(axis=0).argsort(kind="stable").tolist())

    @property
    @override
    def action_crowding(self) -> Floats:
        return self.tables.flows["admitted"][self.tables.demand_row, :, -1]

    @cached_property
    @override
    def workload(self) -> Workload:
        remaining = remaining_pmfs(self.start, self.servers, self.service.pmfs()[0])
        longest_at_start = float((remaining @ np.arange(1, self.longest_duration + 1)).max(initial=0))
        return Workload(
            horizon=self.horizon,
            cycles=self.cycles,
            services=self.horizon * min(self.servers, float(self.tables.flows["admitted"][..., -1].max())),
            initial_customers=self.start.present,
            relaxation_time=2 * max(self.mean_duration, longest_at_start),
        )

    @cached_property
    @override
    def state_table(self) -> StateTable:
        return super().state_table

    def _observation_high(self, information: str) -> Ints:
        histogram = np.full(0 if information == "count" else self.longest_duration, self.servers)
        return np.concatenate([[self.horizon, self.capacity], histogram])

    @property
    @override
    def description(self) -> Description:
        return Description(
            summary=[self.words._counted(self.servers, "servers"), self.words._counted(self.buffer, "buffer")],
            reference_counts={self.words.servers: self.servers},
            money_controls=["price"],
            is_money_nominal=not {"demand.prices", "demand.reward"}.isdisjoint(self.notes.placeholders),
            shows_service_times=True,
        )

    def reduced(self) -> Self:
        """Return a cheaper model with the same load, in which the longest services all last their mean."""
        pmfs = self.service.pmfs()
        for pmf in pmfs:
            cut = int(np.searchsorted(pmf.cumsum(), 1 - _LUMPED_TAIL))
            tail = pmf[cut:].sum()
            mean = np.average(np.arange(cut, len(pmf)), weights=pmf[cut:])
            pmf[cut:] = tail * np.maximum(1 - np.abs(np.arange(cut, len(pmf)) - mean), 0)
        service = Service(pmf=(pmfs if self.service.varies else pmfs[0]).tolist())
        return self.replace(service=service, start=Start(count=self.start.present))

    def normalised(self) -> tuple[Self, float]:
        """Return the problem in units of its largest payment, and that unit.

        Amounts are rounded, so that a problem and any multiple of it give the same result to the last bit.
        """
        unit = float(self._arrivals.payments.max()) or max(cost for _, cost in self.costs) or 1.0
        in_units = np.vectorize(lambda amount: float(f"{amount / unit:.10g}"))
        demand = self.demand.replace(**{self.demand._payment: in_units(getattr(self.demand, self.demand._payment))})
        return self.replace(demand=demand, costs={name: in_units(cost) for name, cost in self.costs}), unit

    def memoryless(self) -> Self:
        """Return a copy whose service is geometric, with the same `mean_duration`."""
        # A geometric service that is under way has the same distribution as a new one.
        start = {"count": self.start.present, "elapsed": [0] * min(self.start.present, self.servers)}
        return self.replace(service={"geometric": {"mean": self.mean_duration}}, start=start)

    def unrolled(self) -> Self:
        """Return all the cycles as one problem that does not repeat, or this problem if it does not repeat.

        `reported_periods` is the slice of its middle cycle.
        """
        return self._unrolled if self.cycles > 1 else self

    @cached_property
    def _unrolled(self) -> Self:
        return self._over(range(self.horizon * self.cycles))

    def from_period(self, period: int | str | date | time, start: Start | Mapping[str, Any]) -> Self:
        """Return the problem that is left to plan at a later time.

        Args:
            period: The time now, as a period or, with a clock, as "14:00", "Tue 14:00" or "2021-03-02 14:00". The new
                problem begins with the first period that holds that time, and counts its periods from 0.
            start: The customers who are present now.

        Returns:
            The rest of the horizon or, for a repeating problem, as many periods as `unrolled()` has, from this point of
            the cycle.

        Raises:
            ProblemError: The time is outside the horizon, or the start is not valid.
        """
        if isinstance(period, str | date | time):
            period = period_at(self.clock, period, self.horizon, self.cycles > 1)
        if require_whole("period", period, 0) >= self.horizon:
            raise ProblemError(f"must be below the horizon, {self.horizon}; got {period}", "period")
        end = self.horizon if self.cycles == 1 else period + self.horizon * self.cycles
        return self._over(range(period, end), start=start, clock=self.clock and self.clock.later(period))

    def _over(self, periods: range, **changes: Any) -> Self:
        def picked(record: Record, *names: str) -> Record:
            fields = {name: getattr(record, name) for name in names if isinstance(getattr(record, name), tuple)}
            return record.replace(**{name: [old[t % self.horizon] for t in periods] for name, old in fields.items()})

        return self.replace(
            horizon=len(periods),
            cycles=1,
            service=picked(self.service, "pmf") if self.service.varies else self.service,
            demand=picked(self.demand, *self.demand._per_period),
            service_levels=[picked(level, "above", "probability") for level in self.service_levels],
            **changes,
        )


class PricingProblem(Problem):
    """A station whose action is the price quoted to the period's arrivals. Its fields are those of `Problem`.

    Attributes:
        demand: The prices, and the mean arrivals at each.
    """

    model: ClassVar[str] = "pricing"
    action_name: ClassVar[str] = "price"

    demand: PricingDemand

    @property
    def action_values(self) -> tuple[float, ...]:
        """The price that each action stands for."""
        return tuple(self.demand.prices)


class AdmissionProblem(Problem):
    """A station whose action is the most elective arrivals to admit, after the urgent ones.

    Its fields are those of `Problem`.

    Attributes:
        demand: The quotas, and the means of the urgent and elective arrivals.
    """

    model: ClassVar[str] = "admission"
    action_name: ClassVar[str] = "quota"

    demand: AdmissionDemand

    @property
    def action_values(self) -> tuple[float, ...]:
        """The quota that each action stands for."""
        return tuple(self.demand.quotas)
