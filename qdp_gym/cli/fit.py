"""The command `qdp-gym fit`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import write_text
from qdp_gym.cli.arguments import check_outputs
from qdp_gym.cli.fit_flags import PLANNING_FLAGS, READING_FLAGS, fit_keywords, flag, with_flags
from qdp_gym.cli.flags import AsJson, MaxMemory, Report
from qdp_gym.cli.output import BAD_INPUT, print_json, print_note, print_result, print_warning, summary_stream

_OWN_FLAGS = {
    "hold_out": flag(
        "25%|4w", "Leave out the last days, given as a share or a length, so that decisions are checked on them."
    ),
    "period": flag(
        "LENGTH",
        "The length of a period, such as 5min. By default it is about a fifth of the mean stay, or a day if the log "
        "has only dates. For capacity it is only the span within which arrival rates are constant: by default an "
        "hour, or 30 or 15 minutes if stays are under an hour and the log supports that. For staffing it is 30 "
        "minutes by default. Both of those take an interval report's own interval.",
    ),
    "cycle": flag(
        "day|week|none",
        "How arrival rates repeat; none gives one constant rate. By default it is day for periods under a day, and "
        "none for longer periods or a very short log. For capacity it is chosen by cross-validation.",
    ),
    "resolution": flag(
        "LENGTH",
        "Periods within this span of a cycle share an arrival rate. By default it is an hour, or an interval report's "
        "own interval.",
    ),
    "servers": flag(
        "N|icu=9,ward=20",
        "The number of servers, at every station or at those named. By default it is the number of values in a "
        "column such as Charger, if each serves one customer at a time, and otherwise the log's peak occupancy, "
        "counting stays that began before --from.",
    ),
    "buffer": flag(
        "N", "The number of waiting places at every station. By default there are none.", kind=int, default=0
    ),
    "horizon": flag(
        "28|4w",
        "Plan for this many periods, or this length of time, without repeating. By default the horizon is one cycle "
        "that repeats. Without a cycle it is a day (or a very short log's length) or 28 periods, whichever is longer.",
    ),
    "start_count": flag(
        "N",
        "Plan from this many customers present, without repeating. By default a plan that does not repeat starts "
        "with the log's open stays or, if there are none, with its mean occupancy at midnight.",
        kind=int,
    ),
    "patience": flag(
        "LENGTH",
        "For staffing, the mean of an exponential patience, such as 3min. By default patience is estimated from the "
        "log; if it cannot be, nobody hangs up.",
    ),
    "shrinkage": flag(
        "20%",
        "For staffing, the share of those at work who are not serving. The fit prints an estimate, but applies none "
        "unless you give this flag.",
    ),
    "shift": flag(
        "LENGTH",
        "For staffing, the length of a shift, such as 8h. May be repeated. By default there are no shifts, and people "
        "are hired one period at a time.",
        kind=list[str],
    ),
}


@with_flags(READING_FLAGS | PLANNING_FLAGS | _OWN_FLAGS)
def fit_command(
    log: Annotated[
        Path,
        Argument(
            metavar="LOG",
            help="A log of stays, an event log or an interval report, as CSV, TSV, JSON, Parquet or xlsx. It may be "
            "compressed.",
        ),
    ],
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Write the problem file.")] = None,
    save_today: Annotated[
        Path | None,
        Option(
            metavar="FILE.csv",
            help="For staffing, write the log's own staffing as a plan, for evaluate, replay or solve --today.",
        ),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
    **flags: Any,
) -> None:
    """Turn a log into a problem file.

    It estimates the arrival rates and the distribution of durations, and checks the model against the log. What a log
    cannot show, such as the response to prices, comes from the flags. Each default that stands in for one is printed,
    and is marked ASSUMED in the file. This command needs the logs extra.
    """
    from qdp_gym.cli.saving import save_policy, save_with_fallback

    check_outputs([out, save_today, report], [log])
    fitted = qdp.fit(log, **fit_keywords(flags))
    if save_today and fitted.today is None:
        reason = "this needs --model staffing, and a log that shows its agents; name their column with --agents"
        raise ProblemError(reason, "--save-today")
    with summary_stream(out, save_today, report):
        if as_json:
            print_json(fitted.to_dict())
        else:
            print_result(str(fitted))
    for warning in fitted.warnings:
        print_warning(warning)
    saved = save_with_fallback(fitted.save, out) if out else True
    print_note("check what the file marks as ASSUMED" if out else "to write the problem, add --out FILE.toml")
    if save_today:
        saved &= save_policy(fitted.today, fitted.problem, save_today)
    if report:
        from qdp_gym.report.pages.fit import fit_report

        saved &= save_with_fallback(partial(write_text, text=fit_report(fitted, log.name)), report)
    if not saved:
        raise Exit(BAD_INPUT)
