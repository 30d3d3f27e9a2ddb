"""From a log to a problem."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike
from qdp_gym.families.station.problem import Costs
from qdp_gym.fitting.assumptions import Stated
from qdp_gym.fitting.options import Given, Reading, as_conditions, as_seconds, as_text, as_texts, as_window, as_zone
from qdp_gym.fitting.result import Fit
from qdp_gym.fitting.stays import DAY
from qdp_gym.problem.constraints import ServiceLevel, Target

if TYPE_CHECKING:
    import pandas as pd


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
        _estimates=measured,
        _profiles=findings.profiles,
        _held_out=recipe.held_out and partial(recipe.held_out, problem, measured),
    )
