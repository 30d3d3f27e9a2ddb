"""Tables with a row for each period, which count policies and staffing plans share."""

from collections.abc import Collection, Iterable

from qdp_gym._support.delimited import Row, number_readings, tidy, whole_readings
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.formats.time_labels import times_disagree


def rows_by_period(rows: Iterable[Row], header: Row, column: int) -> dict[int, Row]:
    """The rows, tidied and padded to the header's width, by the period that is numbered in their `column`."""
    by_period: dict[int, Row] = {}
    width = header.width
    for untidy in rows:
        row = padded(untidy, width)
        cell = row.cells[column]
        if not number_readings(cell) and (cell[:1].isalpha() or sum(map(bool, row.cells)) <= 1):
            continue  # a note, a total or the header again; a period lost this way is reported as missing
        readings = whole_readings(cell)
        if not readings:
            raise ProblemError(f"expected the number of a period, from 0, got {cell!r:.40}", row.place(column))
        if any(row.cells[width:]):
            reason = "has more cells than the header; remove them, or write decimal points for decimal commas"
            raise ProblemError(reason, f"line {row.line}")
        period = min(readings, key=lambda number: abs(number - len(by_period)))  # "1,000" is 1 or 1000
        if period in by_period:
            reason = f"period {period} is also on line {by_period[period].line}; keep one row for it"
            raise ProblemError(reason, row.place(column))
        by_period[period] = row
    return by_period


def padded(row: Row, width: int) -> Row:
    """The row with tidy cells, and with empty ones added to make at least `width`."""
    return Row(row.line, [tidy(cell) for cell in row.cells] + [""] * (width - len(row.cells)))


def require_each(found: Collection[int], size: int, part: str, axis: str, place: str | None) -> None:
    """Raise unless `found` is exactly 0 to `size` - 1. Errors name the `part` ("row") for an `axis` ("period")."""
    rule = f"give one {part} to each {axis} from 0 to {size - 1}"
    missing = next((index for index in range(size) if index not in found), None)
    if missing is not None:
        raise ProblemError(f"there is no {part} for {axis} {missing}; {rule}", place)
    if len(found) > size:
        raise ProblemError(f"there is a {part} for {axis} {max(found)}; {rule}, and no more", place)


def require_same_times(by_period: dict[int, Row], column: int, labels: list[str]) -> None:
    """Raise if the time in any row's `column` contradicts the problem's label for that period."""
    for period, row in by_period.items():
        time = row.cells[column]
        if times_disagree(time, labels[period]):
            raise ProblemError(
                f"period {period} is at {time!r:.40} here, and at {labels[period]!r} by the problem's clock; "
                "solve again, or delete the time column to use the rows as they are numbered",
                row.place(column),
            )
