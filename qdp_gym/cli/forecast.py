"""The commands `qdp-gym forecast` and `qdp-gym backtest`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli.arguments import check_outputs
from qdp_gym.cli.fit import fit_keywords, with_fit_flags
from qdp_gym.cli.flags import AsJson, MaxMemory, Report
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_warning, summary_stream

_READING = "start end duration duration_unit case merge time_unit date_order timezone log_timezone sheet where"
_READING += " from_date to_date max_duration period cycle buffer"
_PLANNING = "model prices response elective quotas cost service_level target levels overdispersed"

_option = partial(Option, show_default=False)
_Log = Annotated[Path, Argument(metavar="LOG", help="A log of stays, in which the open ones have no end.")]
_Horizon = Annotated[str | None, _option(metavar="14d", help="How far ahead, as a length or a number of periods.")]
_Servers = Annotated[int | None, _option(metavar="N", help="How many can be served at once; by default, no limit.")]


@with_fit_flags(f"{_READING} {_PLANNING}".split())
def forecast_command(
    log: _Log,
    at: Annotated[
        str | None, _option(metavar="TIME", help="Forecast from then, and ignore what follows; by default, the end.")
    ] = None,
    horizon: _Horizon = None,
    servers: _Servers = None,
    out: Annotated[Path | None, _option(metavar="FILE.toml", help="Write the problem to solve from now.")] = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
    **flags: Any,
) -> None:
    """Forecast occupancy from a log's open stays."""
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


@with_fit_flags(_READING.split())
def backtest_command(
    log: _Log,
    horizon: _Horizon = None,
    first: Annotated[str | None, _option(metavar="TIME", help="The time of the first forecast.")] = None,
    last: Annotated[str | None, _option(metavar="TIME", help="The latest time for a forecast.")] = None,
    every: Annotated[
        str | None, _option(metavar="3d", help="The time between forecasts; by default, up to 70 are made.")
    ] = None,
    servers: _Servers = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
    **flags: Any,
) -> None:
    """Repeat the forecast from past dates, and measure its error."""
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
