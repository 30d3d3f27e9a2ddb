"""A comparison in words and columns, the same in a terminal and on a page."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist

from qdp_gym.harness.comparison.row import ComparisonRow
from qdp_gym.problem.clock import Clock
from qdp_gym.results.evaluation import CONFIDENCE
from qdp_gym.results.targets import TargetResult

_NOTE_WIDTH = 116


def cells(rows: Sequence[ComparisonRow], with_bound: bool, clock: Clock | None) -> list[list[str]]:
    """The heading and the rows as text, without the columns that nothing fills."""
    shown = [_shown(row, with_bound, clock) for row in rows]
    headings = [heading for heading in max(shown, key=len) if any(row.get(heading) for row in shown)]
    return [headings, *([row.get(heading, "") for heading in headings] for row in shown)]


def notes(rows: Sequence[ComparisonRow]) -> Iterator[str]:
    if simulated := [row.method for row in rows if row._gap_is_simulated]:
        yield f"These gaps are simulated, so noise can put them below 0: {', '.join(simulated)}."
    for row in rows:
        remarks = [row.error or (row.solution.message if row.solution else "")]
        if row.evaluation and not row.evaluation.settled:
            remarks.append("the cycle had not settled, so its figures are not those of the long run")
        if row.restriction_cost is not None:
            remarks.append(f"the policy class costs {_estimate(row.restriction_cost, row.restriction_cost_error)}")
        if row.verification:
            remarks.append(f"its verdict is from {row.verification.episodes:,} episodes")
        if any(remarks):
            yield f"{row.method}: {'; '.join(filter(None, remarks))}"


def as_text(table: list[list[str]], remarks: Iterable[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ["<" if heading in ("method", "sees", "verdict") else ">" for heading in table[0]]
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True)).rstrip()
        for line in table
    )
    return "\n".join([*lines, "", *(textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in remarks)])


def _shown(row: ComparisonRow, with_bound: bool, clock: Clock | None) -> dict[str, str]:
    def text(number: float | None, style: str) -> str:
        return "" if number is None else format(number, style)

    is_best = row.difference == 0 and row.difference_error == 0
    bound = row.gap_bound if with_bound else None
    return {
        "method": " ".join(row.method.split()),
        "sees": row.information or "",
        "value": "no result" if row.error else _estimate(row.value, row.standard_error),
        "against the best": "0" if is_best else _estimate(row.difference, row.difference_error),
        "gap": text(row.gap, "z.2%"),
        "of the best possible": "" if bound is None else f"within {max(math.ceil(1000 * bound), 0) / 1000:.1%}",
        "worst P": text(row.worst_probability, ".4f"),
        **_targets(row._judged.targets if row._judged else (), clock),
        "verdict": row.verdict or "",
        "cycle": "unsettled" if row.evaluation and not row.evaluation.settled else "",
        "seconds": text(row.seconds, ".2f"),
        "episodes": text(row.episodes, ","),
    }


def _targets(targets: Sequence[TargetResult], clock: Clock | None) -> dict[str, str]:
    """Each at its worst. Those of one measure are told apart by their place in the file."""
    columns, measures = {}, [target.measure for target in targets]
    for number, target in enumerate(targets, 1):
        heading = "worst " * (target.over == "period") + target.measure.replace("_", " ")
        if target.measure != "mean_wait":
            value = f"{target.worst_value:z.2%}"
        elif clock and clock.length.total_seconds() <= 3600:
            value = f"{target.worst_value * clock.length.total_seconds():z.1f} s"
        else:
            value = f"{target.worst_value:z.3g} periods"
        columns[heading + f" ({number})" * (measures.count(target.measure) > 1)] = value
    return columns


def _estimate(mean: float | None, standard_error: float | None) -> str:
    if mean is None or standard_error is None:
        return ""
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * standard_error
    decimals = max(3, 1 - math.floor(math.log10(max(abs(mean), margin) or 1)))
    return f"{mean:z.{decimals}f} +/- {margin:.{decimals}f}"
