"""The flags of `qdp-gym fit`, in groups that `replay`, `forecast` and `backtest` share, and their parsing."""

from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Option

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.options import option_defaults
from qdp_gym.cli.arguments import by_key, read_literal, read_target, split_list


def flag(metavar: str, text: str, *names: str, kind: Any = str, default: Any = None) -> Parameter:
    """Declare a flag, which `with_flags` names. One whose `kind` is a list may be repeated."""
    annotation = Annotated[kind | None, Option(*names, metavar=metavar, help=text, show_default=False)]
    return Parameter("flag", Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_flags(flags: Mapping[str, Parameter]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags after its own. It receives them by name, through its `**flags`."""

    def extend(command: Any) -> Any:
        parameters = [each for each in signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
        parameters += [each.replace(name=name) for name, each in flags.items()]
        command.__signature__ = Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return extend


# How a log with a start and an end for each stay is read.
STAY_FLAGS = {
    "start": flag(
        "COLUMN",
        "The column of the times at which stays start. Repeat the flag if the date and the time, or the year, month "
        "and day, are in separate columns. By default it is found by its heading and content.",
        kind=list[str],
    ),
    "end": flag("COLUMN", "The column of the times at which stays end, given or found as --start is.", kind=list[str]),
    "duration": flag(
        "COLUMN|LENGTH",
        "In place of --end, a column of durations such as 25.5, 0:25:30, 1h 30min or PT90M (but not months or years), "
        "or their mean, such as 4min. By default a column is looked for if the log has no ends. In an interval report "
        "it holds the mean duration, and one with 'total' in its heading is divided by the count.",
    ),
    "duration_unit": flag(
        "UNIT",
        "The unit of durations that are bare numbers: s, min, h or d. By default it is taken from an unambiguous "
        "heading, and then from --time-unit; failing both, you are asked for it.",
    ),
    "case": flag(
        "COLUMN",
        "Rows that share a value of this column are one stay, from their first start to their last end. With "
        "--station, they are a pathway through the stations. By default every row is a new arrival, and a warning "
        "names any column whose repeated values overlap or follow on in time.",
    ),
    "merge": flag(
        "",
        "Treat rows that share a start and an end as one stay. Without it, a warning says if more rows do than chance "
        "explains and no column shows them to be different customers.",
        "--merge",
        kind=bool,
        default=False,
    ),
    "time_unit": flag(
        "UNIT",
        "Read times as numbers of this unit (s, min, h or d) since the log began; 'date' says that they are dates. By "
        "default you are asked if the numbers make unlikely dates.",
    ),
    "date_order": flag(
        "ORDER",
        "The order within a date: day-first, month-first or year-first; or swapped, to undo a spreadsheet's exchange "
        "of day and month. By default it is inferred from the dates, or you are asked for it.",
    ),
    "timezone": flag("ZONE", "The site's time zone, such as Europe/London. By default times are taken as written."),
    "log_timezone": flag(
        "ZONE",
        "The time zone of times that give no UTC offset. By default it is taken from a heading such as 'Start (UTC)', "
        "and is otherwise the site's.",
    ),
    "sheet": flag("NAME", "The sheet of a workbook. By default it is the one that looks like a log."),
    "where": flag(
        "CONDITION",
        "Use only the rows that satisfy a condition, such as site=North or site!=North. The signs <, <=, > and >= "
        "compare numbers, lengths, times of day or dates, as in 'kWh>=5', 'wait<5min' or 'start>=08:00'; quote them "
        "in a shell. Empty cells fail a comparison. weekday=Mon-Fri or weekday=Sat,Sun chooses by the weekday of the "
        "start, and the other days then do not count in the rates. Repeat the flag to allow other values of a column, "
        "or to add conditions on other columns, all of which must hold.",
        kind=list[str],
    ),
    "from_date": flag("DATE", "The first day of arrivals to use, such as 2024-01-31.", "--from"),
    "to_date": flag("DATE", "The last day of arrivals to use.", "--to"),
    "max_duration": flag(
        "LENGTH",
        "Drop stays that are longer than this, such as 12h. By default a stay of over a day is dropped if it exceeds "
        "100 times the 99th percentile, or stands far apart from the rest.",
    ),
}

# How any log is read, including an interval report, a log of transfers and a log of calls.
READING_FLAGS = STAY_FLAGS | {
    "count": flag(
        "COLUMN",
        "The column of the arrivals in each row of an interval report, or 'none' if each row is one stay. By default "
        "it is found by its heading, and answered and abandoned calls are added up.",
    ),
    "duration_cv": flag(
        "NUMBER",
        "Where only a mean duration is known, make durations lognormal with this coefficient of variation (the "
        "standard deviation over the mean). By default they are exponential.",
        kind=float,
    ),
    "customer_class": flag(
        "COLUMN",
        "For capacity, the column of the customers' types, each of which gets its own arrivals and stays. By default "
        "there is one class, 'all', and a warning names any column that splits the stays sharply.",
        "--class",
    ),
    "station": flag(
        "COLUMN",
        "For capacity, the column whose values are the stations (at most 40). A warning names any with "
        "under 5 stays. By default there is one station, 'site'.",
    ),
    "wait": flag(
        "COLUMN",
        "For staffing, the column of the callers' waits or, in an interval report, of their mean wait. By default it "
        "is found by its heading.",
    ),
    "answered": flag("COLUMN", "For staffing, the column of the times of answer, in place of --wait."),
    "outcome": flag(
        "COLUMN", "For staffing, the column that says whether each caller was answered. By default it is looked for."
    ),
    "abandoned": flag(
        "VALUE",
        "For staffing, an outcome that means that the caller hung up. May be repeated. By default words such as "
        "'abandoned' are recognised; failing that, calls with no service count as abandoned.",
        kind=list[str],
    ),
    "agents": flag(
        "COLUMN",
        "For staffing, the column that says who answered, or how many were at work. By default it is looked for.",
    ),
}

# What the user states about the decision, and about the variability of demand.
PLANNING_FLAGS = {
    "model": flag(
        "MODEL",
        "The kind of problem: pricing; admission, in which the log is the urgent stream; staffing; or capacity, which "
        "is a network in continuous time without controls. By default it is pricing, or admission if you give "
        "--elective or --quotas.",
    ),
    "prices": flag("2,3,4", "The prices to choose from. By default they run from 0.5 to 2 times today's price."),
    "response": flag(
        "1.4,1,0.5",
        "The arrivals at each price, as a multiple of the log's. By default they fall linearly from 1 at today's (or "
        "the middle) price to 0 at twice that price.",
    ),
    "elective": flag(
        "MEAN",
        "The mean number of elective requests in a period, or seven means from Monday on. By default there are as "
        "many as the log has arrivals.",
    ),
    "quotas": flag("0,5,10", "The quotas to choose from. By default they run from 0 to nearly all the requests."),
    "cost": flag(
        "KIND=AMOUNT",
        "A cost, such as waiting=1.5. May be repeated. The kinds are waiting, terminal and blocking; for capacity, "
        "waiting, blocking and abandonment, which apply to every class; and for staffing, server (for one period). "
        "Costs are 0 by default, except that a server costs 1, and a blocked urgent arrival 10 (an elective earns 1).",
        kind=list[str],
    ),
    "service_level": flag(
        "COUNT:PROBABILITY",
        "A chance constraint: 380:0.05 requires P(count > 380) to be at most 0.05. May be repeated.",
        kind=list[str],
    ),
    "target": flag(
        "KEY=VALUE,...",
        "A target on waits or losses, with the keys of a problem file, such as blocked=1% or answered=80%,within=20s "
        "(80/20 for short). May be repeated. By default there is none, except that staffing requires 80/20 in every "
        "period.",
        kind=list[str],
    ),
    "levels": flag(
        "N",
        "Estimate this many random levels of demand, which model busy and quiet spells; 1 makes all days alike. By "
        "default there are none, except that for capacity their number is chosen by cross-validation.",
        kind=int,
    ),
    "overdispersed": flag(
        "",
        "Make arrivals negative binomial, with the log's variance. By default they are Poisson.",
        "--overdispersed",
        kind=bool,
        default=False,
    ),
}


def fit_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `qdp.fit` that the values of these flags stand for."""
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
