"""The `qdp-gym solve` command."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import qdp_gym as qdp
from qdp_gym._support.time_limits import INTERRUPT_CAUGHT
from qdp_gym.cli import arguments, flags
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
    source: flags.ProblemName,
    method: flags.MethodName = "qdp",
    option: flags.MethodOptions = None,
    information: flags.Information = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    target: flags.Targets = None,
    today: flags.Today = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Stop after this long, not counting compilation, and report and save the best policy so far. Ctrl-C "
            "does the same.",
        ),
    ] = None,
    seed: flags.Seed = 0,
    episodes: flags.Episodes = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the policy as JSON or, if the name ends in .csv or .tsv, as a table to edit. Only a "
            "deterministic policy on counts, or a staffing plan, fits a table; any other is saved beside that "
            "name as JSON, with a warning.",
        ),
    ] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Find a policy, and check its value by a quick simulation.

    It prints the method's own estimate of the value, and then the simulated value with its confidence interval, the
    waits and the share turned away. A staffing plan is printed period by period, with its shifts. A restricted policy
    is printed as a table, unless it has more than 8 blocks both ways or 30 either way.

    It warns if the estimate lies outside the interval by more than 1% of the value, if the method did not converge, or
    if a repeating cycle did not reach its periodic steady state. Service levels and targets are judged by the method's
    own verification if it has one, and otherwise by the quick simulation. A violation that the simulation finds is
    always reported.
    """
    problem = arguments.read_problem(source, target)
    option_texts = list(option or ())
    if information:
        option_texts.append(f"information={information}")
    options = arguments.read_options(option_texts)
    if time_limit is not None:
        options["time_limit"] = time_limit
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    baseline = None if today is None else arguments.read_policy(problem, today)
    arguments.check_outputs([out, report], [source, today])

    from qdp_gym.cli.saving import require_savable, save_policy, save_report
    from qdp_gym.harness.assessment import assess
    from qdp_gym.report.text.wording import method_warnings, verdict_warnings

    if out:
        require_savable(out, options)
    with redirect_stdout(sys.stderr):  # whatever a method prints is not the result
        solution = qdp.solve(problem, method, seed=seed, workers=workers, policy_class=policy_class, **options)
        saved = out is None or save_policy(solution.policy, problem, out)
        assessment = assess(problem, solution, policy_class=policy_class, episodes=episodes, seed=seed, workers=workers)
        if (policy_class or baseline or report) and not INTERRUPT_CAUGHT.is_set():
            assessment = assessment.with_gain(baseline, seed=seed, workers=workers)
    if assessment.no_gain:
        print_note(assessment.no_gain)

    warnings = method_warnings(assessment) + verdict_warnings(assessment.judged)
    with summary_stream(out, report):
        if as_json:
            gain = assessment.gain.to_dict() if assessment.gain else None
            checks = {"simulation": assessment.evaluation.to_dict(), "gain": gain, "warnings": warnings}
            print_json(solution.to_dict() | checks)
        else:
            _print_solution(source, solution, assessment)
    for warning in warnings:
        print_warning(warning)
    reported = save_report(report, f"A plan for {arguments.short_name(source)}", assessment)
    if not (saved and reported):
        raise typer.Exit(BAD_INPUT)


def _print_solution(source: str, solution: "qdp.Solution", assessment: "Assessment") -> None:
    from qdp_gym.cli.showing import print_details, print_heading, print_log_check, value_rows
    from qdp_gym.report.text.tables import waits_and_losses
    from qdp_gym.report.text.tariff import tariff_rows
    from qdp_gym.report.text.units import number
    from qdp_gym.report.text.wording import describe_run

    problem = assessment.problem
    print_heading(source, problem)
    print_result()
    estimate = [f"{solution.method} estimate", number(solution.value), f"({describe_run(solution)})"]
    measures = waits_and_losses(problem, assessment.measured).items()
    print_table([estimate, *value_rows(assessment, "simulated value"), *measures])
    if assessment.policy_class and (tariff := tariff_rows(problem, solution.policy, assessment.policy_class)):
        print_result()
        print_table(tariff)
    print_details(assessment)
    print_log_check(solution.log_check)
