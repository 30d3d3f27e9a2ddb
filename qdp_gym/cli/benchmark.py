"""The `qdp-gym benchmark` command."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result


def benchmark_command(
    methods: Annotated[
        str, typer.Option(metavar="A,B", help="The methods to run, from those that 'qdp-gym list' shows.")
    ],
    suite: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The suite of problems: standard (the default), standard-v2, quick, paper or held-out. A name without "
            "a version stands for its -v1.",
        ),
    ] = None,
    problem: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="In place of --suite, a problem of a suite of your own. May be repeated."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="The number of training seeds, from 0, for each method and problem.")
    ] = 3,
    option: flags.OptionsByMethod = None,
    information: flags.Information = None,
    episodes: flags.Episodes = None,
    folder: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keep each finished trial in this folder, so that a stopped run resumes and a new method runs alone.",
        ),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every trial as CSV.")] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Score methods over a suite of problems and several seeds.

    A trial trains one method on one problem with one seed, and simulates its policy. All the trials of a problem use
    common random numbers. Trials run one at a time on the threads of --workers or, with --scheduler, side by side on
    one thread each.
    """
    from qdp_gym.benchmarking.run import EPISODES
    from qdp_gym.cli.saving import save_report, save_with_fallback

    names = arguments.method_names(methods)
    if not names:
        raise ProblemError("name at least one", "--methods")
    if problem and suite is not None:
        raise ProblemError("give this or --problem, not both", "--suite")
    options = arguments.options_by_method(option or (), names, information)
    arguments.check_outputs([csv, report], problem or ())
    with cluster_executor(scheduler) as executor, redirect_stdout(sys.stderr):
        result = qdp.benchmark(
            names,
            problem or ("standard" if suite is None else suite),
            seeds=seeds,
            episodes=episodes or EPISODES,
            options=options,
            folder=folder,
            workers=workers,
            executor=executor,
        )

    if as_json:
        print_json(result.to_dict())
    else:
        print_result(f"{result._description}\n\n{result}")
    saved = csv is None or save_with_fallback(result.save_csv, csv)
    reported = save_report(report, "Benchmark", result)
    if not (saved and reported):
        raise typer.Exit(BAD_INPUT)
