"""From a log to a problem."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike
from qdp_gym.families.station.problem import Costs
from qdp_gym.fitting.assumptions import Stated
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.options import Given, Reading, as_conditions, as_seconds, as_text, as_texts, as_window, as_zone
from qdp_gym.fitting.stays import DAY, as_date, spoken
from qdp_gym.problem.constraints import ServiceLevel, Target
from qdp_gym.problem.stated import StatedProblem

if TYPE_CHECKING:
    import pandas as pd

    from qdp_gym.fitting.held_out import HeldOut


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
    _measured: Measured = field(repr=False)
    _profiles: Mapping[str, tuple[Floats, Floats]] = field(repr=False)
    _held_out: Callable[[], "HeldOut | None"] | None = field(repr=False)

    @property
    def rows(self) -> int:
        return self.used + sum(self.dropped.values())

    @property
    def _mean_seconds(self) -> float:
        return self.mean_duration * self._measured.grid.period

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
        log, fates = self._measured.log, [f"{self.used:,} of {self.rows:,} rows used"]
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
        when = f"{as_date(first)} to {as_date(last)}" if log.dated else f"all within {spoken(last - first)}"
        observed = f"{self.days:,.4g} days" if self.days >= 1 / 24 else spoken(self.days * DAY)
        pairs = [f"{name} {pair['model']:.3g} against {pair['log']:.3g}" for name, pair in self.checks.items()]
        return [
            f"Columns: {columns}.",
            f"{', '.join(fates)}{total}.",
            f"{self.arrivals / self.days:,.2f} arrivals a day over {observed}, {when}; "
            f"variance {self.dispersion:.2f} times the mean.",
            f"Mean duration {spoken(self._mean_seconds)}, or {self.mean_duration:.4g} periods.",
            *self._notes,
            *([f"The model against the log: {'; '.join(pairs)}."] if pairs else []),
        ]


def fit(
    log: "PathLike | pd.DataFrame",
    *,
    start: str | Sequence[str] | None = None,
    end: str | Sequence[str] | None = None,
    duration: str | None = None,
    duration_unit: str | None = None,
    duration_cv: float | None = None,
    count: str | None = None,
    case: str | None = None,
    merge: bool = False,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_timezone: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    from_date: date | str | None = None,
    to_date: date | str | None = None,
    max_duration: str | None = None,
    period: str | None = None,
    cycle: str | None = None,
    resolution: str | None = None,
    overdispersed: bool = False,
    levels: int | None = None,
    servers: int | None = None,
    buffer: int = 0,
    horizon: int | str | None = None,
    start_count: int | None = None,
    model: str | None = None,
    prices: Sequence[float] | None = None,
    response: Sequence[float] | None = None,
    elective: float | Sequence[float] | None = None,
    quotas: Sequence[int] | None = None,
    costs: Costs | Mapping[str, float] | None = None,
    service_levels: Sequence[ServiceLevel | Mapping[str, Any]] = (),
    targets: Sequence[Target | Mapping[str, Any]] = (),
    wait: str | None = None,
    answered: str | None = None,
    outcome: str | None = None,
    abandoned: str | Sequence[str] | None = None,
    agents: str | None = None,
    patience: str | None = None,
    shifts: str | Sequence[str] | None = None,
) -> Fit:
    """Measure arrival rates and durations from a log of stays, an event log or an interval report.

    `log` is a DataFrame, or the path of a CSV, TSV, JSON or xlsx file, which may be compressed; `sheet` names a
    workbook's sheet. The options are the flags of `qdp-gym fit`, by which errors name them, and docs/fitting.md gives
    their defaults. Lengths are text such as "5min".

    Columns: `start` and `end` each name one, or those of a date's parts and of the time. `duration` names one in place
    of `end`, with its `duration_unit`; or is a mean, with `duration_cv`. `count` holds the arrivals in each row of a
    report. Rows are one stay if they share the column `case` or, with `merge`, their start and end.

    Times: `date_order` settles dates such as 01/02/2024, and `time_unit` is that of times counted from the log's
    beginning. `timezone` is the site's, and `log_timezone` the one that the log is written in.

    Rows: `where` is texts such as "kWh>=5", or maps a column, with or without a sign as in "kWh >=", to its value or
    values. Arrivals run from `from_date` to `to_date`, and stays over `max_duration` are dropped.

    Measuring: rates repeat by the `cycle` ("day", "week" or "none"), in steps of a `period`, with one rate for each
    span of `resolution`. `overdispersed` makes arrivals negative binomial, and `levels` is a number of demand levels.

    Stating: `model` is "pricing", "admission" or "staffing". Each takes a `horizon`, `costs` and `targets`. The first
    two take `servers`, `buffer`, `start_count` and `service_levels`; pricing takes `prices` and their `response`;
    admission takes `quotas` and `elective`, which is one mean for each period or seven, from Monday on. Staffing takes
    the columns `wait` or `answered`, `outcome` with its `abandoned` values, and `agents`; a mean `patience`; and the
    lengths of `shifts`.

    Raises `ProblemError` for whatever cannot be read in one way only, and `TooLargeError` past the memory limit.
    """
    given = Given.of(
        locals() | {"buffer": buffer or None, "service_level": service_levels or None, "shift": shifts or None}
    )
    if missing := [name for name in ("pandas", "openpyxl") if find_spec(name) is None]:
        raise ProblemError(f"reading logs needs {' and '.join(missing)}: pip install 'qdp-gym[logs]'")
    from qdp_gym.fitting.advice import advise
    from qdp_gym.fitting.attempt import Attempt, Source
    from qdp_gym.fitting.header import read_log
    from qdp_gym.fitting.models import recipe_for

    reading = Reading(
        start=as_texts(start),
        end=as_texts(end),
        duration=as_text(duration),
        duration_unit=duration_unit,
        duration_cv=duration_cv,
        count=as_text(count),
        case=as_text(case),
        merge=merge,
        wait=as_text(wait),
        answered=as_text(answered),
        outcome=as_text(outcome),
        abandoned=as_texts(abandoned),
        agents=as_text(agents),
        time_unit=time_unit,
        where=as_conditions(where),
        window=as_window(from_date, to_date),
        max_duration=None if max_duration is None else as_seconds(max_duration, "--max-duration"),
        date_order=date_order,
        timezone=as_zone(timezone, "--timezone"),
        log_timezone=as_zone(log_timezone, "--log-timezone"),
        sheet=sheet,
        given=given,
    )
    stated = Stated(
        model=model or ("pricing" if elective is None and quotas is None else "admission"),
        period=None if period is None else as_seconds(period, "--period"),
        cycle=cycle,
        resolution=as_seconds(resolution, "--resolution") if resolution else None,
        overdispersed=overdispersed,
        levels=levels,
        servers=servers,
        buffer=buffer,
        horizon=horizon,
        start_count=start_count,
        duration_cv=duration_cv,
        prices=prices,
        response=response,
        elective=elective,
        quotas=quotas,
        costs=costs,
        service_levels=service_levels,
        targets=targets,
        patience=None if patience is None else as_seconds(patience, "--patience"),
        shifts=as_texts(shifts),
        given=given,
    )
    recipe = recipe_for(stated)
    path = Path(log) if isinstance(log, str | os.PathLike) else None
    with naming(path) if path else nullcontext():
        source = Source.of(read_log(log, reading), reading, stated)
    attempt = Attempt.of(source, stated)
    with naming(path) if path else nullcontext():
        conflicts, doubts = advise(attempt)
    found, account = source.log, source.account
    measured, draft, findings = attempt.measured, attempt.draft, attempt.findings
    problem = attempt.problem.replace(notes={"assumptions": draft.in_words, "warnings": doubts})
    selection = "".join(f", where {condition}" for condition in reading.where)
    return Fit(
        problem=problem,
        columns=account.columns,
        excluded=account.excluded,
        used=account.used,
        dropped=account.dropped,
        censored=int(found.stays.open.sum()),
        arrivals=len(found.stays),
        days=float(np.diff(measured.stretches).sum() / DAY),
        mean_duration=draft.mean_duration,
        dispersion=measured.arrivals.dispersion,
        checks=findings.checks,
        assumed=draft.assumed,
        warnings=(*conflicts, *account.warnings, *doubts),
        _comments=draft.comments | {"": f"Fitted from {path.name if path else 'a DataFrame'}{selection}."},
        _unit=account.unit,
        _notes=account.notes + measured.notes + draft.notes,
        _measured=measured,
        _profiles=findings.profiles,
        _held_out=recipe.held_out and partial(recipe.held_out, problem, measured),
    )
