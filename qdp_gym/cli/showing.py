"""What several commands print or write about a policy."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qdp_gym._support.files import write_text
from qdp_gym.cli.output import print_result, print_table
from qdp_gym.cli.saving import save_with_fallback
from qdp_gym.harness.assessment import Assessment
from qdp_gym.report.text import tables as rows
from qdp_gym.report.text import wording
from qdp_gym.report.text.units import money, number, rate_of


def value_rows(assessment: Assessment, name: str) -> rows.Rows:
    """The value, what that comes to by the day or week, and any gain: each a name, a figure and a remark."""
    problem, evaluation, rate = assessment.problem, assessment.evaluation, rate_of(assessment.problem)
    found = [[name, number(evaluation.value), f"({wording.describe_error(evaluation)})"]]
    if rate.factor != 1:
        found.append(["that is", money(problem, evaluation.value * rate.factor), rate.per])
    if gain := assessment.gain:
        found.append(["gain", number(gain.value, gain.rival.value), f"({wording.describe_gain(problem, gain)})"])
    return found


def print_details(assessment: Assessment, by_period: bool = False) -> None:
    """The periods of a schedule or on request, the policy's own tables, and the limits."""
    problem, judged = assessment.problem, assessment.judged
    tables = {}
    if judged.by_period and (by_period or problem.is_open_loop):
        tables["By period"] = rows.period_rows(problem, judged)
    tables |= getattr(assessment.policy, "_tables", lambda _: {})(problem)
    tables |= rows.part_tables(problem, judged)
    for title, cells in tables.items():
        print_result(f"\n{title}")
        print_table(cells)
    if limits := rows.limit_tables(problem, judged):
        sample = f", on {judged.episodes:,} simulated episodes" if judged.episodes else ""
        print_result(f"\n{wording.capitalised(wording.limits_name(problem))}{sample}")
    for cells in limits:
        print_table(cells)


def save_report(path: Path | None, title: str, result: object) -> bool:
    """Like `save_with_fallback`, for the page of an assessment or of anything that `write_report` takes alone."""
    if path is None:
        return True
    from qdp_gym.report.pages.policy import policy_page
    from qdp_gym.report.write import write_report

    write: Callable[[Path], object] = partial(write_report, result=result, title=title)
    if isinstance(result, Assessment):
        write = partial(write_text, text=policy_page(title, result))
    return save_with_fallback(write, path)
