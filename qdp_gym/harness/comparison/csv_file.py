"""A comparison as CSV."""

from collections.abc import Sequence
from typing import Any

from qdp_gym._support.delimited import csv_text
from qdp_gym.harness.comparison.row import COLUMNS, ComparisonRow


def as_csv(rows: Sequence[ComparisonRow]) -> str:
    """Format the rows under a line of headings, with every digit. An interval takes two columns.

    The measures of a network's stations and classes follow, under headings such as "class.urgent.blocked_share".
    """
    records = [_fields(row) for row in rows]
    headings = list(dict.fromkeys(heading for record in records for heading in record))
    return csv_text([headings, *([record.get(heading) for heading in headings] for record in records)])


def _fields(row: ComparisonRow) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in COLUMNS:
        if name == "interval":
            fields["interval_low"], fields["interval_high"] = row.interval or (None, None)
        else:
            fields[name] = getattr(row, name)
    if result := row.evaluation:
        for kind, parts in (("station", result.by_station), ("class", result.by_class)):
            for name, part in parts.items():
                fields |= {f"{kind}.{name}.{measure}": value for measure, value in part.metrics.items()}
    return fields
