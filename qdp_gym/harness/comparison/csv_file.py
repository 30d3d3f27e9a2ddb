"""A comparison as CSV."""

from collections.abc import Sequence
from typing import Any

from qdp_gym._support.delimited import csv_text
from qdp_gym.harness.comparison.row import COLUMNS, ComparisonRow


def as_csv(rows: Sequence[ComparisonRow]) -> str:
    """Format the rows under a line of headings, with every digit. An interval takes two columns."""
    records = [_fields(row) for row in rows]
    return csv_text([list(records[0]), *(list(record.values()) for record in records)])


def _fields(row: ComparisonRow) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in COLUMNS:
        if name == "interval":
            fields["interval_low"], fields["interval_high"] = row.interval or (None, None)
        else:
            fields[name] = getattr(row, name)
    return fields
