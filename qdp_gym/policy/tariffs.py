"""Policies as people post them: a flat price, text such as "00:00=5,07:00=7", or a table of a few bands."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import number_readings, read_rows, tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.policy.bands import band_of_periods, names_a_time, recur_alike, same_moments
from qdp_gym.policy.formats.count_table import menu_action
from qdp_gym.policy.time_names import named_spans
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.problem.words import words_of

Tariff = float | str | Mapping[Any, float]

_START = re.compile(r"(from|start|starts|begins?|times?|bands?|when|hours?|days?|weekdays?|date|periods?|t)\b")
_DAY = re.compile(r"(days?|weekdays?)\b")
_END = re.compile(r"(to|until|till|ends?)\b")
_VALUE = re.compile(r".*\b(price|fee|tariff|rate|charge|quota|value|action|server)s?\b")
_BY_COUNT = re.compile(r"(count|z)[ _=:-]*\d|\d+( to \d+)? (customers?|present)|.*\(format \d")
_SPAN = re.compile(r"(.*\d:\d\d(?: ?[ap]m)?|.*\d ?[ap]m) ?(?:until|till|to|[-\u2013]) ?(.*\d.*)", re.IGNORECASE)
_ALWAYS = "at all times"


class _Band(NamedTuple):
    start: str
    value: str
    place: str | None = None
    end: str = ""


def is_tariff(given: object) -> bool:
    """As against a policy, or the name of its file."""
    if not isinstance(given, str):
        return isinstance(given, Real | Mapping) and not isinstance(given, bool)
    if os.path.lexists(given) or Path(given).suffix.lower() in (".json", ".csv", ".tsv"):
        return False
    return "=" in given or bool(number_readings(tidy(given)))


def tariff_actions(problem: TabularProblem, tariff: Tariff) -> Ints:
    """[period]: the number of the action that the tariff takes."""
    if isinstance(tariff, Mapping):
        bands = [_Band(str(start), str(value), str(start)) for start, value in tariff.items()]
    elif "=" in str(tariff):
        # A comma that does not lead to the next "=" is a decimal one, or one between thousands.
        items = re.split(r"[;\n]|,(?=[^,=]*=)", str(tariff).strip(",; \n"))
        bands = [_written(tidy(item)) for item in items]
    else:
        bands = [_Band("0", tidy(str(tariff)))]
    return _actions(problem, bands)


def read_bands(path: PathLike, problem: TabularProblem | None) -> Ints | None:
    """`tariff_actions` of a table with a row for each band, or None if the file is not of that kind."""
    header, below = read_rows(path, _header_score)
    if not _header_score(header.cells) or any(_BY_COUNT.match(cell.lower()) for cell in header.cells):
        return None
    if problem is None:
        raise ProblemError("a table of bands needs its problem: load_policy(path, problem)")
    columns = _columns(header.cells)
    rows = below if columns else [header, *below]
    starts, (value, *others), end = columns or ([0], [1], None)
    if others:
        names = " and ".join(repr(header.cells[column]) for column in (value, *others))
        raise ProblemError(f"either of {names} could hold the values; keep one", f"line {header.line}")
    bands = []
    for line, untidy in rows:
        cells = [tidy(cell) for cell in untidy] + [""] * len(header.cells)
        if any(cells[len(header.cells) :]):
            reason = "has more cells than the first row; remove them, or write decimal points for decimal commas"
            raise ProblemError(reason, f"line {line}")
        start = " ".join(filter(None, (cells[column] for column in starts)))
        if not _is_a_note(cells):
            bands.append(_Band(start, cells[value], f"line {line}", "" if end is None else cells[end]))
    return _actions(problem, bands)


def _written(item: str) -> _Band:
    start, equals, value = item.partition("=")
    if not (start and equals and value) or "=" in value:
        raise ProblemError(f"expected bands such as 00:00=5,07:00=7, got {item!r:.40}")
    return _Band(start.strip(), value.strip(), start.strip())


def _actions(problem: TabularProblem, bands: Sequence[_Band]) -> Ints:
    actions = [_action(problem, band) for band in bands]
    spans = named_spans(problem, [band.start for band in bands])
    if spans is not None:
        fault = _first_fault(problem, bands, spans)
        if fault is None:
            order = np.argsort([span.start for span in spans])
            return np.repeat(np.take(actions, order), [len(spans[index]) for index in order])
        wraps_around = problem.cycles > 1 and min(span.start for span in spans) > 0
        if not (wraps_around or all(names_a_time(_with_end(band).start) for band in bands)):  # these bands recur
            raise fault
    bands = list(map(_with_end, bands))
    chosen = band_of_periods(problem, ["0" if band.start.lower() == _ALWAYS else band.start for band in bands])
    _require_own_hours(problem, bands, chosen)
    return np.asarray(np.take(actions, chosen))


def _action(problem: TabularProblem, band: _Band) -> int:
    value, currency = band.value, tidy(words_of(problem).currency or "")
    if not number_readings(value):
        value = value.removeprefix(currency).removesuffix(currency).strip()
    return menu_action(value, problem.action_values, problem.action_name, band.place)


def _with_end(band: _Band) -> _Band:
    span = _SPAN.fullmatch(band.start)
    return band._replace(start=span[1], end=span[2].strip()) if span else band


def _first_fault(problem: TabularProblem, bands: Sequence[_Band], spans: Sequence[range]) -> ProblemError | None:
    """None if the spans hold every period once."""
    ordered = sorted(zip(bands, spans, strict=True), key=lambda pair: pair[1].start)
    if ordered[0][1].start:
        return ProblemError("leaves a gap: the first band must begin with the horizon", ordered[0][0].place)
    following = [span.start for _, span in ordered[1:]] + [problem.horizon]
    for (band, span), start in zip(ordered, following, strict=True):
        if not span or span.stop != start:
            where = "the horizon ends" if start == problem.horizon else "the next band begins"
            return ProblemError(f"the band {band.start!r:.80} does not end where {where}", band.place)
    return None


def _require_own_hours(problem: TabularProblem, bands: Sequence[_Band], chosen: Ints) -> None:
    """A band that says when it ends must hold just the periods until then."""
    starts = [band.start for band in bands]
    for index, band in enumerate(bands):
        if not recur_alike([*starts, band.end]):
            continue
        end = band.end.replace("23:59", "24:00")
        whole_cycle = same_moments(band.start, end)
        own = np.full(problem.horizon, True) if whole_cycle else band_of_periods(problem, [band.start, end]) == 0
        if (own != (chosen == index)).any():
            raise ProblemError(f"this band ends at {band.end}, and the next does not begin then", band.place)


def _header_score(cells: list[str]) -> float:
    """A full table's heading beats that of bands, which beats a first band."""
    if any(_BY_COUNT.match(cell.lower()) for cell in cells):
        return 3
    if _columns(cells):
        return 2
    return len(cells) == 2 and names_a_time(cells[0]) and bool(number_readings(cells[1]))


