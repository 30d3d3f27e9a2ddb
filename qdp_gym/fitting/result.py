"""The result of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qdp_gym._support.arrays import Floats
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.units import DAY, as_date, describe_length
from qdp_gym.problem.stated import StatedProblem

if TYPE_CHECKING:
    from qdp_gym.families.staffing.plan import StaffingPlan
    from qdp_gym.fitting.checks.held_out import HeldOut


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A problem estimated from a log, and what became of the log's rows. Printing it gives a summary.

    Attributes:
        problem: The problem, ready to solve. Its `notes` keep the assumptions, the warnings about the model, and where
            the log is.
        columns: The headings that were read, by role.
        excluded: The number of rows that `where` or the dates leave out.
        used: The number of the other rows that were used.
        dropped: The number that were dropped, by reason, such as "no start" or "too long".
        censored: The number of the stays used that were still open, and so are right-censored.
        days: The number of days for which the log was kept.
        mean_duration: The problem's mean duration, in periods.
        dispersion: The variance of a period's arrivals over their mean, which is 1 for Poisson arrivals.
        warnings: What to check before relying on the problem.
        arrivals: The number of arrivals that the rows show.
        checks: Figures of the model against the log's, as {name: {"model": x, "log": y}}.
        assumed: For each key of the problem that was neither measured nor stated, its default in words.
        today: For staffing, the staffing that the log shows, as a `StaffingPlan`; otherwise None.
        shrinkage: The shrinkage (a share, to the nearest 0.01) at which the model's mean wait under that plan is
            nearest to the log's. It is applied to the problem only if you pass it to `fit`.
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
    today: "StaffingPlan | None" = field(default=None, repr=False)
    shrinkage: float | None = None
    _comments: Mapping[str, str] = field(repr=False)
    _unit: str = field(repr=False)
    _notes: list[str] = field(repr=False)
    _estimates: Estimates = field(repr=False)
    _profiles: Mapping[str, tuple[Floats, Floats]] = field(repr=False)
    _profile_subject: str = field(repr=False)
    _held_out: Callable[[], "HeldOut | None"] | None = field(repr=False)

    @property
    def rows(self) -> int:
        """The number of rows that were selected, whether used or dropped."""
        return self.used + sum(self.dropped.values())

    @property
    def _mean_seconds(self) -> float:
        return self.mean_duration * self._estimates.grid.period

    def save(self, path: PathLike) -> None:
        """Write the problem file, with comments that say what was measured and what was assumed.

        Args:
            path: Where to write it.

        Raises:
            ProblemError: The file cannot be written.
        """
        head = [*self._summary(), *(f"Warning: {warning}" for warning in self.warnings)]
        self.problem.save(path, {**self._comments, "": "\n".join([self._comments[""], *head])})

    def to_dict(self) -> dict[str, Any]:
        """Convert the fit to plain data.

        Returns:
            The attributes by name, with `rows`, the problem as its own dictionary, and `today` as its servers.
        """
        public = {name: value for name, value in vars(self).items() if name != "problem" and name[0] != "_"}
        public["today"] = self.today and self.today.servers.tolist()
        return {"rows": self.rows} | public | {"warnings": list(self.warnings), "problem": self.problem.to_dict()}

    def __str__(self) -> str:
        assumed = [f"  {key}: {what}" for key, what in self.assumed.items()]
        return "\n".join([*self._summary(), *(["Assumed, not measured:", *assumed] if assumed else [])])

    def _summary(self) -> list[str]:
        log = self._estimates.log
        first, last = log.stays.start.min(), log.stays.start.max()
        when = f"{as_date(first)} to {as_date(last)}" if log.dated else f"all within {describe_length(last - first)}"
        observed = f"{self.days:,.4g} days" if self.days >= 1 / 24 else describe_length(self.days * DAY)
        lines = [
            self._describe_columns(),
            self._describe_rows(),
            f"{self.arrivals / self.days:,.2f} arrivals a day over {observed}, {when}; "
            f"in a period of {describe_length(self._estimates.grid.period)}, their variance is "
            f"{self.dispersion:.2f} times the mean.",
            f"Mean duration {describe_length(self._mean_seconds)}, or {self.mean_duration:.4g} periods.",
            *self._notes,
        ]
        if self.checks:
            pairs = [f"{name} {pair['model']:.3g} against {pair['log']:.3g}" for name, pair in self.checks.items()]
            lines.append(f"The model against the log: {'; '.join(pairs)}.")
        if "spread of occupancy" in self.checks:
            lines.append("The spread is the standard deviation about the mean for that time of the day or week.")
        if self.shrinkage:
            lines.append(f"The model waits most like the log with --shrinkage {self.shrinkage:.0%}.")
        return lines

    def _describe_columns(self) -> str:
        sources = {role: f"{role} from {' and '.join(map(repr, names))}" for role, names in self.columns.items()}
        if self._unit and "duration" in sources:
            sources["duration"] += f", in {self._unit}"
        return f"Columns: {'; '.join(sources.values())}."

    def _describe_rows(self) -> str:
        log = self._estimates.log
        parts = [f"{self.used:,} of {self.rows:,} rows used"]
        if self.censored:
            censoring_time = (log.stays.start + log.stays.length)[log.stays.open].max()
            when = f" on {as_date(censoring_time)}" if log.dated else ""
            parts.append(f"{self.censored:,} of them still open{when}")
        parts += [f"{count:,} dropped ({reason})" for reason, count in self.dropped.items()]
        if self.excluded:
            parts.append(f"{self.excluded:,} more not selected")
        total = f": {self.arrivals:,} arrivals" if self.arrivals != self.used else ""
        return f"{', '.join(parts)}{total}."
