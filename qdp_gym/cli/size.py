"""The `qdp-gym size` command."""

import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from qdp_gym.harness.studies.sizing import Sizing


def size_command(
    source: flags.ProblemName,
    keys: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY]...",
            help="What to size: servers (the default) or buffer, which in a network stand for those of every station; "
            "station.NAME.servers or station.NAME.buffer; or a station's name alone, for its servers. Several "
            "keys are sized together.",
        ),
    ] = None,
    target: flags.Targets = None,
    change: flags.Changes = None,
    cost: Annotated[
        str | None,
        typer.Option(
            metavar="20/day",
            help="The cost of one server or waiting place: over the horizon, or as a rate with /period, /h, /day, "
            "/week, /month or /year. Stations may have their own, as in icu=900/day,ward=300/day. The answer is "
            "then the most profitable size that satisfies the constraints.",
        ),
    ] = None,
    policy: flags.HeldPolicy = None,
    sizes: Annotated[
        str | None,
        typer.Option(metavar="3-8,10", help="Evaluate just these sizes, each in full, in place of a search."),
    ] = None,
    method: flags.MethodName = "qdp",
    option: flags.MethodOptions = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="WAY",
            help="How each size is evaluated, as in evaluate. By default it is simulation or, with --cost, corrected "
            "where that is quick.",
        ),
    ] = None,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the policy that goes with the answer, as solve does.")
    ] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Find how many servers or waiting places are needed.

    The answer is the smallest size at which every service level and target is shown to be met or, with --cost, the most
    profitable such size. All sizes are simulated on common random numbers, by default on up to 20,000 episodes. A
    problem that was fitted from a log has its answer replayed on that log. The exit status is 3 if no size is enough.
    """
    from qdp_gym.cli.saving import require_savable, save_policy, save_report
    from qdp_gym.harness.studies.size import size
    from qdp_gym.policy.schedule import needs_no_policy
    from qdp_gym.report.text.sizing import size_answer, sized_noun

    problem = arguments.read_problem(source, target)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    fixed_policy = None if policy is None else arguments.read_policy(problem, policy)
    if out and needs_no_policy(problem):
        raise ProblemError("this problem has no controls, so there is no policy to save", "--out")
    options = arguments.read_options(option, "key", "policy", "cost", "changes", "sizes", "by", "episodes")
    if out:
        require_savable(out, options, fixed_policy)
    arguments.check_outputs([out, report], [source, policy])
    costs = arguments.read_settings([cost], "--cost", "icu=900/day,ward=300/day") if cost and "=" in cost else cost
    with redirect_stdout(sys.stderr):
        sizing = size(
            problem,
            keys or "servers",
            method,
            policy=fixed_policy,
            cost=costs,
            changes=arguments.read_changes(change),
            sizes=None if sizes is None else _read_sizes(sizes),
            by=by,
            episodes=episodes,
            seed=seed,
            workers=workers,
            policy_class=policy_class,
            **options,
        )

    with summary_stream(out, report):
        if as_json:
            print_json(sizing.to_dict())
        else:
            _print_sizing(source, sizing)
    for remark in sizing.remarks:
        print_warning(remark)
    best = sizing.best
    saved = True
    if best is None:
        print_error(size_answer(sizing))
    elif out:
        saved = save_policy(best.solution.policy if best.solution else best.policy, best.problem, out)
    reported = save_report(report, f"How many {sized_noun(sizing)} {arguments.short_name(source)} needs", sizing)
    if not (saved and reported):
        raise typer.Exit(BAD_INPUT)
    if best is None:
        raise typer.Exit(CONSTRAINT_VIOLATED)


def _print_sizing(source: str, sizing: "Sizing") -> None:
    from qdp_gym.cli.showing import print_heading, print_log_check, print_parts
    from qdp_gym.report.text.sizing import size_answer, size_caveats, size_notes, size_rows
    from qdp_gym.report.text.tariff import tariff_rows

    print_heading(source, sizing.problem)
    print_result()
    print_table(size_rows(sizing))
    print_result("\n".join(["", *size_notes(sizing)]))
    if best := sizing.best:
        if len(best.judged.by_class) > 1:
            print_parts(best.problem, best.judged)
        print_result("\n".join(["", size_answer(sizing), *size_caveats(sizing)]))
        if sizing.policy_class and (tariff := tariff_rows(best.problem, best.policy, sizing.policy_class)):
            print_table(tariff)
        print_log_check(sizing.log_check)


def _read_sizes(text: str) -> list[int]:
    """Parse whole numbers and inclusive ranges, such as "3-8,10" or "3..8"."""
    sizes: list[int] = []
    for item in arguments.split_list(text):
        match = re.fullmatch(r"(?P<first>\d{1,6})(?: *(?:-|\.\.) *(?P<last>\d{1,6}))?", item)
        if match is None:
            raise ProblemError(f"expected whole numbers or ranges, such as 3-8,10; got {text!r}", "--sizes")
        sizes += range(int(match["first"]), int(match["last"] or match["first"]) + 1)
    return sizes
