"""The `qdp-gym replay` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.fit import read_servers, with_fit_flags
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_table, print_warning, summary_stream

if TYPE_CHECKING:
    from qdp_gym.results.replay import LogReplay

_READING = "start end duration duration_unit duration_cv count case merge customer_class station time_unit date_order"
_READING += " timezone log_timezone sheet where from_date to_date max_duration wait answered outcome abandoned agents"


@with_fit_flags(_READING.split())
def replay_command(
    source: flags.ProblemName,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="The log that was fitted, or another like it.")],
    policy_text: Annotated[
        str | None, typer.Argument(metavar="[POLICY]", help="A plan, a quota or a policy file; by default, the log's.")
    ] = None,
    servers: Annotated[
        str | None, typer.Option(metavar="N|icu=9,ward=20", help="Servers, in place of the problem's.")
    ] = None,
    target: flags.Targets = None,
    by_period: Annotated[bool, typer.Option("--by-period", help="Show the figures of each period.")] = False,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
    **reading: Any,
) -> None:
    """Run a log's own customers through a capacity, a staffing plan or an admission policy.

    A fitted problem remembers how its log was read. The flags of fit, where given, replace what it remembers.
    """
    from qdp_gym.cli.saving import save_report

    problem = arguments.read_problem(source, target)
    policy = None if policy_text is None else arguments.read_policy(problem, policy_text)
    arguments.check_outputs([report], [source, log, policy_text])
    numbers = None if servers is None else read_servers(servers)
    replay = qdp.replay(problem, log, policy, servers=numbers, episodes=episodes, seed=seed, workers=workers, **reading)
    with summary_stream(report):
        if as_json:
            print_json(replay.to_dict())
        else:
            _print_replay(source, log, replay, by_period)
    for warning in replay.warnings:
        print_warning(warning)
    if not save_report(report, f"{log.name}, replayed through {arguments.short_name(source)}", replay):
        raise typer.Exit(BAD_INPUT)


def _print_replay(source: str, log: Path, replay: "LogReplay", by_period: bool) -> None:
    from qdp_gym.cli.showing import print_heading
    from qdp_gym.report.text.replay import describe_replay, replay_part_tables, replay_period_rows, replay_rows

    print_heading(source, replay.problem)
    print_result(f"{log}: {describe_replay(replay)}\n")
    print_table(replay_rows(replay))
    tables = replay_part_tables(replay)
    if by_period or replay.problem.is_open_loop:
        tables["By period"] = replay_period_rows(replay)
    for title, rows in tables.items():
        print_table(rows, title)
    print_result("\n".join(["", *replay.findings, "", "Assumed:", *(f"  {each}" for each in replay.assumptions)]))
