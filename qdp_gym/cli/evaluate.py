"""The `qdp-gym evaluate` command."""

from typing import Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.output import (
    BAD_INPUT,
    CONSTRAINT_VIOLATED,
    print_json,
    print_result,
    print_table,
    print_warning,
    summary_stream,
)


def evaluate_command(
    source: flags.ProblemName,
    policy_text: Annotated[
        str | None,
        typer.Argument(
            metavar="[POLICY]",
            help="A flat price or quota such as 7, a tariff such as 00:00=5,07:00=7, a CSV file of time bands, or a "
            "saved policy. For a network it may give each control a value, as in 'planned=2,urgent>ward=1', which "
            "a shell needs quoted. A network without controls needs no policy.",
        ),
    ] = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="WAY",
            help="How to evaluate: simulation (plain Monte Carlo), corrected (Monte Carlo with a control variate), "
            "qplex (an approximation, for policies on counts) or exact (the Markov chain of a small problem).",
        ),
    ] = "simulation",
    target: flags.Targets = None,
    change: flags.Changes = None,
    today: flags.Today = None,
    by_period: Annotated[
        bool, typer.Option("--by-period", help="Also show the waits and losses of each period's arrivals.")
    ] = False,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Score a price, a tariff or a saved policy.

    It prints the value, the revenue, each cost, the waits and other measures, and a verdict on each service level and
    target. For a network it adds a table by station, a table by class and the bottleneck, and shows no value if nothing
    is earned or paid. The exit status is 3 if a service level or a target is violated.
    """
    from qdp_gym.cli.saving import save_report
    from qdp_gym.cli.showing import print_details, print_heading, value_rows
    from qdp_gym.harness.assessment import assess
    from qdp_gym.problem.changes import changed
    from qdp_gym.report.text.tables import breakdown_rows
    from qdp_gym.report.text.wording import verdict_warnings

    problem, _ = changed(arguments.read_problem(source, target), arguments.read_changes(change))
    policy = arguments.read_policy(problem, policy_text)
    baseline = None if today is None else arguments.read_policy(problem, today)
    arguments.check_outputs([report], [source, policy_text, today])
    if by in ("qplex", "exact") and (episodes or scheduler):
        raise ProblemError(f"--by {by} simulates nothing; leave out --episodes and --scheduler")
    settings: dict[str, Any] = {"by": by} | ({"episodes": episodes} if episodes else {})
    with cluster_executor(scheduler) as executor:
        evaluation = qdp.evaluate(problem, policy, seed=seed, workers=workers, executor=executor, **settings)
    assessment = assess(problem, policy, evaluation)
    if baseline or report:
        assessment = assessment.with_gain(baseline, seed=seed, workers=workers)

    with summary_stream(report):
        if as_json:
            gain = {"gain": assessment.gain.to_dict()} if baseline and assessment.gain else {}
            print_json(evaluation.to_dict() | gain)
        else:
            print_heading(source, problem)
            print_result()
            print_table([*value_rows(assessment, "value"), *breakdown_rows(problem, [evaluation])])
            print_details(assessment, by_period)
    for warning in verdict_warnings(evaluation):
        print_warning(warning)
    title = " on ".join(arguments.short_name(name) for name in (policy_text, source) if name)
    if not save_report(report, f"{title} with {', '.join(change)}" if change else title, assessment):
        raise typer.Exit(BAD_INPUT)
    if evaluation.verdict == "violated":
        raise typer.Exit(CONSTRAINT_VIOLATED)
