"""qdp-gym evaluate"""

from typing import Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli.arguments import check_outputs, read_policy, read_problem, short_name
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.flags import AsJson, Episodes, MaxMemory, ProblemName, Report, Scheduler, Seed, Targets, Today, Workers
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
    source: ProblemName,
    policy_text: Annotated[
        str, typer.Argument(metavar="POLICY", help="A flat price, a tariff such as 00:00=5,07:00=7, or a policy file.")
    ],
    by: Annotated[
        str, typer.Option(metavar="WAY", help="simulation, corrected, qplex (an estimate) or exact.")
    ] = "simulation",
    target: Targets = None,
    today: Today = None,
    by_period: Annotated[bool, typer.Option("--by-period", help="Show the waits and losses of each period.")] = False,
    episodes: Episodes = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: AsJson = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_memory: MaxMemory = None,
) -> None:
    """Score a price, a tariff or a saved policy. The exit status is 3 if it violates a service level or a target."""
    from qdp_gym.cli.showing import print_details, save_report, value_rows
    from qdp_gym.harness.assessment import assess
    from qdp_gym.report.text import wording
    from qdp_gym.report.text.tables import breakdown_rows

    problem = read_problem(source, target)
    policy, rival = read_policy(problem, policy_text), None if today is None else read_policy(problem, today)
    check_outputs([report], [source, policy_text, today])
    if by in ("qplex", "exact") and (episodes or scheduler):
        raise ProblemError(f"--by {by} simulates nothing; leave out --episodes and --scheduler")
    settings: dict[str, Any] = {"by": by} | ({"episodes": episodes} if episodes else {})
    with cluster_executor(scheduler) as executor:
        evaluation = qdp.evaluate(problem, policy, seed=seed, workers=workers, executor=executor, **settings)
    found = assess(problem, policy, evaluation)
    if rival or report:
        found = found.with_gain(rival, seed=seed, workers=workers)

    with summary_stream(report):
        if as_json:
            print_json(evaluation.to_dict() | ({"gain": found.gain.to_dict()} if rival and found.gain else {}))
        else:
            print_result(f"{source}: {wording.describe_problem(problem)}\n")
            print_table([*value_rows(found, "value"), *([*row, ""] for row in breakdown_rows(problem, [evaluation]))])
            print_details(found, by_period)
    for text in wording.verdict_warnings(evaluation):
        print_warning(text)
    if not save_report(report, f"{short_name(policy_text)} on {short_name(source)}", found):
        raise typer.Exit(BAD_INPUT)
    if evaluation.verdict == "violated":
        raise typer.Exit(CONSTRAINT_VIOLATED)
