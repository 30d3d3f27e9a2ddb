"""The content of the page about a comparison, which `templates/comparison.html` lays out."""

from collections.abc import Iterator, Mapping

from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.comparison.result import Comparison
from qdp_gym.harness.comparison.row import ComparisonRow
from qdp_gym.harness.mean_actions import mean_actions
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.figures.comparison import learning_chart, value_chart
from qdp_gym.report.figures.policies import PolicyPanel, policy_charts
from qdp_gym.report.pages.cards import Card
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.text.parts import compared_part_tables
from qdp_gym.report.text.tables import Rows, as_rows, waits_and_losses
from qdp_gym.report.text.units import number
from qdp_gym.report.text.wording import constraints_name, describe_error
from qdp_gym.results.evaluation import Evaluation


def comparison_page(title: str, comparison: Comparison) -> str:
    """Render the page about a comparison. If every method failed, it has only the table and the reasons."""
    problem = comparison.problem
    scored = {row: row.evaluation for row in comparison.rows if row.evaluation}
    panels = [_policy_panel(problem, row, evaluation) for row, evaluation in scored.items()]
    return render_about(
        problem,
        "comparison.html",
        title,
        headlines=list(_headlines(comparison, scored)) if scored else None,
        results_table=comparison._cells(),
        notes=list(comparison._notes()),
        waits_table=_waits_table(problem, scored) if scored else None,
        value_chart=value_chart(comparison, scored) if scored and problem.description.has_money else None,
        policy_charts=policy_charts(problem, panels) if scored else None,
        learning_chart=learning_chart(comparison.rows) if problem.description.has_money else None,
        part_tables=compared_part_tables(problem, {row.method: each for row, each in scored.items()}),
        network=None,
    )


def _headlines(comparison: Comparison, scored: Mapping[ComparisonRow, Evaluation]) -> Iterator[Card]:
    best, evaluation = next(iter(scored.items()))
    verdict = f"; {constraints_name(comparison.problem)} {best.verdict}" if best.verdict else ""
    yield Card("Ranked first", best.method, f"of {len(comparison.rows)}{verdict}")
    if not comparison.problem.description.has_money:
        return
    yield Card("Its value", number(evaluation.value), describe_error(evaluation))
    if comparison.optimum is not None:
        yield Card("Exact optimum", number(comparison.optimum), f"information: {comparison.optimum_information}")
    if comparison.upper_bound is not None and comparison.upper_bound != comparison.optimum:
        yield Card("Upper bound", number(comparison.upper_bound), "no policy can earn more")


def _waits_table(problem: BaseProblem, scored: Mapping[ComparisonRow, Evaluation]) -> Rows | None:
    """Tabulate each method's waits and losses. Returns None if there are none to show."""
    records = [
        {"method": row.method} | waits_and_losses(problem, evaluation, scored.values())
        for row, evaluation in scored.items()
    ]
    rows = as_rows(records)
    return rows if len(rows[0]) > 1 else None


def _policy_panel(problem: BaseProblem, row: ComparisonRow, evaluation: Evaluation) -> PolicyPanel:
    policy = as_policy(row.policy, problem)
    return PolicyPanel(row.method, policy, evaluation, mean_actions(problem, policy, evaluation))
