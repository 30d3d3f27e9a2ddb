"""The result of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qdp_gym._support.arrays import Floats
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.stays import DAY, as_date, describe_length
from qdp_gym.problem.stated import StatedProblem

if TYPE_CHECKING:
    from qdp_gym.fitting.checks.held_out import HeldOut


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A problem measured from a log, and what became of the log's rows.

    `problem` is ready to solve, and `warnings` say what to check first. `columns` names those that were read, by role.
    `excluded` rows fall outside `where` or the dates. Each of the other `rows` is `used`, or `dropped` with a reason;
    `censored` of those used were still open. They show `arrivals` arrivals in `days` days. `mean_duration` is the
    problem's, in periods. `dispersion` is the variance of a period's arrivals over their mean, which is 1 for Poisson
    arrivals. `checks` sets figures of the model against the log's, as {name: {"model": x, "log": y}}. `assumed` says,
    for each key of the problem that was neither measured nor stated, what stands in.
    """

    problem: StatedProblem = field(repr=False)
    columns: Mapping[str, list[str]]
    excluded: int
    used: int
    dropped: Mapping[str, int]
    censored: int
    days: float
    mean_duration: float
    dispersion: float
    warnings: tuple[str, ...]
    arrivals: int = 0
    checks: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    assumed: Mapping[str, str] = field(default_factory=dict)
    _comments: Mapping[str, str] = field(repr=False)
    _unit: str = field(repr=False)
    _notes: list[str] = field(repr=False)
    _estimates: Measured = field(repr=False)
    _profiles: Mapping[str, tuple[Floats, Floats]] = field(repr=False)
    _held_out: Callable[[], "HeldOut | None"] | None = field(repr=False)

    @property
    def rows(self) -> int:
        return self.used + sum(self.dropped.values())

    @property
    def _mean_seconds(self) -> float:
        return self.mean_duration * self._estimates.grid.period

    def save(self, path: PathLike) -> None:
        """Write the problem file to `path`, with comments that say what was measured and what was assumed."""
        head = [*self._findings(), *(f"Warning: {warning}" for warning in self.warnings)]
        self.problem.save(path, {**self._comments, "": "\n".join([self._comments[""], *head])})

    def to_dict(self) -> dict[str, Any]:
        """Fit for JSON."""
        public = {name: value for name, value in vars(self).items() if name != "problem" and name[0] != "_"}
        return {"rows": self.rows} | public | {"warnings": list(self.warnings), "problem": self.problem.to_dict()}

    def __str__(self) -> str:
        assumed = [f"  {key}: {what}" for key, what in self.assumed.items()]
        return "\n".join([*self._findings(), *(["Assumed, not measured:", *assumed] if assumed else [])])

    def _findings(self) -> list[str]:
        log, fates = self._estimates.log, [f"{self.used:,} of {self.rows:,} rows used"]
        if self.censored:
            reach = (log.stays.start + log.stays.length)[log.stays.open].max()
            fates.append(f"{self.censored:,} of them still open{f' on {as_date(reach)}' if log.dated else ''}")
        fates += [f"{count:,} dropped ({reason})" for reason, count in self.dropped.items()]
        fates += [f"{self.excluded:,} more not selected"] if self.excluded else []
        total = f": {self.arrivals:,} arrivals" if self.arrivals != self.used else ""
        units = {"duration": self._unit and f", in {self._unit}"}
        columns = "; ".join(
            f"{role} from {' and '.join(map(repr, names))}{units.get(role, '')}" for role, names in self.columns.items()
        )
        first, last = log.stays.start.min(), log.stays.start.max()
        when = f"{as_date(first)} to {as_date(last)}" if log.dated else f"all within {describe_length(last - first)}"
        observed = f"{self.days:,.4g} days" if self.days >= 1 / 24 else describe_length(self.days * DAY)
        pairs = [f"{name} {pair['model']:.3g} against {pair['log']:.3g}" for name, pair in self.checks.items()]
        return [
            f"Columns: {columns}.",
            f"{', '.join(fates)}{total}.",
            f"{self.arrivals / self.days:,.2f} arrivals a day over {observed}, {when}; "
            f"variance {self.dispersion:.2f} times the mean.",
            f"Mean duration {describe_length(self._mean_seconds)}, or {self.mean_duration:.4g} periods.",
            *self._notes,
            *([f"The model against the log: {'; '.join(pairs)}."] if pairs else []),
        ]
