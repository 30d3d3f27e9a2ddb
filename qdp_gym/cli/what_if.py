"""The `qdp-gym what-if` command."""

import re
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from typing import Annotated

import typer

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.pairs import named_settings
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.output import BAD_INPUT, print_json, print_result, print_table, print_warning, summary_stream


def what_if_command(
    source: flags.ProblemName,
    scenarios: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...",
            help='A name and some changes, such as "one more: servers=+1, cost=20/day". The keys are those of vary. A '
            "plain number replaces a number, and multiplies a list; +1 or -1 adds to a number; +20% or x2 scales "
            "a number or a list. Scaling service.pmf scales the durations, and scaling demand.levels the demand. "
            "The key cost gives what the scenario itself costs, which is taken from what it earns.",
        ),
    ],
    policy: flags.HeldPolicy = None,
    target: flags.Targets = None,
    method: flags.MethodName = "qdp",
    option: flags.MethodOptions = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    report: flags.Report = None,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Compare scenarios, each a named set of changes.

    Each scenario is shown twice: solved again, and under the unchanged policy. Changes are measured from the problem as
    it is, on common random numbers.
    """
    from qdp_gym.cli.saving import save_report
    from qdp_gym.cli.showing import print_heading
    from qdp_gym.harness.studies.what_if import what_if
    from qdp_gym.report.text.scenarios import scenario_answer, scenario_notes, scenario_tables, scenario_warnings

    problem = arguments.read_problem(source, target)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    fixed_policy = None if policy is None else arguments.read_policy(problem, policy)
    arguments.check_outputs([report], [source, policy])
    with redirect_stdout(sys.stderr):
        study = what_if(
            problem,
            _read_scenarios(scenarios),
            method,
            policy=fixed_policy,
            episodes=episodes,
            seed=seed,
            workers=workers,
            policy_class=policy_class,
            **arguments.read_options(option, "scenarios", "policy", "episodes"),
        )

    with summary_stream(report):
        if as_json:
            print_json(study.to_dict())
        else:
            print_heading(source, problem)
            for title, rows in scenario_tables(study).items():
                print_table(rows, title)
            print_result("\n".join(["", *scenario_notes(study), "", scenario_answer(study)]))
    for warning in scenario_warnings(study):
        print_warning(warning)
    if not save_report(report, f"What if: {arguments.short_name(source)}", study):
        raise typer.Exit(BAD_INPUT)


def _read_scenarios(texts: Iterable[str]) -> dict[str, dict[str, str]]:
    """Parse each "NAME: KEY=SETTING, ...". A scenario without a name is named by its changes."""
    scenarios: dict[str, dict[str, str]] = {}
    for text in texts:
        # The name may hold colons, as in "at 9:30", and so may that of a station or a class within a key.
        named_key = re.search(r"(?:^|[:,])\s*(?:station|class)\.", text)
        colon = text.rfind(":", 0, named_key.end() if named_key else text.rfind("="))
        name = text[: max(colon, 0)].strip() or text.strip()
        if (pairs := named_settings(text[colon + 1 :])) is None:
            raise ProblemError(f'expected such as "one more: servers=+1, buffer=4", got {text!r}', "SCENARIO")
        changes = dict(pairs)
        if name in scenarios or len(changes) < len(pairs):
            raise ProblemError(f"{text!r} repeats a name or a key", "SCENARIO")
        scenarios[name] = changes
    return scenarios
