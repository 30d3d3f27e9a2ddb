"""The `qdp-gym replay` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.fit_flags import READING_FLAGS, read_servers, with_flags
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_table, print_warning, summary_stream

if TYPE_CHECKING:
    from qdp_gym.results.replay import LogReplay


@with_flags(READING_FLAGS)
def replay_command(
    source: flags.ProblemName,
    log: Annotated[
        Path | None,
        typer.Argument(
            metavar="[LOG]",
            help="The log to replay; by default, the one that the problem was fitted from. To give a POLICY, name the "
            "log before it.",
        ),
    ] = None,
    policy_text: Annotated[
        str | None,
        typer.Argument(
            metavar="[POLICY]",
            help="A staffing plan or one number of servers; a quota; a value for each control of a network; or a table "
            "over periods and counts. By default the system runs as in the log: with its mean staffing, without "
            "electives, or at its price. A price whose response is not 1 is refused, since a log cannot show who "
            "would have come at it.",
        ),
    ] = None,
    servers: Annotated[
        str | None,
        typer.Option(
            metavar="N|icu=9,ward=20",
            help="The number of servers in place of the problem's, at every station or at those named.",
        ),
    ] = None,
    target: flags.Targets = None,
    by_period: Annotated[
        bool, typer.Option("--by-period", help="Also show the figures of each period, as is always done for staffing.")
    ] = False,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
    **reading: Any,
) -> None:
    """Run a log's own customers through a decision.

    This is trace-driven simulation of a capacity, a staffing plan or an admission policy. The result is shown beside
    the model's prediction, which is what --episodes applies to.

    A fitted problem remembers how its log was read. The flags from --start onwards are those of fit, and replace what
    it remembers; a problem that was not fitted may need them. Without --from and --to, the days replayed are the
    held-out ones, or else those that were fitted, or all of them in a log that has none of those.
    """
    from qdp_gym.cli.saving import save_report
    from qdp_gym.problem.words import notes_of

    problem = arguments.read_problem(source, target)
    policy = None if policy_text is None else arguments.read_policy(problem, policy_text)
    remembered = notes_of(problem).log
    path = log or Path((remembered and remembered.path) or "the log")
    arguments.check_outputs([report], [source, path, policy_text])
    numbers = None if servers is None else read_servers(servers)
    replay = qdp.replay(problem, log, policy, servers=numbers, episodes=episodes, seed=seed, workers=workers, **reading)
    with summary_stream(report):
        if as_json:
            print_json(replay.to_dict())
        else:
            _print_replay(source, path, replay, by_period)
    for warning in replay.warnings:
        print_warning(warning)
    if not save_report(report, f"{path.name}, replayed through {arguments.short_name(source)}", replay):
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
