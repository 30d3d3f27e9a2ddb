"""qdp-gym compare"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.cli.arguments import (
    check_outputs,
    read_options,
    read_policy,
    read_policy_class,
    read_problem,
    short_name,
    split_list,
)
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.flags import (
    Actions,
    AsJson,
    CountBlocks,
    Episodes,
    Information,
    MaxMemory,
    PeriodBlocks,
    ProblemName,
    Repeat,
    Report,
    Scheduler,
    Seed,
    Targets,
    Workers,
)
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, summary_stream


def compare_command(
    source: ProblemName,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", help="The methods to run; by default, all. Give '' for none.")
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Score this saved policy or tariff too. May be repeated.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="METHOD.KEY=VALUE", help="An option of one method. May be repeated.")
    ] = None,
    information: Information = None,
    count_blocks: CountBlocks = None,
    period_blocks: PeriodBlocks = None,
    repeat: Repeat = None,
    actions: Actions = None,
    target: Targets = None,
    seed: Seed = 0,
    episodes: Episodes = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")] = None,
    report: Report = None,
    as_json: AsJson = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_memory: MaxMemory = None,
) -> None:
    """Run several methods, and score their policies alike."""
    from qdp_gym.cli.saving import save_with_fallback
    from qdp_gym.cli.showing import save_report
    from qdp_gym.harness.methods import methods_for
    from qdp_gym.policy.tariffs import is_tariff
    from qdp_gym.report.text.wording import describe_problem

    problem, files = read_problem(source, target), policy or []
    names = methods_for(problem) if methods is None else method_names(methods, bool(files))
    options = options_by_method(option or (), names, information)
    policy_class = read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    check_outputs([csv, report], [source, *files])
    settings: dict[str, Any] = {"seed": seed, "workers": workers} | ({"episodes": episodes} if episodes else {})
    given = {text: read_policy(problem, text) if is_tariff(text) else Path(text) for text in files}
    entries = None if methods is None and not files else {name: name for name in names} | given
    with cluster_executor(scheduler) as executor, redirect_stdout(sys.stderr):
        comparison = qdp.compare(
            problem, entries, policy_class=policy_class, options=options, executor=executor, **settings
        )

    with summary_stream(csv, report):
        if as_json:
            print_json(comparison.to_dict())
        else:
            print_result(f"{source}: {describe_problem(problem)}\n\n{comparison}")
    saved = csv is None or save_with_fallback(comparison.save_csv, csv)
    if not (save_report(report, f"Methods compared on {short_name(source)}", comparison) and saved):
        raise typer.Exit(BAD_INPUT)


def method_names(text: str, may_be_none: bool) -> list[str]:
    names = list(dict.fromkeys(split_list(text)))
    if not (names or may_be_none):
        raise ProblemError("name at least one, or give a --policy", "--methods")
    for name in names:
        if name not in qdp.list_methods():
            raise unknown("method", name, qdp.list_methods())
    return names


def options_by_method(texts: Iterable[str], names: Sequence[str], information: str | None) -> dict[str, dict[str, Any]]:
    pairs = defaultdict(list)
    for text in texts:
        key, equals, value = text.partition("=")
        method, _, key = key.rpartition(".")
        if not (method and equals):
            raise ProblemError(f"expected METHOD.KEY=VALUE, as q-ascent.learning_rate=10, got {text!r}", "--option")
        if method not in names:
            raise ProblemError(str(unknown("method", method, names)), "--option")
        pairs[method].append(f"{key}={value}")
    options = {method: read_options(given) for method, given in pairs.items()}
    if information is not None:
        if not (choosers := list(filter(_chooses_information, names))):
            raise ProblemError("none of these methods has a choice of information; leave this out", "--information")
        options |= {name: {"information": information} | options.get(name, {}) for name in choosers}
    return options


def _chooses_information(name: str) -> bool:
    from qdp_gym._support.options import option_defaults
    from qdp_gym.harness.methods import find_method

    with suppress(Exception):  # a method that cannot load gets a row that says why
        return "information" in option_defaults(find_method(name))
    return False
