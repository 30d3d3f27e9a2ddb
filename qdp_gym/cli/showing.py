"""What several commands print about a policy."""

from qdp_gym.cli.output import print_result, print_table
from qdp_gym.harness.assessment import Assessment
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.text import tables, wording
from qdp_gym.report.text.network import bottleneck_statement
from qdp_gym.report.text.parts import part_tables, table_notes
from qdp_gym.report.text.roster import labour_of, roster_summary, shrinkage_statement
from qdp_gym.report.text.units import money, number, rate_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogCheck


def print_heading(source: str, problem: BaseProblem) -> None:
    """Print the line that names and summarises the problem."""
    print_result(f"{source}: {wording.describe_problem(problem)}")


def value_rows(assessment: Assessment, label: str) -> tables.Rows:
    """Make rows of a label, a figure and a remark: for the value, its amount by the day or week, and any gain."""
    problem = assessment.problem
    evaluation = assessment.evaluation
    if not problem.description.has_money:
        return [["episodes", f"{evaluation.episodes:,}"]] if evaluation.episodes else []
    rate = rate_of(problem)
    rows = [[label, number(evaluation.value), f"({wording.describe_error(evaluation)})"]]
    if rate.factor != 1:
        rows.append(["that is", money(problem, evaluation.value * rate.factor), rate.per])
    if gain := assessment.gain:
        rows.append(["gain", number(gain.value, gain.baseline.value), f"({wording.describe_gain(problem, gain)})"])
    return rows


def print_parts(problem: BaseProblem, evaluation: Evaluation) -> None:
    """Print the tables of stations and classes, and name the bottleneck, if the problem has those."""
    for title, rows in part_tables(problem, evaluation).items():
        print_table(rows, title)
        for note in table_notes(rows):
            print_result(f"  {note}")
    if statement := bottleneck_statement(problem, evaluation):
        print_result(f"\n{statement}")


def print_details(assessment: Assessment, by_period: bool = False) -> None:
    """Print the tables of periods, of the policy itself, of stations and classes, and of constraints.

    The periods are shown for a plan that is made in advance, and otherwise only with `by_period`.
    """
    problem = assessment.problem
    judged = assessment.judged
    if labour := labour_of(problem, assessment.policy):
        print_result(f"\n{roster_summary(problem, labour, judged)}\n{shrinkage_statement(labour)}")
    titled = {}
    if judged.by_period and (by_period or problem.is_open_loop):
        titled["By period"] = tables.period_rows(problem, judged, labour)
    titled |= tables.policy_tables(problem, assessment.policy)
    for title, rows in titled.items():
        print_table(rows, title)
    print_parts(problem, judged)
    if constraint_tables := tables.constraint_tables(problem, judged):
        sample = f", on {judged.episodes:,} simulated episodes" if judged.episodes else ""
        print_result(f"\n{wording.capitalised(wording.constraints_name(problem))}{sample}")
        for rows in constraint_tables:
            print_table(rows)


def print_log_check(check: LogCheck | None) -> None:
    """Print how a decision fares on the log that its problem was fitted from, if there is one."""
    if check:
        print_result(f"\n{check.summary}")
