"""Tariffs, which are policies as people post them: a flat price, or bands such as "00:00=5,07:00=7"."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import number_readings, tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.times import find_time
from qdp_gym.policy.bands import band_of_periods
from qdp_gym.policy.formats.menu import menu_action
from qdp_gym.policy.recurrence import names_a_time, recur_alike, same_moments
from qdp_gym.policy.time_names import named_spans
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.menus import entry_names, is_numeric
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.problem.words import words_of

Tariff = float | str | Mapping[Any, float]

_UNTIL = re.compile(r"until|till|to|[-\u2013]", re.IGNORECASE)
_ALWAYS = "at all times"


class TariffBand(NamedTuple):
    """One band as it was written: its `start`, its `value`, its `place` for errors, and its `end` if it states one."""

    start: str
    value: str
    place: str | None = None
    end: str = ""


def is_tariff(given: object, problem: BaseProblem | None = None) -> bool:
    """Whether `given` is a tariff, and not a policy or a policy's file. So is any named action of the `problem`."""
    if problem and _named_action(problem, given) is not None:
        return True
    if not isinstance(given, str):
        return isinstance(given, Real | Mapping) and not isinstance(given, bool)
    if os.path.lexists(given) or Path(given).suffix.lower() in (".json", ".csv", ".tsv"):
        return False
    return "=" in given or bool(number_readings(tidy(given)))


def _named_action(problem: BaseProblem, given: object) -> int | None:
    """The number of the action that is `given`, in a problem whose actions are not all numbers; or else None."""
    if not isinstance(problem, TabularProblem) or is_numeric(problem.action_values):
        return None
    pairs = enumerate(problem.action_values)
    return next((action for action, value in pairs if isinstance(given, type(value)) and given == value), None)


def tariff_actions(problem: TabularProblem, tariff: Tariff) -> Ints:
    """[period]: the number of the action that the tariff takes."""

    def text(value: object) -> str:
        action = _named_action(problem, value)
        return str(value) if action is None else entry_names(problem.action_values)[action]

    if isinstance(tariff, Mapping):
        bands = [TariffBand(str(start), text(value), str(start)) for start, value in tariff.items()]
    elif _named_action(problem, tariff) is not None:
        bands = [TariffBand("0", text(tariff))]
    elif "=" in str(tariff):
        # A comma that does not lead to the next "=" is a decimal one, or one between thousands.
        items = re.split(r"[;\n]|,(?=[^,=]*=)", str(tariff).strip(",; \n"))
        bands = [_parse_band(tidy(item)) for item in items]
    else:
        bands = [TariffBand("0", tidy(str(tariff)))]
    return band_actions(problem, bands)


def _parse_band(item: str) -> TariffBand:
    start, equals, value = item.partition("=")
    if not (start and equals and value) or "=" in value:
        raise ProblemError(f"expected bands such as 00:00=5,07:00=7, got {item!r:.40}")
    return TariffBand(start.strip(), value.strip(), start.strip())


def band_actions(problem: TabularProblem, bands: Sequence[TariffBand]) -> Ints:
    """[period]: the number of the action that its band takes. The bands must cover every period once."""
    actions = [_action(problem, band) for band in bands]
    spans = named_spans(problem, [band.start for band in bands])
    if spans is not None:
        error = _first_gap_or_overlap(problem, bands, spans)
        if error is None:
            order = np.argsort([span.start for span in spans])
            return np.repeat(np.take(actions, order), [len(spans[index]) for index in order])
        wraps_around = problem.cycles > 1 and min(span.start for span in spans) > 0
        all_recur = all(names_a_time(_with_end(band).start) for band in bands)
        if not (wraps_around or all_recur):
            raise error
    bands = list(map(_with_end, bands))
    chosen = band_of_periods(problem, ["0" if band.start.lower() == _ALWAYS else band.start for band in bands])
    _require_stated_ends(problem, bands, chosen)
    return np.asarray(np.take(actions, chosen))


def _action(problem: TabularProblem, band: TariffBand) -> int:
    value = band.value
    currency = tidy(words_of(problem).currency or "")
    if not number_readings(value):
        value = value.removeprefix(currency).removesuffix(currency).strip()
    return menu_action(value, problem.action_values, problem.action_name, band.place)


def _with_end(band: TariffBand) -> TariffBand:
    """Split a start such as "06:00-18:00" into the start and the end."""
    for separator in _UNTIL.finditer(band.start):
        start = band.start[: separator.start()].strip()
        end = band.start[separator.end() :].strip()
        time = find_time(start)
        if time and not time.after and re.search(r"\d", end):
            return band._replace(start=start, end=end)
    return band


def _first_gap_or_overlap(
    problem: TabularProblem, bands: Sequence[TariffBand], spans: Sequence[range]
) -> ProblemError | None:
    """The error to raise, or None if the spans hold every period once."""
    ordered = sorted(zip(bands, spans, strict=True), key=lambda pair: pair[1].start)
    if ordered[0][1].start:
        return ProblemError("leaves a gap: the first band must begin with the horizon", ordered[0][0].place)
    following = [span.start for _, span in ordered[1:]] + [problem.horizon]
    for (band, span), start in zip(ordered, following, strict=True):
        if not span or span.stop != start:
            where = "the horizon ends" if start == problem.horizon else "the next band begins"
            return ProblemError(f"the band {band.start!r:.80} does not end where {where}", band.place)
    return None


def _require_stated_ends(problem: TabularProblem, bands: Sequence[TariffBand], chosen: Ints) -> None:
    """Raise unless each band that states its end holds exactly the periods until then."""
    starts = [band.start for band in bands]
    for index, band in enumerate(bands):
        if not recur_alike([*starts, band.end]):
            continue
        end = band.end.replace("23:59", "24:00")
        whole_cycle = same_moments(band.start, end)
        own = np.full(problem.horizon, True) if whole_cycle else band_of_periods(problem, [band.start, end]) == 0
        if (own != (chosen == index)).any():
            raise ProblemError(f"this band ends at {band.end}, and the next does not begin then", band.place)
