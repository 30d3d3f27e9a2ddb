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


ProblemName = Annotated[str, Argument(metavar="PROBLEM", help="A problem file, or a name from qdp-gym list.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(metavar="S", min=0, help="Seed of the random numbers.")]
Episodes = Annotated[int | None, Option(metavar="N", parser=_episodes, help="Episodes to simulate, such as 1e6.")]
Workers = Annotated[int | None, Option(metavar="N", min=1, help="Threads to use; by default, one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Simulate on the Dask cluster of this scheduler.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report: one self-contained page.")]
# This takes effect as it is parsed, so a command only has to declare it.
MaxMemory = Annotated[
    float | None, Option(metavar="GB", callback=_limit_memory, help="Refuse work that needs more; by default, 4.")
]
Information = Annotated[
    str | None, Option(metavar="KIND", help="What a method that has the choice may see: remaining, elapsed or count.")
]
CountBlocks = Annotated[
    str | None, Option(metavar="0,11,16", help="One action to each block of counts; list where the blocks start.")
]
PeriodBlocks = Annotated[
    str | None,
    Option(
        metavar="00:00,07:00", help="One action to each block of periods; list their first periods, times or dates."
    ),
]
Repeat = Annotated[
    str | None, Option(metavar="CYCLE", help="Repeat the same actions every day, week or number of periods.")
]
Actions = Annotated[str | None, Option(metavar="1,3,5", help="Use only these actions, numbered from 0.")]
MethodName = Annotated[str, Option(metavar="NAME", help="A method from qdp-gym list.")]
MethodOptions = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help="An option of the method. May be repeated.")
]
Targets = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE,...", help="A further target, such as blocked=1%,over=horizon,class=NAME. May be repeated."
    ),
]
Changes = Annotated[
    list[str] | None,
    Option(metavar="KEY=SETTING", help="Change the problem first, as in class.planned.arrivals=+20%. May be repeated."),
]
HeldPolicy = Annotated[
    str | None, Option(metavar="POLICY", help="The policy to use throughout: a flat price, a tariff or a policy file.")
]
Today = Annotated[
    str | None, Option(metavar="POLICY", help="Show the gain over this: a flat price, a tariff or a policy file.")
]
