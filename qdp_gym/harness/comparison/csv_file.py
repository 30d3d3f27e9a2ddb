"""A comparison as CSV."""

from collections.abc import Sequence
from typing import Any

from qdp_gym._support.delimited import csv_text
from qdp_gym.harness.comparison.row import COLUMNS, ComparisonRow

_ABOUT_MONEY = (
    *("value", "standard_error", "interval_low", "interval_high", "difference", "difference_error"),
    *("gap", "gap_bound", "restriction_cost", "restriction_cost_error"),
)


def as_csv(rows: Sequence[ComparisonRow], has_money: bool) -> str:
    """Format the rows under a line of headings, with every digit. An interval takes two columns.

    The measures of a network's stations and classes follow, under headings such as "class.urgent.blocked_share".
    If nothing is earned or paid, the cells about money are empty, and the overall losses and wait are added.
    """
    records = [_fields(row, has_money) for row in rows]
    headings = list(dict.fromkeys(heading for record in records for heading in record))
    return csv_text([headings, *([record.get(heading) for heading in headings] for record in records)])


def _fields(row: ComparisonRow, has_money: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in COLUMNS:
        if name == "interval":
            fields["interval_low"], fields["interval_high"] = row.interval or (None, None)
        else:
            fields[name] = getattr(row, name)
    if not has_money:
        metrics = row.evaluation.metrics if row.evaluation else {}
        fields |= dict.fromkeys(_ABOUT_MONEY) | {name: metrics.get(name) for name in ("blocked_share", "mean_wait")}
    if result := row.evaluation:
        for kind, parts in (("station", result.by_station), ("class", result.by_class)):
            for name, part in parts.items():
                fields |= {f"{kind}.{name}.{measure}": value for measure, value in part.metrics.items()}
    return fields
