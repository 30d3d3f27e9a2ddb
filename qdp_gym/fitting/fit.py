"""From a log to a problem."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike
from qdp_gym._support.options import option_defaults
from qdp_gym.families.station.problem import Costs
from qdp_gym.fitting.conditions import as_conditions, as_texts
from qdp_gym.fitting.options import GivenFlags, ModelOptions, ReadOptions, as_seconds, as_text, as_window, as_zone
from qdp_gym.fitting.result import Fit
from qdp_gym.fitting.units import DAY
from qdp_gym.problem.constraints import ServiceLevel, Target
from qdp_gym.problem.words import Notes

if TYPE_CHECKING:
    import pandas as pd

_LOGS_EXTRA = ("pandas", "pyarrow", "dateutil", "python_calamine", "openpyxl", "xopen")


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
    customer_class: str | None = None,
    station: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_timezone: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    from_date: date | str | None = None,
    to_date: date | str | None = None,
    hold_out: float | str | None = None,
    max_duration: str | None = None,
    period: str | None = None,
    cycle: str | None = None,
    resolution: str | None = None,
    overdispersed: bool = False,
    levels: int | None = None,
    servers: int | Mapping[str, int] | None = None,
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
    shrinkage: float | None = None,
    shifts: str | Sequence[str] | None = None,
) -> Fit:
    """Estimate arrival rates and durations from a log of stays, an event log or an interval report.

    Each keyword is a flag of `qdp-gym fit`, whose help gives the forms that it accepts and what happens if it is left
    out. Errors name the flags. `from_date`, `to_date` and `customer_class` are `--from`, `--to` and `--class`, and
    `costs`, `service_levels`, `targets` and `shifts` are singular there. Lengths of time are text such as "5min".

    Args:
        log: A DataFrame, or the path of a CSV, TSV, JSON, Parquet or xlsx file, which may be compressed.
        start: The column of the times at which stays start, or a list of the columns that hold a date's parts and the
            time.
        end: The column or columns of the times at which they end.
        duration: A column of durations in place of `end`, or their mean.
        duration_unit: The unit of bare numbers in that column.
        duration_cv: The coefficient of variation of lognormal durations, where only a mean is known.
        count: The column of the arrivals in each row of an interval report.
        case: A column whose equal values mark the rows of one stay.
        merge: Whether rows that share a start and an end are one stay.
        customer_class: For capacity, the column of the customers' types, each of which gets its own arrivals and stays.
        station: For capacity, the column of the stations. With `case`, a case's rows give the routing between them.
        time_unit: The unit of times that count from the log's beginning.
        date_order: "day-first", "month-first", "year-first", or "swapped" to undo a spreadsheet's swap.
        timezone: The site's time zone.
        log_timezone: The zone in which the log is written, if it is another.
        sheet: The sheet of a workbook.
        where: The rows to use: conditions such as "kWh>=5", or a mapping such as
            `{"site": ["North", "East"], "kWh >=": 5}`.
        from_date: The first day of arrivals to use.
        to_date: The last day of arrivals to use.
        hold_out: The last days to leave out, on which decisions are then checked: a share such as 0.25, or a length.
        max_duration: The length above which stays are dropped.
        period: The length of a period.
        cycle: How arrival rates repeat: "day", "week" or "none".
        resolution: The span of a cycle within which periods share an arrival rate.
        overdispersed: Whether arrivals are negative binomial, and not Poisson.
        levels: The number of random levels of demand to estimate, which model busy and quiet spells.
        servers: The servers of a station. With `station`, they may be given by name, as {"icu": 14, "ward": 22}.
        buffer: The number of waiting places at each station.
        horizon: The periods, or the length, of a plan that does not repeat.
        start_count: How many are present when such a plan begins.
        model: "pricing", "admission", "staffing", or "capacity" for a network in continuous time without prices.
        prices: For pricing, the prices to choose from.
        response: The arrivals at each price, as a multiple of the log's.
        elective: For admission, the mean elective requests in a period; or seven means, from Monday on.
        quotas: The quotas to choose from.
        costs: The problem's costs, such as {"waiting": 1.5}.
        service_levels: A station's chance constraints on its count.
        targets: Constraints on waits or losses.
        wait: For staffing, the column of the waits.
        answered: The column of the times of answer, in place of `wait`.
        outcome: The column that says whether each caller was answered.
        abandoned: The values of that column that mean that the caller hung up.
        agents: The column that says who answered, or how many were at work.
        patience: The mean of an exponential patience, in place of the log's.
        shrinkage: The share of those at work who are not serving.
        shifts: The lengths of shifts.

    Returns:
        A `Fit`, which holds the problem, an account of the log's rows, and warnings.

    Raises:
        ProblemError: The log cannot be read in exactly one way, or an option is invalid.
        TooLargeError: The fit would exceed the memory limit.
    """
    arguments = dict(locals())
    return _run(arguments.pop("log"), arguments)


def fit_options(keywords: Mapping[str, Any]) -> tuple[ReadOptions, ModelOptions]:
    """Check some keywords of `fit`. The others take their defaults."""
    defaults = option_defaults(fit)
    for name in keywords:
        if name not in defaults:
            raise unknown("keyword", name, defaults)
    values = SimpleNamespace(**defaults | dict(keywords))
    given = GivenFlags.of(vars(values))
    if missing := [name for name in _LOGS_EXTRA if find_spec(name) is None]:
        raise ProblemError(f"reading logs needs {', '.join(missing)}: pip install 'qdp-gym[logs]'")
    read_options = ReadOptions(
        start=as_texts(values.start),
        end=as_texts(values.end),
        duration=as_text(values.duration),
        duration_unit=values.duration_unit,
        duration_cv=values.duration_cv,
        count=as_text(values.count),
        case=as_text(values.case),
        merge=values.merge,
        customer_class=as_text(values.customer_class),
        station=as_text(values.station),
        wait=as_text(values.wait),
        answered=as_text(values.answered),
        outcome=as_text(values.outcome),
        abandoned=as_texts(values.abandoned),
        agents=as_text(values.agents),
        time_unit=values.time_unit,
        where=as_conditions(values.where),
        window=as_window(values.from_date, values.to_date),
        max_duration=None if values.max_duration is None else as_seconds(values.max_duration, "--max-duration"),
        date_order=values.date_order,
        timezone=as_zone(values.timezone, "--timezone"),
        log_timezone=as_zone(values.log_timezone, "--log-timezone"),
        sheet=values.sheet,
        given=given,
    )
    model_options = ModelOptions(
        model=values.model or ("pricing" if values.elective is None and values.quotas is None else "admission"),
        period=None if values.period is None else as_seconds(values.period, "--period"),
        cycle=values.cycle,
        resolution=as_seconds(values.resolution, "--resolution") if values.resolution else None,
        overdispersed=values.overdispersed,
        levels=values.levels,
        servers=None if isinstance(values.servers, Mapping) else values.servers,
        station_servers=values.servers if isinstance(values.servers, Mapping) else {},
        buffer=values.buffer,
        horizon=values.horizon,
        start_count=values.start_count,
        duration_cv=values.duration_cv,
        prices=values.prices,
        response=values.response,
        elective=values.elective,
        quotas=values.quotas,
        costs=values.costs,
        service_levels=values.service_levels,
        targets=values.targets,
        patience=None if values.patience is None else as_seconds(values.patience, "--patience"),
        shrinkage=values.shrinkage,
        shifts=as_texts(values.shifts),
        given=given,
    )
    return read_options, model_options


def _run(log: "PathLike | pd.DataFrame", keywords: Mapping[str, Any]) -> Fit:
    read_options, model_options = fit_options(keywords)
    # These modules need the logs extra.
    from qdp_gym.fitting.advice import advise
    from qdp_gym.fitting.models import stages_for
    from qdp_gym.fitting.pipeline import fit_model, parse_log
    from qdp_gym.fitting.reading.files.formats import read_table
    from qdp_gym.fitting.remembering import source_of, without_last_days

    stages = stages_for(model_options)
    path = Path(log) if isinstance(log, str | os.PathLike) else None
    with naming(path) if path else nullcontext():
        parsed = parse_log(read_table(log, read_options), read_options, model_options)
        if keywords["hold_out"] is not None:
            parsed = without_last_days(parsed, model_options, keywords["hold_out"])
    fitted = fit_model(parsed, model_options)
    with naming(path) if path else nullcontext():
        warnings = advise(fitted)

    account = parsed.account
    estimates = fitted.estimates
    draft = fitted.draft
    source = source_of(path, parsed, keywords)
    notes = Notes(
        assumptions=draft.assumptions_in_words, warnings=warnings.model, placeholders=list(draft.assumed), log=source
    )
    problem = fitted.problem.replace(notes=notes)
    if source.held_out_from:
        account.notes.append(f"The days from {source.held_out_from} on were held out, to check decisions on.")
    selection = "".join(f", where {condition}" for condition in read_options.where)
    level_notes = [str(estimates.levels)] if estimates.levels else []
    return Fit(
        problem=problem,
        columns=account.columns,
        excluded=account.excluded,
        used=account.used,
        dropped=account.dropped,
        censored=int(parsed.log.stays.open.sum()),
        arrivals=len(parsed.log.stays),
        days=float(np.diff(estimates.windows).sum() / DAY),
        mean_duration=draft.mean_duration,
        dispersion=estimates.arrivals.dispersion,
        checks=fitted.check.figures,
        assumed=draft.assumed,
        today=fitted.check.today,
        shrinkage=fitted.check.shrinkage,
        warnings=(*warnings.reading, *account.warnings, *warnings.model),
        _comments=draft.comments | {"": f"Fitted from {path.name if path else 'a DataFrame'}{selection}."},
        _unit=account.unit,
        _notes=account.notes + level_notes + draft.notes,
        _estimates=estimates,
        _profiles=fitted.check.profiles,
        _profile_subject=fitted.check.profile_subject,
        _held_out=partial(stages.held_out, problem, estimates, model_options) if stages.held_out else None,
    )
