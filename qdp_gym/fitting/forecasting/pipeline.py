"""The stages of a forecast in order."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats, lumped
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.estimation.timing import RateGrid, cycle_length, period_within, periods_planned
from qdp_gym.fitting.forecasting.calibration import Uncertainty, calibrate
from qdp_gym.fitting.forecasting.demand import DemandForecast, forecast_demand
from qdp_gym.fitting.forecasting.history import StepGrid, arrival_history, choose_step
from qdp_gym.fitting.forecasting.life_table import life_table
from qdp_gym.fitting.forecasting.occupancy import OccupancyModel
from qdp_gym.fitting.forecasting.seasons import seasonal_factors
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import DAY, WEEK

_EVENTS = 1e7  # that are simulated, by default, where the servers may run out
_SELDOM_FULL = 1e-3  # with a smaller chance of running out of servers, they make no difference
_MEMORY_PER_STEP = 5000  # bytes


@dataclass(frozen=True, eq=False)
class OccupancyForecast:
    """The `count_pmf` [t, count] at the ends of periods of `period` seconds, and the stages that led to it."""

    log: StayLog
    period: int
    grid: StepGrid
    demand: DemandForecast
    uncertainty: Uncertainty
    count_pmf: Floats

    @property
    def arrivals(self) -> Floats:
        """[period]: the mean arrivals."""
        return np.asarray(self.demand.rates.reshape(len(self.count_pmf) - 1, -1).sum(axis=1))


def forecast_occupancy(log: StayLog, now: float, options: ModelOptions, events: float = _EVENTS) -> OccupancyForecast:
    """Forecast from a log that was cut at `now`."""
    whole_days = log.all_stays.dates_only
    period, periods = choose_periods(log, options)
    if whole_days:
        grid = StepGrid(now // DAY * DAY, DAY, whole_days)
    else:
        grid = StepGrid(now, choose_step(period, kaplan_meier(log.stays).mean), whole_days)
    every = period // grid.step
    steps = periods * every
    require_memory(_MEMORY_PER_STEP * steps, f"a forecast of {steps:,} steps")
    capacity = capacity_of(options)
    cycle = WEEK if options.cycle is None else cycle_length(options.cycle) or 0

    history = arrival_history(log, grid, capacity)
    table = life_table(log.stays, grid, cycle)
    demand = forecast_demand(history, seasonal_factors(history, cycle), steps)
    uncertainty = calibrate(log.all_stays, history, table, demand)
    ages, cohorts = np.unique(grid.ages(log.all_stays.start[log.all_stays.open]), return_counts=True)
    staying = table.staying(grid.slots(-1 - ages), ages, np.arange(steps + 1))
    model = OccupancyModel(
        cohorts, staying, demand.rates, uncertainty.cv, grid.slots(np.arange(steps)), table.survival(steps)
    )

    if capacity is not None and model.upper_bound(_SELDOM_FULL).max() > capacity - options.buffer:
        from qdp_gym.fitting.forecasting.capacity import simulated_count_pmf  # this loads numba

        pmf = simulated_count_pmf(model, every, capacity - int(options.buffer), int(options.buffer), whole_days, events)
    else:
        pmf = model.count_pmf(np.arange(0, steps + 1, every))
        if capacity is not None:
            require_memory(16 * len(pmf) * capacity, f"{len(pmf):,} periods of {capacity:,} counts")
            pmf = lumped(pmf, capacity)
    return OccupancyForecast(log, period, grid, demand, uncertainty, pmf)


def capacity_of(options: ModelOptions) -> int | None:
    """The servers plus the buffer, if the user stated the servers."""
    buffer = require_whole("--buffer", options.buffer, 0)
    if options.servers is None and buffer:
        raise ProblemError("give the --servers too", "--buffer")
    return None if options.servers is None else require_whole("--servers", options.servers, 1) + buffer


def choose_periods(log: StayLog, options: ModelOptions) -> tuple[int, int]:
    """The seconds in a period, and the number of periods."""
    whole_days = log.all_stays.dates_only
    period = options.period or (DAY if whole_days else period_within(kaplan_meier(log.stays).mean))
    if whole_days and period % DAY:
        raise ProblemError("the log has no times of day, so a period must be a whole number of days", "--period")
    return period, periods_planned(RateGrid(period, period, period), options.horizon, log)
