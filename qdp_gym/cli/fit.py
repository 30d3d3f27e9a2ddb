"""The command `qdp-gym fit`."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.files import write_text
from qdp_gym._support.options import option_defaults
from qdp_gym.cli.arguments import by_key, check_outputs, read_literal, read_target, split_list
from qdp_gym.cli.flags import AsJson, MaxMemory, Report
from qdp_gym.cli.output import BAD_INPUT, print_json, print_note, print_result, print_warning, summary_stream


def _flag(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


def fit_command(
    log: Annotated[
        Path, Argument(metavar="LOG", help="Stays, events or an interval report: CSV, TSV, JSON, Parquet or xlsx.")
    ],
    out: Annotated[Path | None, _flag("FILE.toml", "Write the problem file.")] = None,
    start: Annotated[list[str] | None, _flag("COLUMN", "When a stay starts; twice for a date and a time.")] = None,
    end: Annotated[list[str] | None, _flag("COLUMN", "When it ends; twice for a date and a time.")] = None,
    duration: Annotated[str | None, _flag("COLUMN|4min", "How long it lasts, in place of --end; or the mean.")] = None,
    duration_unit: Annotated[str | None, _flag("UNIT", "s, min, h or d, if that column's heading names none.")] = None,
    duration_cv: Annotated[
        float | None, _flag("1.2", "Their coefficient of variation, if only a mean is known.")
    ] = None,
    count: Annotated[str | None, _flag("COLUMN", "How many arrive in each row of an interval report.")] = None,
    case: Annotated[str | None, _flag("COLUMN", "Rows that share this value are one stay.")] = None,
    merge: Annotated[bool, Option("--merge", help="Rows that share a start and an end are one stay.")] = False,
    customer_class: Annotated[
        str | None, _flag("COLUMN", "Capacity: each customer's type, which gets its own class.", "--class")
    ] = None,
    station: Annotated[str | None, _flag("COLUMN", "Capacity: each row's station; with --case, a pathway.")] = None,
    time_unit: Annotated[str | None, _flag("UNIT", "s, min, h or d, if times count from the log's beginning.")] = None,
    date_order: Annotated[str | None, _flag("ORDER", "day-first, month-first, year-first or swapped.")] = None,
    timezone: Annotated[str | None, _flag("ZONE", "The site's time zone, such as Europe/London.")] = None,
    log_timezone: Annotated[str | None, _flag("ZONE", "The zone that the log is written in, if another.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    where: Annotated[
        list[str] | None, _flag("COLUMN=VALUE", "Use only such rows; also !=, <, >=, or weekday=Mon-Fri.")
    ] = None,
    from_date: Annotated[str | None, _flag("2024-01-01", "The first day of arrivals to use.", "--from")] = None,
    to_date: Annotated[str | None, _flag("2024-03-31", "The last day of arrivals to use.", "--to")] = None,
    hold_out: Annotated[str | None, _flag("25%|4w", "Leave out the last days, to check decisions on.")] = None,
    max_duration: Annotated[str | None, _flag("12h", "Drop longer stays.")] = None,
    period: Annotated[str | None, _flag("5min", "The length of a period; by default, about a fifth of a stay.")] = None,
    cycle: Annotated[str | None, _flag("day|week|none", "How arrival rates repeat.")] = None,
    resolution: Annotated[str | None, _flag("1h", "Periods within this span of a cycle share a rate.")] = None,
    overdispersed: Annotated[bool, Option("--overdispersed", help="Make arrivals negative binomial.")] = False,
    levels: Annotated[int | None, _flag("N", "Measure this many levels of demand, for busy and quiet spells.")] = None,
    servers: Annotated[
        str | None, _flag("N|icu=9,ward=20", "By default, those that the log names, or its peak.")
    ] = None,
    buffer: Annotated[int, _flag("N", "Waiting places; by default, none.")] = 0,
    horizon: Annotated[str | None, _flag("28|4w", "Plan this many periods, or this long, without repeating.")] = None,
    start_count: Annotated[int | None, _flag("N", "Plan from this many present, without repeating.")] = None,
    model: Annotated[str | None, _flag("MODEL", "pricing, admission, staffing or capacity.")] = None,
    prices: Annotated[str | None, _flag("2,3,4", "The prices to choose from.")] = None,
    response: Annotated[str | None, _flag("1.4,1,0.5", "Arrivals at each price, as a multiple of the log's.")] = None,
    elective: Annotated[str | None, _flag("MEAN", "Elective requests a period; or seven, from Monday.")] = None,
    quotas: Annotated[str | None, _flag("0,5,10", "The quotas to choose from.")] = None,
    cost: Annotated[list[str] | None, _flag("KIND=AMOUNT", "A waiting, terminal, blocking or server cost.")] = None,
    service_level: Annotated[list[str] | None, _flag("380:0.05", "Require P(count > 380) to be at most 0.05.")] = None,
    target: Annotated[list[str] | None, _flag("answered=80%,within=20s", "A target on waits or losses.")] = None,
    wait: Annotated[str | None, _flag("COLUMN", "Staffing: how long each caller waited, or the mean wait.")] = None,
    answered: Annotated[str | None, _flag("COLUMN", "Staffing: when each was answered, in place of --wait.")] = None,
    outcome: Annotated[str | None, _flag("COLUMN", "Staffing: whether each was answered or hung up.")] = None,
    abandoned: Annotated[list[str] | None, _flag("VALUE", "Staffing: an outcome that means hung up.")] = None,
    agents: Annotated[str | None, _flag("COLUMN", "Staffing: who answered, or how many were at work.")] = None,
    patience: Annotated[str | None, _flag("3min", "Staffing: the mean patience, in place of the log's.")] = None,
    shrinkage: Annotated[str | None, _flag("20%", "Staffing: the share of those at work who are not serving.")] = None,
    shift: Annotated[list[str] | None, _flag("8h", "Staffing: the length of a shift; may be repeated.")] = None,
    save_today: Annotated[Path | None, _flag("FILE.csv", "Staffing: write the log's own staffing as a plan.")] = None,
    report: Report = None,
    as_json: AsJson = False,
    max_memory: MaxMemory = None,
) -> None:
    """Turn a log into a problem file."""
    flags = dict(locals())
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


def with_fit_flags(names: Collection[str]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these parameters of `fit_command` too. It receives them through its `**flags`."""

    def extend(command: Any) -> Any:
        own = [each for each in signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
        borrowed = [each for name, each in signature(fit_command).parameters.items() if name in names]
        command.__signature__ = Signature(own + borrowed)
        command.__annotations__ = {each.name: each.annotation for each in own + borrowed}
        return command

    return extend


def fit_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `qdp.fit` that the values of this command's parameters stand for."""
    keywords = {name: value for name, value in flags.items() if name in option_defaults(qdp.fit)}
    for name in ("prices", "response", "elective", "quotas"):
        if flags.get(name) is not None:
            keywords[name] = read_numbers(flags[name], f"--{name}")
    if isinstance(flags.get("servers"), str):
        keywords["servers"] = read_servers(flags["servers"])
    if flags.get("shrinkage") is not None:
        keywords["shrinkage"] = _number(flags["shrinkage"], "--shrinkage")
    pairs = (_split_pair(text, "=", "KIND=AMOUNT, such as waiting=1.5", "--cost") for text in flags.get("cost") or ())
    return keywords | {
        "costs": {kind: _number(amount, "--cost") for kind, amount in by_key(pairs, "--cost").items()},
        "service_levels": [_service_level(text) for text in flags.get("service_level") or ()],
        "targets": [read_target(text) for text in flags.get("target") or ()],
        "shifts": flags.get("shift"),
    }


def _split_pair(text: str, separator: str, expected: str, flag: str) -> tuple[str, str]:
    first, found, second = text.partition(separator)
    if not (found and first.strip()):
        raise ProblemError(f"expected {expected}, got {text!r}", flag)
    return first.strip(), second.strip()


def _number(text: str, flag: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ProblemError(f"expected a number such as 1.5, got {text!r}", flag) from None


def read_numbers(text: str, flag: str) -> list[Any]:
    """Parse a list of numbers with commas between them. An error names the flag."""
    return [_number(item, flag) for item in split_list(text)]


def read_servers(text: str) -> int | dict[str, int]:
    """Parse a number of servers, or one for each of some stations."""

    def count(number: str) -> int:
        return require_whole("--servers", read_literal(number.strip()), 1)

    if "=" not in text:
        return count(text)
    pairs = (_split_pair(item, "=", "STATION=NUMBER, such as icu=14", "--servers") for item in split_list(text))
    return {name: count(number) for name, number in by_key(pairs, "--servers").items()}


def _service_level(text: str) -> dict[str, float]:
    parts = _split_pair(text, ":", "COUNT:PROBABILITY, such as 380:0.05", "--service-level")
    return {key: _number(part, "--service-level") for key, part in zip(("above", "probability"), parts, strict=True)}
