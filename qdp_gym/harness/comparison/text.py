"""A comparison as rows of text and notes, which the terminal and the HTML page share."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from qdp_gym.harness.comparison.row import ComparisonRow
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import Clock
from qdp_gym.results.evaluation import CONFIDENCE
from qdp_gym.results.targets import TargetResult

TEXT_COLUMNS = ("method", "sees", "verdict")  # the other columns hold figures

_LONGEST_PERIOD_FOR_SECONDS = 3600  # with longer periods, a wait is shown in periods and not in seconds


def cells(rows: Sequence[ComparisonRow], with_bound: bool, problem: BaseProblem) -> list[list[str]]:
    """Tabulate the rows under their headings, without empty columns. `with_bound` adds the gap to the upper bound."""
    records = [_record(row, with_bound, problem.clock) for row in rows]
    if not problem.description.has_money:
        records = [_without_money(row, record, problem.clock) for row, record in zip(rows, records, strict=True)]
    all_headings = max(records, key=len)  # the record of a method that failed has no columns for targets
    headings = [heading for heading in all_headings if any(record.get(heading) for record in records)]
    return [headings, *([record.get(heading, "") for heading in headings] for record in records)]


def row_notes(rows: Sequence[ComparisonRow]) -> Iterator[str]:
    """Yield the notes that concern particular rows."""
    if simulated := [row.method for row in rows if row._gap_is_simulated]:
        yield f"These gaps are simulated, so they have sampling error: {', '.join(simulated)}."
    for row in rows:
        if remarks := list(_remarks(row)):
            yield f"{row.method}: {'; '.join(remarks)}"


def margin_of_error(standard_error: float) -> float:
    """The half-width of a two-sided normal confidence interval, at the default confidence."""
    return NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * standard_error


def _remarks(row: ComparisonRow) -> Iterator[str]:
    if row.error:
        yield row.error
    elif row.solution and row.solution.message:
        yield row.solution.message
    if row.evaluation and not row.evaluation.settled:
        yield "the repeating cycle did not reach a steady state, so these are not long-run figures"
    if row.restriction_cost is not None:
        yield f"the policy class costs {_estimate(row.restriction_cost, row.restriction_cost_error)}"
    if row.verification:
        yield f"its verdict is from {row.verification.episodes:,} episodes"


def _record(row: ComparisonRow, with_bound: bool, clock: Clock | None) -> dict[str, str]:
    is_best = row.difference == 0 and row.difference_error == 0
    return {
        "method": row.method,
        "sees": row.information or "",
        "value": "no result" if row.error else _estimate(row.value, row.standard_error),
        "against the best": "0" if is_best else _estimate(row.difference, row.difference_error),
        "gap": optional_number(row.gap, ".2%"),
        "of the best possible": _within(row.gap_bound) if with_bound and row.gap_bound is not None else "",
        "worst P": optional_number(row.worst_probability, ".4f"),
        **_target_columns(row._judged.targets if row._judged else (), clock),
        "verdict": row.verdict or "",
        "steady state": "not reached" if row.evaluation and not row.evaluation.settled else "",
        "seconds": optional_number(row.seconds, ".2f"),
        "episodes": "" if row.episodes is None else f"{row.episodes:,}",
    }


def _without_money(row: ComparisonRow, record: dict[str, str], clock: Clock | None) -> dict[str, str]:
    """Put the losses and the wait in place of the value."""
    metrics = row.evaluation.metrics if row.evaluation else {}
    figures = {
        "turned away": "no result" if row.error else optional_number(metrics.get("blocked_share"), ".2%"),
        "overall wait": _wait(metrics["mean_wait"], clock) if metrics.get("mean_wait") else "",
    }
    about_money = ("value", "against the best", "gap", "of the best possible")
    return {"method": row.method} | figures | {name: text for name, text in record.items() if name not in about_money}


def optional_number(number: float | None, format_spec: str) -> str:
    """Format a number, never as negative zero. None gives an empty cell."""
    return "" if number is None else format(number, "z" + format_spec)


def _within(gap_bound: float) -> str:
    """The bound is rounded up, so that it stays true."""
    return f"within {max(math.ceil(1000 * gap_bound), 0) / 1000:.1%}"


def _target_columns(targets: Sequence[TargetResult], clock: Clock | None) -> dict[str, str]:
    """Format the worst value of each target. Targets on the same measure are numbered by their place in the file."""
    measures = [target.measure for target in targets]
    columns = {}
    for place, target in enumerate(targets, 1):
        heading = target.measure.replace("_", " ")
        if target.over == "period":
            heading = f"worst {heading}"
        if measures.count(target.measure) > 1:
            heading += f" ({place})"
        columns[heading] = _worst_value(target, clock)
    return columns


def _worst_value(target: TargetResult, clock: Clock | None) -> str:
    return _wait(target.worst_value, clock) if target.measure == "mean_wait" else f"{target.worst_value:z.2%}"


def _wait(periods: float, clock: Clock | None) -> str:
    if clock and clock.length.total_seconds() <= _LONGEST_PERIOD_FOR_SECONDS:
        return f"{periods * clock.length.total_seconds():z.1f} s"
    return f"{periods:z.3g} periods"


def _estimate(mean: float | None, standard_error: float | None) -> str:
    """Format a mean and its margin of error, with at least three decimals and two significant digits."""
    if mean is None or standard_error is None:
        return ""
    margin = margin_of_error(standard_error)
    decimals = max(3, 1 - math.floor(math.log10(max(abs(mean), margin) or 1)))
    return f"{mean:z.{decimals}f} +/- {margin:.{decimals}f}"
