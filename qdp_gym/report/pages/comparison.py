"""The page of a comparison."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.comparison.result import Comparison, ComparisonRow
from qdp_gym.harness.quick import mean_actions
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.figures.layout import BLACK, BLUE, GREY, RED, embedded, legend, new_figure, new_grid
from qdp_gym.report.figures.policies import PolicyMap, policy_figures
from qdp_gym.report.pages.rendering import Html, cards, page, paragraph, section, table
from qdp_gym.report.text import wording
from qdp_gym.report.text.tables import as_rows, experience
from qdp_gym.report.text.wording import number, shortened
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution

_MARKS = {"violated": (RED, "X"), "undecided": (GREY, "s")}


def comparison_page(title: str, comparison: Comparison) -> str:
    scored = [(row, row.evaluation) for row in comparison.rows if row.evaluation]
    parts = [section("Results", table(comparison._cells()), *map(paragraph, comparison._notes()))]
    if scored:
        maps = [_policy_map(comparison.problem, row, evaluation) for row, evaluation in scored]
        parts = [
            cards(_headlines(comparison, *scored[0])),
            *parts,
            *_experience_sections(comparison.problem, scored),
            section("Values", _value_figure(comparison, scored)),
            section("Policies", *policy_figures(comparison.problem, maps)),
        ]
    if learners := [(row, row.solution) for row, _ in scored if row.solution and row.solution.iterations]:
        parts.append(section("Learning curves", _learning_figure(learners)))
    return page(title, wording.describe_problem(comparison.problem), *parts)


def _policy_map(problem: BaseProblem, row: ComparisonRow, evaluation: Evaluation) -> PolicyMap:
    policy = as_policy(row.policy, problem)
    return PolicyMap(shortened(row.method), policy, evaluation, mean_actions(problem, policy, evaluation))


def _experience_sections(problem: BaseProblem, scored: Sequence[tuple[ComparisonRow, Evaluation]]) -> Iterator[Html]:
    evaluations = [evaluation for _, evaluation in scored]
    rows = as_rows([{"method": row.method} | experience(problem, each, evaluations) for row, each in scored])
    if len(rows[0]) > 1:
        yield section("Waits and losses", table(rows))


def _headlines(comparison: Comparison, best: ComparisonRow, evaluation: Evaluation) -> Iterator[tuple[str, str, str]]:
    verdict = f"; {wording.limits_name(comparison.problem)} {best.verdict}" if best.verdict else ""
    yield "Ranked first", best.method, f"of {len(comparison.rows)}{verdict}"
    yield "Its value", number(evaluation.value), wording.describe_error(evaluation)
    if comparison.optimum is not None:
        yield "Exact optimum", number(comparison.optimum), f"information: {comparison.optimum_information}"
    if comparison.upper_bound is not None and comparison.upper_bound != comparison.optimum:
        yield "Upper bound", number(comparison.upper_bound), "no policy can earn more"


def _value_figure(comparison: Comparison, scored: Sequence[tuple[ComparisonRow, Evaluation]]) -> Html:
    figure, (axes,) = new_figure(1.0 + 0.28 * len(scored))
    labelled = set()
    for rank, (row, evaluation) in enumerate(scored):
        colour, marker = _MARKS.get(row.verdict or "", (BLUE, "o"))
        label = f"{wording.limits_name(comparison.problem)} {row.verdict}" if row.verdict else "simulated value"
        axes.plot(evaluation.interval, (rank, rank), color=colour)
        axes.plot(evaluation.value, rank, marker, color=colour, label=None if label in labelled else label)
        labelled.add(label)
    if comparison.optimum is not None:
        axes.axvline(comparison.optimum, color=BLACK, linestyle="--", linewidth=1, label="exact optimum")
    if comparison.upper_bound is not None and comparison.upper_bound != comparison.optimum:
        axes.axvline(comparison.upper_bound, color=GREY, linestyle=":", linewidth=1.5, label="upper bound")
    axes.set_yticks(range(len(scored)), [shortened(row.method) for row, _ in scored])
    axes.set_ylim(len(scored) - 0.5, -0.5)
    axes.set_xlabel("value")
    legend(figure, axes)
    caption = "Best first. Each line is an interval for the value; most are narrower than their marks."
    return embedded(figure, "The value of each method", caption)


def _learning_figure(learners: Sequence[tuple[ComparisonRow, Solution]]) -> Html:
    figure, panels, _ = new_grid(len(learners))
    for axes, (row, solution) in zip(panels, learners, strict=True):
        episodes = [checkpoint.episodes for checkpoint in solution.checkpoints]
        by_episodes = bool((np.diff(episodes) > 0).all())
        effort = episodes if by_episodes else range(len(episodes))
        axes.plot(effort, solution.history, color=BLUE, label="the method's own estimate")
        axes.axhline(row.value or 0.0, color=BLACK, linestyle="--", linewidth=1, label="its final policy, simulated")
        axes.set_title(shortened(row.method), fontsize=10, loc="left")
        axes.set(xlabel="episodes" if by_episodes else "iterations", ylabel="objective")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    legend(figure, panels[0])
    caption = "What each method was maximising, by its own estimate, which may include a penalty. Scales differ."
    return embedded(figure, "The learning curve of each method", caption)
