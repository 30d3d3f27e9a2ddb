"""From a log to a problem."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike
from qdp_gym.fitting import timing
from qdp_gym.fitting.arrivals import Arrivals, Grid, arrival_warnings, observed_days, observed_stretches
from qdp_gym.fitting.assumptions import Assumptions
from qdp_gym.fitting.coverage import gap_warnings, lead_in_warnings
from qdp_gym.fitting.durations import Durations, duration_warnings
from qdp_gym.fitting.options import Reading, as_conditions, as_seconds, as_texts, as_window, as_zone
from qdp_gym.fitting.stays import DAY, Stays, as_date, spoken
from qdp_gym.problem.problem import MODELS, Costs, Problem, ServiceLevel
from qdp_gym.problem.service import Service

if TYPE_CHECKING:
    import pandas as pd

_RATES = "MEASURED: mean arrivals per period. Whoever was turned away, or never came, is not in a log."
_MEASURED = {
    "cycles": "The cycle is run this many times and the middle one is reported, once the warm-up outlasts the stays.",
    "service.pmf": "MEASURED: P(duration = 1 period), P(duration = 2), ...",
    "demand.base": _RATES,
    "demand.urgent": _RATES,
    "demand.overdispersion": "MEASURED: a period's arrivals have variance mean + overdispersion * mean^2.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A problem measured from a log, and what became of the log's rows.

    `excluded` rows fall outside `where` or the dates. Each of the other `rows` is `used`, or `dropped` with a reason;
    `censored` of those used were still open. `mean_duration` is the problem's, in periods. `dispersion` is the variance
    of a period's arrivals over their mean, which is 1 for Poisson arrivals.
    """

    problem: Problem = field(repr=False)
    columns: Mapping[str, list[str]]
    excluded: int
    used: int
    dropped: Mapping[str, int]
    censored: int
    days: float
    mean_duration: float
    dispersion: float
    warnings: tuple[str, ...]
    _comments: Mapping[str, str] = field(repr=False)
    _unit: str = field(repr=False)
    _stays: Stays = field(repr=False)
    _stretches: Floats = field(repr=False)
    _grid: Grid = field(repr=False)

    @property
    def rows(self) -> int:
        return self.used + sum(self.dropped.values())

    def save(self, path: PathLike) -> None:
        """Write the problem file, with comments that say what was measured and what was assumed."""
        head = [str(self), *(f"Warning: {warning}" for warning in self.warnings)]
        self.problem.save(path, {**self._comments, "": "\n".join([self._comments[""], *head])})

    def to_dict(self) -> dict[str, Any]:
        """Fit for JSON."""
        public = {name: value for name, value in vars(self).items() if name != "problem" and name[0] != "_"}
        return {"rows": self.rows} | public | {"warnings": list(self.warnings), "problem": self.problem.to_dict()}

    def __str__(self) -> str:
        fates = [f"{self.used:,} of {self.rows:,} rows used"]
        if self.censored:
            reach = (self._stays.start + self._stays.length)[self._stays.open].max()
            fates.append(f"{self.censored:,} of them still open on {as_date(reach)}")
        fates += [f"{count:,} dropped ({reason})" for reason, count in self.dropped.items()]
        fates += [f"{self.excluded:,} more not selected"] if self.excluded else []
        columns = "; ".join(f"{role} from {' and '.join(map(repr, names))}" for role, names in self.columns.items())
        first, last = as_date(self._stays.start.min()), as_date(self._stays.start.max())
        return (
            f"Columns: {columns}{self._unit and f', in {self._unit}'}.\n{', '.join(fates)}.\n"
            f"{self.used / self.days:,.2f} arrivals a day over {self.days:,.4g} days, {first} to {last}; "
            f"variance {self.dispersion:.2f} times the mean.\n"
            f"Mean duration {spoken(self.mean_duration * self._grid.period)}, or {self.mean_duration:.4g} periods."
        )


