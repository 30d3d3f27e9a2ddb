"""A comparison for a spreadsheet."""

from collections.abc import Sequence
from typing import Any

from qdp_gym._support.delimited import csv_text
from qdp_gym.harness.comparison.row import COLUMNS, ComparisonRow


def as_csv(rows: Sequence[ComparisonRow]) -> str:
    lines = [_fields(row) for row in rows]
    return csv_text([list(lines[0]), *(list(line.values()) for line in lines)])


def _fields(row: ComparisonRow) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in COLUMNS:
        if name == "interval":
            fields["interval_low"], fields["interval_high"] = row.interval or (None, None)
        else:
            fields[name] = getattr(row, name)
    return fields
