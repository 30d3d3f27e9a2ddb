"""The declarations of the arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qdp_gym._support.memory import set_max_memory
from qdp_gym.cli.arguments import read_literal


def _limit_memory(gigabytes: float | None) -> float | None:
    if gigabytes is not None:
        set_max_memory(gigabytes)
    return gigabytes


def _episodes(text: str) -> int:
    from qdp_gym.harness.evaluate import checked_episodes

    return checked_episodes(read_literal(text))


ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="A problem file, or the name of a problem that 'qdp-gym list' shows.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Seed = Annotated[int, Option(metavar="S", min=0, help="The seed of the random numbers.")]
Episodes = Annotated[
    int | None,
    Option(
        metavar="N",
        parser=_episodes,
        help="The number of episodes on which each policy is scored, such as 1e6. By default it is 100,000 in "
        "evaluate and compare, 20,000 in benchmark, and fewer in a quick check, in a study of many variants, "
        "or for a large or overloaded network.",
    ),
]
Workers = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        help="The number of threads; by default, one for each core. The result does not depend on it.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Simulate on the Dask cluster whose scheduler is at tcp://HOST:PORT. This needs the cluster extra, "
        "and qdp-gym on every worker.",
    ),
]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report, as one self-contained HTML page.")]
# This takes effect as it is parsed, so a command only has to declare it.
MaxMemory = Annotated[
    float | None,
    Option(
        metavar="GB",
        callback=_limit_memory,
        help="Refuse work that is estimated to need more memory than this; by default, 4 GB.",
    ),
]
Information = Annotated[
    str | None,
    Option(
        metavar="KIND",
        help="What the policy observes, for each method that offers the choice: remaining service times, elapsed "
        "service times, or only the count of customers. Give remaining, elapsed or count.",
    ),
]
CountBlocks = Annotated[
    str | None,
    Option(
        metavar="0,11,16",
        help="Restrict the policy to one action for each block of counts. List the first count of each block; 0 "
        "alone makes the policy ignore the count.",
    ),
]
PeriodBlocks = Annotated[
    str | None,
    Option(
        metavar="00:00,07:00",
        help="Restrict the policy to one action for each block of periods. List where each block starts, as a "
        "period's number or, with a clock, as a time, a weekday or a date; 0 alone makes the policy ignore "
        "the time. A block lasts until the next begins, past midnight if need be, and a time of day recurs "
        "every day. Over more than a week, a weekday means only the next such day, unless you give --repeat "
        "week.",
    ),
]
Repeat = Annotated[
    str | None,
    Option(
        metavar="CYCLE",
        help="Restrict the policy to repeat its actions in every cycle: day, week or a number of periods. Without "
        "--period-blocks, each period of the cycle has its own action.",
    ),
]
Actions = Annotated[
    str | None,
    Option(
        metavar="1,3,5",
        help="Restrict the policy to these actions, which are positions in the list of prices or quotas, from 0.",
    ),
]
MethodName = Annotated[
    str, Option(metavar="NAME", help="The method that finds the policy, from those that 'qdp-gym list' shows.")
]
MethodOptions = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="An option of the method. The value is read as JSON or TOML (1e3, true, [1, 2], or just 1,2), and "
        "otherwise as text. May be repeated.",
    ),
]
Targets = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE,...",
        help="Add a target to the problem's own, with the keys of a problem file: blocked=1%,over=horizon or "
        "mean_wait=2min or answered=80%,within=20s (80/20 for short). In a network, add station=NAME or "
        "class=NAME. May be repeated.",
    ),
]
Changes = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=SETTING",
        help="Change the problem first, with a key and a setting as in what-if, such as demand.base=+20% or "
        "class.planned.arrivals=+20%. May be repeated.",
    ),
]
HeldPolicy = Annotated[
    str | None,
    Option(
        metavar="POLICY",
        help="Use this policy in every variant of the problem: a flat price or quota, a tariff, a value for each "
        "control of a network, or a policy file. A table treats counts beyond its own as its last. By "
        "default, size solves each size, and what-if uses the policy that it finds for the problem as it is.",
    ),
]
OptionsByMethod = Annotated[
    list[str] | None,
    Option(
        metavar="METHOD.KEY=VALUE", help="An option of one method, such as q-learning.episodes=1e5. May be repeated."
    ),
]
Today = Annotated[
    str | None,
    Option(
        metavar="POLICY",
        help="Show the gain over this policy, on common random numbers: a flat price or quota, a tariff or a "
        "policy file. By default, the gain of a restricted policy, or that in a report, is over the best flat "
        "price or quota that --actions allows.",
    ),
]
