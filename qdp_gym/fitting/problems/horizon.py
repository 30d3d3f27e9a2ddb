"""The horizon of a fitted problem: a cycle that repeats, or a plan that runs once."""

import math
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.timing import RateGrid, periods_planned
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import DAY, MONDAY, format_length, format_time

CYCLES_COMMENT = (
    "The horizon repeats for ever, and all figures are those of the periodic steady state. This is only the least "
    "number of cycles that are run, and the length of an episode in the environment."
)
_LOAD_BEYOND_WARM_UP = 0.002  # the share of the offered load that may outlast the warm-up


class FittedHorizon(NamedTuple):
    """The problem's `keys` of time, its arrival `rates`, and the period of the log's cycle at which it begins."""

    keys: dict[str, Any]
    rates: float | list[float]
    first_phase: int = 0


def cyclic_horizon(grid: RateGrid, rates: Floats, pmf: Floats) -> FittedHorizon:
    """One cycle of these rates, with enough cycles for a warm-up that outlasts nearly all stays."""
    load_beyond = tail_sums(tail_sums(pmf))
    warm_up = np.count_nonzero(load_beyond > _LOAD_BEYOND_WARM_UP * load_beyond[0])
    clock = {"period": format_length(grid.period), "start": "Mon 00:00" if len(rates) * grid.period > DAY else "00:00"}
    keys = {"horizon": len(rates), "cycles": 2 * math.ceil(warm_up / len(rates)) + 1, "clock": clock}
    return FittedHorizon(keys, as_listed(rates))


def finite_horizon(estimates: Estimates, horizon: int | str | None, begin: float | None = None) -> FittedHorizon:
    """A plan that does not repeat. By default it begins at `plan_start`."""
    grid = estimates.grid
    periods = periods_planned(grid, horizon, estimates.log)
    begin = plan_start(estimates.log) if begin is None else begin
    first_phase = int((begin - MONDAY) % grid.cycle // grid.period)
    clock = {"period": format_length(grid.period), "start": format_time(begin) if estimates.log.dated else "00:00"}
    rates = np.resize(np.roll(estimates.arrivals.rates, -first_phase), periods)
    return FittedHorizon({"horizon": periods, "clock": clock}, as_listed(rates), first_phase)


def plan_start(log: StayLog) -> float:
    """When a plan that does not repeat begins: on the day after the log's last arrival."""
    return float((log.stays.start.max() // DAY + 1) * DAY)


def as_listed(rates: Floats) -> float | list[float]:
    """The rates as a file lists them: to five digits, and as one number if all are equal."""
    rounded = [float(f"{rate:.5g}") for rate in rates]
    return rounded if len(set(rounded)) > 1 else rounded[0]
