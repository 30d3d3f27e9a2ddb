"""qdp-gym solve"""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.time_limits import INTERRUPT_CAUGHT
from qdp_gym.cli.arguments import check_outputs, read_options, read_policy, read_policy_class, read_problem, short_name
from qdp_gym.cli.flags import (
    Actions,
    AsJson,
    CountBlocks,
    Episodes,
    Information,
    MaxMemory,
    MethodName,
    MethodOptions,
    PeriodBlocks,
    ProblemName,
    Repeat,
    Report,
    Seed,
    Targets,
    Today,
    Workers,
)
from qdp_gym.cli.output import (
    BAD_INPUT,
    print_json,
    print_note,
    print_result,
    print_table,
    print_warning,
    summary_stream,
)

if TYPE_CHECKING:
    from qdp_gym.harness.assessment import Assessment


def solve_command(
    source: ProblemName,
    method: MethodName = "qdp",
    option: MethodOptions = None,
    information: Information = None,
    count_blocks: CountBlocks = None,
    period_blocks: PeriodBlocks = None,
    repeat: Repeat = None,
    actions: Actions = None,
    target: Targets = None,
    today: Today = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop then, with the best policy so far.")
    ] = None,
    seed: Seed = 0,
    episodes: Episodes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the policy: as .json, or as a .csv table to edit.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    workers: Workers = None,
    max_memory: MaxMemory = None,
) -> None:
    """Find a policy, and check its value by a quick simulation."""
    problem = read_problem(source, target)
    options: dict[str, Any] = read_options([*(option or ()), *([f"information={information}"] if information else ())])
    options |= {} if time_limit is None else {"time_limit": time_limit}
    policy_class = read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    rival = None if today is None else read_policy(problem, today)
    check_outputs([out, report], [source, today])

    from qdp_gym.cli.saving import require_savable, save_policy
    from qdp_gym.cli.showing import save_report
    from qdp_gym.harness.assessment import assess
    from qdp_gym.report.text import wording

    if out:
        require_savable(out, options)
    with redirect_stdout(sys.stderr):  # whatever a method prints is not the result
        solution = qdp.solve(problem, method, seed=seed, workers=workers, policy_class=policy_class, **options)
        saved = out is None or save_policy(solution.policy, problem, out)
        found = assess(problem, solution, policy_class=policy_class, episodes=episodes, seed=seed, workers=workers)
        if (policy_class or rival or report) and not INTERRUPT_CAUGHT.is_set():
            found = found.with_gain(rival, seed=seed, workers=workers)
    if found.no_gain:
        print_note(found.no_gain)

    warnings = wording.method_warnings(found) + wording.verdict_warnings(found.judged)
    with summary_stream(out, report):
        if as_json:
            gain = found.gain and found.gain.to_dict()
            print_json(
                solution.to_dict() | {"simulation": found.evaluation.to_dict(), "gain": gain, "warnings": warnings}
            )
        else:
            print_result(f"{source}: {wording.describe_problem(problem)}\n")
            _say_solution(solution, found)
    for text in warnings:
        print_warning(text)
    if not (save_report(report, f"A plan for {short_name(source)}", found) and saved):
        raise typer.Exit(BAD_INPUT)


def _say_solution(solution: "qdp.Solution", found: "Assessment") -> None:
    from qdp_gym.cli.showing import print_details, value_rows
    from qdp_gym.report.text import wording
    from qdp_gym.report.text.tables import experience
    from qdp_gym.report.text.tariff import tariff_rows

    estimate = [f"{solution.method} estimate", wording.number(solution.value), f"({wording.describe_run(solution)})"]
    measures = [[name, text, ""] for name, text in experience(found.problem, found.evaluation).items()]
    print_table([estimate, *value_rows(found, "simulated value"), *measures])
    if found.policy_class and (tariff := tariff_rows(found.problem, solution.policy, found.policy_class)):
        print_result()
        print_table(tariff)
    print_details(found)
