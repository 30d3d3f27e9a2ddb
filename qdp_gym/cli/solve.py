"""qdp-gym solve"""

import sys
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qdp_gym as qdp
from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym._support.files import write_text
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
    Seed,
    Workers,
    check_outputs,
    read_options,
    read_policy_class,
    short_name,
)
from qdp_gym.cli.output import note, say, say_json, say_table, warn

if TYPE_CHECKING:
    from qdp_gym.report.check import Gain

_NEVER_A_TABLE = ("bellman", "qdp-lookahead", "random")


def solve_command(
    source: ProblemName,
    method: Annotated[str, typer.Option(metavar="NAME", help="A method from qdp-gym list.")] = "qdp",
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the method. May be repeated.")
    ] = None,
    information: Information = None,
    count_blocks: CountBlocks = None,
    period_blocks: PeriodBlocks = None,
    actions: Actions = None,
    seed: Seed = 0,
    episodes: Episodes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the policy: as .json, or as a .csv table to edit.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    workers: Workers = None,
    max_memory: MaxMemory = None,
) -> None:
    """Find a policy, and check its value by a quick simulation."""
    problem = qdp.load_problem(source)
    options = read_options([*(option or ()), *([f"information={information}"] if information else ())])
    policy_class = read_policy_class(problem, count_blocks, period_blocks, actions)
    check_outputs([out, report], [source])
    if out:
        _require_savable(out, method, options)

    from qdp_gym.harness.adapters import as_policy
    from qdp_gym.report import wording
    from qdp_gym.report.check import quick_episodes

    with redirect_stdout(sys.stderr):  # whatever a method prints is not the result
        solution = qdp.solve(problem, method, seed=seed, workers=workers, policy_class=policy_class, **options)
        saved = _save(solution, problem, out) if out else None
        policy = as_policy(solution.policy, problem)
        episodes = episodes or quick_episodes(problem, policy)
        evaluation = qdp.evaluate(problem, policy, episodes=episodes, seed=seed, workers=workers)
        gain = _gain(problem, policy, episodes, seed, workers) if policy_class else None

    warnings = wording.solution_warnings(solution, evaluation)
    if as_json:
        extras = {"simulation": evaluation.to_dict(), "gain": gain and gain.to_dict(), "warnings": warnings}
        say_json(solution.to_dict() | extras)
    else:
        say(f"{source}: {wording.describe_problem(problem)}\n")
        _say_solution(problem, solution, evaluation, gain, policy_class)
    for text in warnings:
        warn(text)
    if saved:
        note(f"wrote {saved}")
    if report:
        from qdp_gym.report.policy_page import policy_page

        title = f"{short_name(source)}, solved by {method}"
        write_text(report, policy_page(title, problem, policy, evaluation, solution, gain))
        note(f"wrote {report}")
    if out and not saved:
        raise _unsavable(method)


def _say_solution(
    problem: "qdp.Problem",
    solution: "qdp.Solution",
    evaluation: "qdp.Evaluation",
    gain: "Gain | None",
    policy_class: "qdp.PolicyClass | None",
) -> None:
    from qdp_gym.report import wording

    rows = [
        [f"{solution.method} estimate", wording.number(solution.value), f"({wording.describe_run(solution)})"],
        ["simulated value", wording.number(evaluation.value), f"({wording.describe_error(evaluation)})"],
    ]
    if gain:
        rows.append(["gain", wording.number(gain.value, gain.fixed_value), f"({gain.describe(problem)})"])
    say_table(rows)
    if policy_class and (tariff := wording.tariff_rows(problem, solution.policy, policy_class)):
        say()
        say_table(tariff)
    if problem.service_levels:
        judged = wording.judged(solution, evaluation)
        say(f"\nService levels, on {judged.episodes:,} simulated episodes" if judged.episodes else "\nService levels")
        say_table(wording.service_level_rows(problem, judged))


def _gain(problem: "qdp.Problem", policy: "qdp.Policy", episodes: int, seed: int, workers: int | None) -> "Gain | None":
    from qdp_gym.report.check import gain_over_best_fixed

    try:
        return gain_over_best_fixed(problem, policy, episodes, seed, workers)
    except (InfeasibleError, ProblemError, TooLargeError) as error:
        note(f"no flat {problem.action_name} to compare with: {error}")
        return None


def _require_savable(path: Path, method: str, options: dict[str, Any]) -> None:
    """What can be known before solving. `_save` copes with the rest."""
    from qdp_gym.policy.base import is_table

    if method == "ppo":
        raise _unsavable(method)
    full_table = method in _NEVER_A_TABLE and options.get("information") != "count"
    if is_table(path) and (full_table or options.get("randomized")):
        raise ProblemError(
            "only a pure count policy fits a table, and this will not be one; save it as .json", str(path)
        )


def _unsavable(method: str) -> ProblemError:
    return ProblemError(f"{method}'s policy has no file format here; leave this out, or solve in Python", "--out")


def _save(solution: "qdp.Solution", problem: "qdp.Problem", path: Path) -> Path | None:
    """Where the policy went. One that does not fit a table is kept beside it, as JSON under an unused name."""
    from qdp_gym.policy.base import StoredPolicy, is_table

    policy = solution.policy
    if not isinstance(policy, StoredPolicy):
        return None
    if isinstance(policy, qdp.CountPolicy) and policy.is_pure:
        policy.save(path, problem)
        return path
    if is_table(path):
        names = (path.with_suffix(f".{number}.json" if number else ".json") for number in count())
        path = next(name for name in names if not name.exists())
        warn(f"only a pure count policy fits a table, so this one is saved as {path}")
    policy.save(path)
    return path
