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
    Actions,
    AsJson,
    CountBlocks,
    Episodes,
    Information,
    MaxMemory,
    PeriodBlocks,
    ProblemName,
    Report,
    Scheduler,
    Seed,
    Workers,
    check_outputs,
    read_options,
    read_policy_class,
    short_name,
    split_list,
)
from qdp_gym.cli.cluster import cluster_executor
from qdp_gym.cli.output import note, say, say_json


def compare_command(
    source: ProblemName,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", help="The methods to run; by default, all. Give '' for none.")
    ] = None,
    policy: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Score this saved policy too. May be repeated.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="METHOD.KEY=VALUE", help="An option of one method. May be repeated.")
    ] = None,
    information: Information = None,
    count_blocks: CountBlocks = None,
    period_blocks: PeriodBlocks = None,
    actions: Actions = None,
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
    problem, files = qdp.load_problem(source), policy or []
    names = _method_names(methods, bool(files))
    options = _options_by_method(option or (), names, information)
    policy_class = read_policy_class(problem, count_blocks, period_blocks, actions)
    check_outputs([csv, report], [source, *files])
    settings: dict[str, Any] = {"seed": seed, "workers": workers} | ({"episodes": episodes} if episodes else {})
    entries = None if methods is None and not files else [*names, *files]
    with cluster_executor(scheduler) as executor, redirect_stdout(sys.stderr):
        comparison = qdp.compare(
            problem, entries, policy_class=policy_class, options=options, executor=executor, **settings
        )

    if as_json:
        say_json(comparison.to_dict())
    else:
        from qdp_gym.report.wording import describe_problem

        say(f"{source}: {describe_problem(problem)}\n\n{comparison}")
    if csv:
        comparison.save_csv(csv)
        note(f"wrote {csv}")
    if report:
        qdp.write_report(report, comparison, title=f"Methods compared on {short_name(source)}")
        note(f"wrote {report}")


def _method_names(text: str | None, may_be_none: bool) -> list[str]:
    names = qdp.list_methods() if text is None else list(dict.fromkeys(split_list(text)))
    if not (names or may_be_none):
        raise ProblemError("name at least one, or give a --policy", "--methods")
    for name in names:
        if name not in qdp.list_methods():
            raise unknown("method", name, qdp.list_methods())
    return names


def _options_by_method(
    texts: Iterable[str], names: Sequence[str], information: str | None
) -> dict[str, dict[str, Any]]:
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
