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
    methods: Annotated[str, typer.Option(metavar="A,B", help="The methods to run.")],
    suite: Annotated[
        str | None, typer.Option(metavar="NAME", help="standard (the default), standard-v2, quick, paper or held-out.")
    ] = None,
    problem: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A problem of a suite of your own. May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Training seeds for each method and problem.")] = 3,
    option: Annotated[
        list[str] | None, typer.Option(metavar="METHOD.KEY=VALUE", help="An option of one method. May be repeated.")
    ] = None,
    information: flags.Information = None,
    episodes: flags.Episodes = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep finished trials here, and resume from them.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every trial as CSV.")] = None,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Score methods over a suite of problems and several seeds."""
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