def fit(
    log: "PathLike | pd.DataFrame",
    *,
    start: str | Sequence[str] | None = None,
    end: str | Sequence[str] | None = None,
    duration: str | None = None,
    duration_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_timezone: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | None = None,
    from_date: date | str | None = None,
    to_date: date | str | None = None,
    max_duration: str | None = None,
    period: str | None = None,
    cycle: str | None = None,
    resolution: str | None = None,
    overdispersed: bool = False,
    servers: int | None = None,
    buffer: int = 0,
    horizon: int | str | None = None,
    start_count: int | None = None,
    model: str | None = None,
    prices: Sequence[float] | None = None,
    response: Sequence[float] | None = None,
    elective: float | None = None,
    quotas: Sequence[int] | None = None,
    costs: Costs | Mapping[str, float] | None = None,
    service_levels: Sequence[ServiceLevel | Mapping[str, Any]] = (),
) -> Fit:
    """Measure arrival rates and durations from a log of stays: a CSV, TSV or xlsx file, or a DataFrame.

    The options are the flags of `qdp-gym fit`, by which errors name them. `start` and `end` name one column, or a date
    column and a time column. `where` maps a column to the value, or the values, to keep.
    """
    if missing := [name for name in ("pandas", "openpyxl") if find_spec(name) is None]:
        raise ProblemError(f"reading logs needs {' and '.join(missing)}: pip install 'qdp-gym[logs]'")
    from qdp_gym.fitting.log import read_log

    reading = Reading(
        start=as_texts(start),
        end=as_texts(end),
        duration=None if duration is None else str(duration),
        duration_unit=duration_unit,
        where=as_conditions(where),
        window=as_window(from_date, to_date),
        max_duration=None if max_duration is None else as_seconds(max_duration, "--max-duration"),
        date_order=date_order,
        timezone=as_zone(timezone, "--timezone"),
        log_timezone=as_zone(log_timezone, "--log-timezone"),
        sheet=sheet,
    )
    model = model or ("pricing" if elective is None and quotas is None else "admission")
    assumed = Assumptions(model=model, prices=prices, response=response, elective=elective, quotas=quotas, costs=costs)
    path = Path(log) if isinstance(log, str | os.PathLike) else None
    with naming(path) if path else nullcontext():
        stays, account = read_log(log, reading)

    durations = Durations.of(stays)
    grid = timing.choose_grid(stays, durations.mean, period, cycle, resolution)
    stretches = observed_stretches(stays, grid)
    arrivals = Arrivals.of(stays.start, stretches, grid)
    pmf = durations.pmf(grid.period)
    mean_duration = float(pmf @ np.arange(1, len(pmf) + 1))

    repeats = grid.length > grid.period and horizon is None and start_count is None
    periods, rates = (
        timing.repeating(grid, arrivals.rates, pmf)
        if repeats
        else timing.once(grid, arrivals.rates, horizon, stays.start.max())
    )
    fields, comments = assumed.fields(rates, round(max(arrivals.overdispersion, 0), 6) if overdispersed else 0)
    fields["service_levels"] = service_levels
    problem = MODELS[model](
        servers=stays.peak if servers is None else servers,
        buffer=buffer,
        service=Service(pmf=pmf.tolist()),
        **periods | fields,
    )
    if start_count is None and not repeats:
        start_count = min(round(float(stays.present(observed_days(stretches) + DAY).mean())), problem.servers)
        comments["start"] = "ASSUMED: the log's mean occupancy at midnight. Put in what you see now."
    if servers is None:
        comments["servers"] = "ASSUMED: the most that the log shows at once."

    warnings = account.warnings + duration_warnings(stays, durations, grid.period)
    # A thin lead-in would also pass for gaps and for variable arrivals, whose remedies are no help.
    warnings += lead_in_warnings(stays, durations) or [
        *arrival_warnings(stays, stretches, grid, arrivals, overdispersed),
        *gap_warnings(stays, stretches, grid),
    ]
    if (crowded := (stays.present(stays.start) > problem.capacity).mean()) > 0.01:
        warnings.append(f"{crowded:.0%} of arrivals found more there than servers + buffer. Check those, and --where.")
    selection = "".join(f", where {name} is {' or '.join(values)}" for name, values in reading.where.items())
    return Fit(
        problem=problem.replace(start={"count": start_count}) if start_count is not None else problem,
        columns=account.columns,
        excluded=account.excluded,
        used=len(stays),
        dropped=account.dropped,
        censored=int(stays.open.sum()),
        days=float(np.diff(stretches).sum() / DAY),
        mean_duration=mean_duration,
        dispersion=arrivals.dispersion,
        warnings=tuple(warnings),
        _comments=_MEASURED | comments | {"": f"Fitted from {path.name if path else 'a DataFrame'}{selection}."},
        _unit=account.unit,
        _stays=stays,
        _stretches=stretches,
        _grid=grid,
    )
