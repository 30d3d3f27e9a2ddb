"""The periods of a fitted problem: their length, their cycle, and how many are planned."""

import math
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.arrivals import Grid
from qdp_gym.fitting.options import as_seconds
from qdp_gym.fitting.stays import DAY, MONDAY, WEEK, Log, as_date, spelt

CYCLES = (
    "The horizon repeats for ever, and all figures are those of the long run. This is only the least number of turns "
    "that are run, and the length of an episode in the environment."
)
_CYCLES = {"day": DAY, "week": WEEK, "none": None}
ROUND_PERIODS = (1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 2 * 3600, 6 * 3600, DAY)
_PERIODS_PER_STAY = 5
_DAYS_PLANNED = 28
_SHORT_PERIOD, _PERIODS_TO_JUDGE = 10, 2
_LOAD_BEYOND_WARM_UP = 0.002


def period_of_a_station(log: Log, mean: float) -> int:
    if log.stays.dates_only and mean >= DAY:
        return DAY
    return period_within(mean)


def period_within(mean: float) -> int:
    """A round length, of which a mean stay lasts several."""
    return max(length for length in ROUND_PERIODS if length <= max(mean / _PERIODS_PER_STAY, 1))


def is_brief(log: Log, period: int) -> bool:
    """Whether the log is too short to show a day's pattern, or to be worth a whole day of such short periods."""
    longest = DAY / 2 if period < _SHORT_PERIOD else 3600
    return not log.interval and _PERIODS_TO_JUDGE * period <= log.stays.span < longest


def choose_grid(log: Log, step: int, cycle: str | None, resolution: int) -> Grid:
    """Without a `cycle`, one is chosen to suit the log."""
    stays = log.stays
    if cycle is None:
        timed = not stays.dates_only and (log.dated or log.interval or np.ptp(stays.start) > 2 * DAY)
        cycle = "day" if step < DAY and not DAY % step and timed and not is_brief(log, step) else "none"
    if str(cycle) not in _CYCLES:
        raise unknown("cycle", cycle, _CYCLES)
    if (length := _CYCLES[cycle]) is None:
        return Grid(step, step, step)
    if length % step:
        raise ProblemError(f"a {cycle} is not a whole number of periods; change --period or --cycle")
    if stays.dates_only and length == DAY > step:
        raise ProblemError(
            "the starts have no time of day; name its column with a second --start, or use --cycle week or none"
        )
    width = max(resolution, DAY if stays.dates_only else 0)
    return Grid(step, length, min(math.ceil(width / step) * step, length))


def repeating(grid: Grid, rates: Floats, pmf: Floats) -> tuple[dict[str, Any], float | list[float]]:
    """The problem's fields of time, and its rates, for a cycle whose warm-up outlasts nearly all stays."""
    load_beyond = tail_sums(tail_sums(pmf))
    warm_up = np.count_nonzero(load_beyond > _LOAD_BEYOND_WARM_UP * load_beyond[0])
    clock = {"period": spelt(grid.period), "start": "Mon 00:00" if len(rates) * grid.period > DAY else "00:00"}
    return {"horizon": len(rates), "cycles": 2 * math.ceil(warm_up / len(rates)) + 1, "clock": clock}, _listed(rates)


def once(grid: Grid, rates: Floats, horizon: int | str | None, log: Log) -> tuple[dict[str, Any], float | list[float]]:
    """The same for a plan that does not repeat. It begins on the day after the log's last arrival."""
    periods = periods_planned(grid, horizon, log)
    begin = beginning(log)
    first = int((begin - MONDAY) % grid.length // grid.period)
    clock = {"period": spelt(grid.period), "start": str(as_date(begin)) if log.dated else "00:00"}
    return {"horizon": periods, "clock": clock}, _listed(np.resize(np.roll(rates, -first), periods))


def periods_planned(grid: Grid, horizon: int | str | None, log: Log) -> int:
    if horizon is None and grid.length > grid.period:
        periods = grid.length // grid.period
    elif horizon is None:
        periods = max(_DAYS_PLANNED, int(log.stays.span if is_brief(log, grid.period) else DAY) // grid.period)
    elif isinstance(horizon, str) and not horizon.strip().isdecimal():
        periods = math.ceil(as_seconds(horizon, "--horizon") / grid.period)
    else:
        periods = require_whole("--horizon", int(horizon) if isinstance(horizon, str) else horizon, 1)
    require_memory(100 * periods, f"a horizon of {periods:,} periods")
    return periods


def beginning(log: Log) -> float:
    """Of a plan that does not repeat."""
    return float((log.stays.start.max() // DAY + 1) * DAY)


def _listed(rates: Floats) -> float | list[float]:
    rounded = [float(f"{rate:.5g}") for rate in rates]
    return rounded if len(set(rounded)) > 1 else rounded[0]
