"""The `qdp-gym compare` command."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_table, summary_stream


def compare_command(
    source: flags.ProblemName,
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The methods to run; by default, all that suit the problem. Give '' to score only the policies of "
            "--policy.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Also score this policy file, flat price or tariff. May be repeated."),
    ] = None,
    option: flags.OptionsByMethod = None,
    information: flags.Information = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    target: flags.Targets = None,
    seed: flags.Seed = 0,
    episodes: flags.Episodes = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the table as CSV, with every digit. For a network it adds each measure of each station and "
            "class, under headings such as class.urgent.blocked_share.",
        ),
    ] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Compare methods and policies on common random numbers.

    With flags that restrict the policy, each method runs both freely and under the restriction, and the table says what
    the restriction costs. A method that fails gets a row that says why, and the exit status stays 0.
    """
    from qdp_gym.cli.saving import save_report, save_with_fallback
    from qdp_gym.cli.showing import print_heading
    from qdp_gym.harness.methods import methods_for
    from qdp_gym.policy.tariffs import is_tariff
    from qdp_gym.report.text.parts import compared_part_tables

    problem = arguments.read_problem(source, target)
    policy_texts = policy or []
    names = methods_for(problem) if methods is None else arguments.method_names(methods)
    if not (names or policy_texts or methods is None):
        raise ProblemError("name at least one, or give a --policy", "--methods")
    options = arguments.options_by_method(option or (), names, information)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    arguments.check_outputs([csv, report], [source, *policy_texts])
    # A file is left for `compare` to load, so that a bad one gets a row that says why.
    policies = {
        text: arguments.read_policy(problem, text) if is_tariff(text, problem) else Path(text) for text in policy_texts
    }
    candidates = None if methods is None and not policies else {name: name for name in names} | policies
    settings: dict[str, Any] = {"episodes": episodes} if episodes else {}
    with cluster_executor(scheduler) as executor, redirect_stdout(sys.stderr):
        comparison = qdp.compare(
            problem,
            candidates,
            policy_class=policy_class,
            options=options,
            seed=seed,
            workers=workers,
            executor=executor,
            **settings,
        )

    with summary_stream(csv, report):
        if as_json:
            print_json(comparison.to_dict())
        else:
            print_heading(source, problem)
            print_result(f"\n{comparison}")
            scored = {row.method: row.evaluation for row in comparison if row.evaluation}
            for title, rows in compared_part_tables(problem, scored).items():
                print_table(rows, title)
    saved = csv is None or save_with_fallback(comparison.save_csv, csv)
    reported = save_report(report, f"Methods compared on {arguments.short_name(source)}", comparison)
    if not (saved and reported):
        raise typer.Exit(BAD_INPUT)
