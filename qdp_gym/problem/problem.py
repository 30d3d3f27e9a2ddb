"""Problems: immutable, and validated once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.files import PathLike, write_text
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import Record, numbers, per_period, require_one_per_period
from qdp_gym.problem.clock import Clock
from qdp_gym.problem.demand import AdmissionDemand, Arrivals, PricingDemand
from qdp_gym.problem.service import Service
from qdp_gym.problem.start import Start, check_start
from qdp_gym.problem.tables import Tables, build_tables
from qdp_gym.problem.toml_text import toml_text

FORMAT = 1


class Costs(Record):
    """Per customer: `waiting` for each period in the buffer, `terminal` at the horizon, `blocking` if urgent."""

    waiting: Annotated[float, numbers(0)] = 0.0
    terminal: Annotated[float, numbers(0)] = 0.0
    blocking: Annotated[float, numbers(0)] = 0.0


class ServiceLevel(Record):
    """P(count > `above`) <= `probability` at t = 1..T. Each is one number, or one for each of those times."""

    above: Annotated[int | Sequence[int], numbers(0, 1, whole=True)]
    probability: Annotated[float | Sequence[float], numbers(0, 1, high=1)]


class Problem(Record):
    """A queue of `servers` and a `buffer` of waiting places, controlled for `horizon` periods.

    With `cycles` above 1 the horizon is one turn of a repeating cycle: it is unrolled that many times, under the same
    policy, and the middle turn is reported.
    """

    model: ClassVar[str]
    action_name: ClassVar[str]

    servers: Annotated[int, numbers(0, low=1, whole=True)]
    buffer: Annotated[int, numbers(0, whole=True)]
    horizon: Annotated[int, numbers(0, low=1, whole=True)]
    cycles: Annotated[int, numbers(0, low=1, whole=True)] = 1
    service: Service
    demand: PricingDemand | AdmissionDemand
    costs: Costs = Costs()
    service_levels: Annotated[Sequence[ServiceLevel], AfterValidator(tuple)] = ()
    start: Start = Start()
    clock: Clock | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if type(self) is Problem:
            raise ProblemError("build a PricingProblem or an AdmissionProblem")
        for name in self.demand._per_period:
            require_one_per_period(getattr(self.demand, name), self.horizon, f"demand.{name}")
        if self.service.varies:
            require_one_per_period(self.service.pmf, self.horizon, "service.pmf")
        for index, level in enumerate(self.service_levels):
            for name, values in level:
                require_one_per_period(values, self.horizon, f"service_level[{index}].{name}")
        if self.cycles % 2 == 0:
            raise ProblemError(f"must be odd, so that one cycle is the middle one; got {self.cycles}", "cycles")
        if self.cycles > 1 and self.costs.terminal:
            raise ProblemError("a repeating cycle has no end; remove this cost, or remove cycles", "costs.terminal")
        self._check_size()
        if self.start.present or self.start.elapsed or self.start.remaining:
            check_start(self.start, self.servers, self.capacity, self.service.pmfs()[0])
        return self

    def _check_size(self) -> None:
        periods, counts, longest = self.horizon * self.cycles, self.capacity + 1, self.longest_duration
        require_memory(
            8 * (8 * periods * counts * len(self.action_values) + (8 + self.start.present) * longest),
            f"a problem of {periods:,} periods, {counts:,} counts and durations of up to {longest:,} periods",
        )

    @property
    def action_values(self) -> tuple[float, ...]:
        """What each action stands for: its price, or its quota."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        return self.servers + self.buffer

    @cached_property
    def longest_duration(self) -> int:
        return self.service.longest

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        """(periods, counts, actions)."""
        return self.horizon, self.capacity + 1, len(self.action_values)

    @cached_property
    def tables(self) -> Tables:
        counts = np.arange(self.capacity + 1)
        count_cost = np.tile(self.costs.waiting * np.maximum(counts - self.servers, 0), (self.horizon + 1, 1))
        count_cost[-1] = self.costs.terminal * counts
        return build_tables(self._arrivals, self.service.pmfs(), count_cost, self.costs.blocking)

    @cached_property
    def _arrivals(self) -> Arrivals:
        return self.demand._arrivals(self.horizon)

    @property
    def thresholds(self) -> Ints:
        """`above` of each service level: [level, t = 1..T]."""
        return self._by_level("above").astype(np.int64)

    @property
    def limits(self) -> Floats:
        """`probability` of each service level: [level, t = 1..T]."""
        return self._by_level("probability")

    def _by_level(self, name: str) -> Floats:
        rows = [per_period(getattr(level, name), self.horizon) for level in self.service_levels]
        return np.array(rows).reshape(-1, self.horizon)

    def time_labels(self) -> list[str]:
        """The name of each t = 0..T: its clock time or date, or without a clock its number."""
        return self.clock.labels(self.horizon) if self.clock else [str(t) for t in range(self.horizon + 1)]

    def unrolled(self) -> Self:
        """All the cycles as one problem that does not repeat. A problem that does not repeat is returned as it is."""
        return self._unrolled if self.cycles > 1 else self

    @cached_property
    def _unrolled(self) -> Self:
        return self._over(range(self.horizon * self.cycles))

    @property
    def reported_periods(self) -> slice:
        """The periods of `unrolled()` that values and policies refer to."""
        first = self.cycles // 2 * self.horizon
        return slice(first, first + self.horizon)

    def from_period(self, period: int, start: Start | Mapping[str, Any]) -> Self:
        """What is left to plan at time `period`, given who is present then. Its own periods count from 0.

        For a repeating cycle, that is as many periods as `unrolled()` has, from this point of the cycle.
        """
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

    def to_dict(self) -> dict[str, Any]:
        """The content of the problem's file, fit for JSON. `load_problem` takes it back."""
        fields = self.model_dump(mode="json", exclude_defaults=True)
        if levels := fields.pop("service_levels", None):
            fields["service_level"] = levels
        return {"format": FORMAT, "model": self.model} | fields

    def save(self, path: PathLike, comments: Mapping[str, str] | None = None) -> None:
        """Write a problem file. `comments` go above the keys that they name, as "demand.base"; "" heads the file."""
        write_text(path, toml_text(self.to_dict(), comments or {}))

    def __getstate__(self) -> dict[Any, Any]:
        # Tables are quicker to rebuild than to send to a worker.
        return super().__getstate__() | {"__dict__": {name: getattr(self, name) for name in type(self).model_fields}}


class PricingProblem(Problem):
    """The action is the price quoted to this period's arrivals."""

    model: ClassVar[str] = "pricing"
    action_name: ClassVar[str] = "price"

    demand: PricingDemand

    @model_validator(mode="after")
    def _check_costs(self) -> Self:
        if self.costs.blocking:
            raise ProblemError("only an admission problem has urgent arrivals to block", "costs.blocking")
        return self

    @property
    def action_values(self) -> tuple[float, ...]:
        return tuple(self.demand.prices)


class AdmissionProblem(Problem):
    """The action is the most elective arrivals to admit this period, after the urgent ones."""

    model: ClassVar[str] = "admission"
    action_name: ClassVar[str] = "quota"

    demand: AdmissionDemand

    @property
    def action_values(self) -> tuple[float, ...]:
        return tuple(self.demand.quotas)


MODELS: dict[str, type[Problem]] = {kind.model: kind for kind in (PricingProblem, AdmissionProblem)}