def _columns(cells: list[str]) -> tuple[list[int], list[int], int | None] | None:
    """Those that make up the start (a day, then a time), those that may hold the value, and that of the end."""

    def headed(pattern: re.Pattern[str]) -> list[int]:
        return [column for column, cell in enumerate(cells) if pattern.match(cell.lower().replace("_", " "))]

    if len(cells) == 2 and cells[0].lower() == "when":  # as in a report, where an action may have any name
        return [0], [1], None
    values = [column for column in headed(_VALUE) if column not in headed(_START)]
    days = [column for column in headed(_DAY) if column not in values]
    times = [column for column in headed(_START) if column not in days + values]
    if not values or not (days or times):
        return None
    # "band" may be no more than a name, and a period's number needs no day.
    times.sort(key=lambda column: cells[column].lower().startswith("band"))
    numbered = bool(times) and cells[times[0]].lower().split()[0] in ("period", "t")
    return ([] if numbered else days[:1]) + times[:1], values, next(iter(headed(_END)), None)


def _is_a_note(cells: list[str]) -> bool:
    """Or a total, units, or the heading again. A start without a value is none of these."""
    text = " ".join(cells).strip()
    if any(map(names_a_time, cells)):
        return False
    alone = sum(map(bool, cells)) == 1 and text[0].isalpha()
    return alone or not re.search(r"\d", text) or bool(re.match(r"(total|sum|average|mean)\b", text.lower()))
