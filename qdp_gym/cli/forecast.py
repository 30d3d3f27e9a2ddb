"""The commands `qdp-gym forecast` and `qdp-gym backtest`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli.arguments import check_outputs
from qdp_gym.cli.fit_flags import PLANNING_FLAGS, STAY_FLAGS, fit_keywords, flag, with_flags
from qdp_gym.cli.flags import AsJson, MaxMemory, Report
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_warning, summary_stream

_FORECAST_FLAGS = STAY_FLAGS | {
    "period": flag(
        "LENGTH",
        "The spacing of the forecast's times, such as 1h. By default it is a day in a log of whole days, and "
        "otherwise about a fifth of the mean stay.",
    ),
    "cycle": flag("day|week|none", "The longest pattern to look for, in arrivals and in stays; by default, week."),
    "buffer": flag("N", "With --servers, the number of waiting places; by default, none.", kind=int, default=0),
}

_option = partial(Option, show_default=False)
_Log = Annotated[
    Path, Argument(metavar="LOG", help="A log of stays, as for fit, in which those still open have an empty end.")
]
_Horizon = Annotated[
    str | None,
    _option(
        metavar="14d",
        help="How far ahead to forecast, as a length or a number of periods. By default it is a day or 28 periods, "
        "whichever is longer.",
    ),
]
_Servers = Annotated[
    int | None,
    _option(metavar="N", help="The number of servers. Whoever finds no place is lost. By default there is no limit."),
]


@with_flags(_FORECAST_FLAGS | PLANNING_FLAGS)
def forecast_command(
    log: _Log,
    at: Annotated[
        str | None,
        _option(
            metavar="TIME",
            help="The time of the forecast, such as '2024-06-30 14:00'; everything after it is ignored. In a log of "
            "whole days it means the end of that day, and in a log without dates it is a length. By default it is "
            "the end of the log.",
        ),
    ] = None,
    horizon: _Horizon = None,
    servers: _Servers = None,
    out: Annotated[
        Path | None,
        _option(
            metavar="FILE.toml", help="Write the problem that is to be solved from now on. This needs prices or quotas."
        ),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
    **flags: Any,
) -> None:
    """Forecast occupancy from a log's open stays.

    The forecast is for one station, with its classes pooled; choose a station or a class with --where. With --prices,
    --elective, --quotas, or --model pricing or admission, it also solves the problem from now on and gives the action
    to take. The forecast's error then becomes three levels of demand, unless you give --levels. If no policy meets the
    constraints, the forecast is still printed, and the exit status is 3.
    """
    from qdp_gym.cli.saving import save_report, save_with_fallback
    from qdp_gym.fitting.forecasting.result import NO_CONTROL

    check_outputs([out, report], [log])
    result = qdp.forecast(log, at=at, horizon=horizon, servers=servers, **fit_keywords(flags))
    if out and result.problem is None:
        raise ProblemError(NO_CONTROL, "--out")
    _show(result, as_json, out, report)
    saved = save_with_fallback(result.problem.save, out) if out and result.problem else True
    if not save_report(report, f"Forecast from {log.name}", result) or not saved:
        raise Exit(BAD_INPUT)
    _ = result.action  # this raises if no policy meets the constraints, which sets the exit status


@with_flags(_FORECAST_FLAGS)
def backtest_command(
    log: _Log,
    horizon: _Horizon = None,
    first: Annotated[
        str | None,
        _option(
            metavar="TIME",
            help="The time of the first forecast. By default it comes after a fifth of the arrivals, a week and a "
            "horizon.",
        ),
    ] = None,
    last: Annotated[
        str | None,
        _option(
            metavar="TIME",
            help="The latest time for a forecast. By default it is one horizon before the end of the log.",
        ),
    ] = None,
    every: Annotated[
        str | None,
        _option(
            metavar="3d", help="The time between forecasts. By default up to 70 are made, at varied times of the week."
        ),
    ] = None,
    servers: _Servers = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
    **flags: Any,
) -> None:
    """Repeat the forecast from past dates, and measure its error.

    Each forecast sees only what came before it. Its error is shown beside those of two simple rules: the same as today,
    and the same as last week. A log with room for fewer than five forecasts is refused.
    """
    from qdp_gym.cli.saving import save_report

    check_outputs([report], [log])
    keywords = fit_keywords(flags)
    result = qdp.backtest(log, horizon=horizon, first=first, last=last, every=every, servers=servers, **keywords)
    _show(result, as_json, report)
    if not save_report(report, f"Backtest on {log.name}", result):
        raise Exit(BAD_INPUT)


def _show(result: "qdp.Forecast | qdp.Backtest", as_json: bool, *outputs: Path | None) -> None:
    with summary_stream(*outputs):
        if as_json:
            print_json(result.to_dict())
        else:
            print_result(str(result))
    for warning in result.warnings:
        print_warning(warning)
