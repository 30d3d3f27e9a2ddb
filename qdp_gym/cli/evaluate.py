"""qdp-gym evaluate"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import write_text
from qdp_gym.cli.arguments import (
    AsJson,
    Episodes,
    MaxMemory,
    ProblemName,
    Report,
    Scheduler,
    Seed,
    Workers,
    check_outputs,
    short_name,
)
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.output import LIMIT_BROKEN, note, say, say_json, say_table, warn


def evaluate_command(
    source: ProblemName,
    policy_file: Annotated[Path, typer.Argument(metavar="POLICY", help="A policy file: JSON, or a CSV table.")],
    by: Annotated[str, typer.Option(metavar="WAY", help="simulation, qplex (an estimate) or exact.")] = "simulation",
    episodes: Episodes = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: AsJson = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_memory: MaxMemory = None,
) -> None:
    """Score a saved policy. The exit status is 3 if it violates a service level."""
    from qdp_gym.report import wording

    problem = qdp.load_problem(source)
    policy = qdp.load_policy(policy_file, problem)
    check_outputs([report], [source, policy_file])
    if by in ("qplex", "exact") and (episodes or scheduler):
        raise ProblemError(f"--by {by} simulates nothing; leave out --episodes and --scheduler")
    settings: dict[str, Any] = {"by": by} | ({"episodes": episodes} if episodes else {})
    with cluster_executor(scheduler) as executor:
        evaluation = qdp.evaluate(problem, policy, seed=seed, workers=workers, executor=executor, **settings)

    if as_json:
        say_json(evaluation.to_dict())
    else:
        say(f"{source}: {wording.describe_problem(problem)}\n")
        value = f"{wording.number(evaluation.value)}  ({wording.describe_error(evaluation)})"
        say_table([["value", value], *wording.breakdown_rows([evaluation])])
        if evaluation.service_levels:
            say()
            say_table(wording.service_level_rows(problem, evaluation))
    for text in wording.verdict_warnings(evaluation):
        warn(text)
    if report:
        from qdp_gym.report.policy_page import policy_page

        write_text(report, policy_page(f"{policy_file.name} on {short_name(source)}", problem, policy, evaluation))
        note(f"wrote {report}")
    if evaluation.verdict == "violated":
        raise typer.Exit(LIMIT_BROKEN)
