"""qdp-gym size"""

import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from qdp_gym._support.errors import ProblemError
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.output import (
    BAD_INPUT,
    CONSTRAINT_VIOLATED,
    print_error,
    print_json,
    print_result,
    print_table,
    print_warning,
    summary_stream,
)


def size_command(
    source: flags.ProblemName,
    key: Annotated[str, typer.Argument(metavar="[KEY]", help="What to size: servers or buffer.")] = "servers",
    target: flags.Targets = None,
    cost: Annotated[
        str | None, typer.Option(metavar="20/day", help="The cost of each: find the most profitable number.")
    ] = None,
    policy: flags.HeldPolicy = None,
    sizes: Annotated[str | None, typer.Option(metavar="3-8,10", help="Try just these, in place of a search.")] = None,
    method: flags.MethodName = "qdp",
    option: flags.MethodOptions = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    by: Annotated[str | None, typer.Option(metavar="WAY", help="As for evaluate.")] = None,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the policy that goes with the answer.")] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Find how many servers or waiting places are needed. The exit status is 3 if no number is enough."""
    from qdp_gym.cli.saving import save_policy
    from qdp_gym.cli.showing import save_report
    from qdp_gym.harness.studies.size import size
    from qdp_gym.report.text import scenarios as studies
    from qdp_gym.report.text import wording
    from qdp_gym.report.text.tariff import tariff_rows

    problem = arguments.read_problem(source, target)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    held = None if policy is None else arguments.read_policy(problem, policy)
    arguments.check_outputs([out, report], [source, policy])
    with redirect_stdout(sys.stderr):
        sizing = size(
            problem,
            key,
            method,
            policy=held,
            cost=cost,
            sizes=None if sizes is None else _sizes(sizes),
            by=by,
            episodes=episodes,
            seed=seed,
            workers=workers,
            policy_class=policy_class,
            **arguments.read_options(option, "key", "policy", "cost", "sizes", "by", "episodes"),
        )

    best = sizing.best
    with summary_stream(out, report):
        if as_json:
            print_json(sizing.to_dict())
        else:
            print_result(f"{source}: {wording.describe_problem(problem)}\n")
            print_table(studies.size_rows(sizing))
            print_result("\n".join(["", *studies.size_notes(sizing)]))
            if best:
                print_result(f"\n{studies.size_answer(sizing)}")
            if best and policy_class and (tariff := tariff_rows(best.problem, best.policy, policy_class)):
                print_table(tariff)
    for text in sizing.remarks:
        print_warning(text)
    if not best:
        print_error(studies.size_answer(sizing))
    saved = not (out and best) or save_policy(best.solution.policy if best.solution else best.policy, best.problem, out)
    if not (save_report(report, f"The size of {arguments.short_name(source)}", sizing) and saved):
        raise typer.Exit(BAD_INPUT)
    if not best:
        raise typer.Exit(CONSTRAINT_VIOLATED)


def _sizes(text: str) -> list[int]:
    spans = [re.fullmatch(r"(\d{1,6})(?: *(?:-|\.\.) *(\d{1,6}))?", item) for item in arguments.split_list(text)]
    if not all(spans):
        raise ProblemError(f"expected whole numbers or ranges, such as 3-8,10; got {text!r}", "--sizes")
    return [size for span in filter(None, spans) for size in range(int(span[1]), int(span[2] or span[1]) + 1)]
