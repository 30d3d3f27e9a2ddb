"""The problem of a station, for pricing or for admission."""

import math

import numpy as np

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.arrivals import observed_days
from qdp_gym.fitting.assumptions import Draft, Stated
from qdp_gym.fitting.durations import rounding_doubts
from qdp_gym.fitting.estimation import timing
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.stays import DAY, MONDAY, WEEK, Log, describe_length, weekdays

_PRICES = [tenths / 10 for tenths in range(5, 21)]
_MOST_QUOTAS = 40
_MOST_OVERLAPS = 0.05  # the share of arrivals that may seem to find every server busy
_BLOCKING_COST = 10.0


def pricing(measured: Measured, stated: Stated) -> Draft:
    draft = _station(measured, stated, "demand.base", {})
    prices = _PRICES if stated.prices is None else stated.prices
    menu = f"{_PRICES[0]:g} to {_PRICES[-1]:g} times today's price" if stated.prices is None else None
    draft.assume("demand.prices", prices, "the prices to choose from.", menu)
    response, line = stated.response, None
    if response is None:
        values = as_floats(prices, "--prices").ravel()
        if not values.size or (today := 1.0 if stated.prices is None else float(np.median(values))) <= 0:
            raise ProblemError("the middle price must be above 0; or give --response", "--prices")
        response = np.maximum(2 - values / today, 0).round(6).tolist()
        line = f"a straight line, from 1 at a price of {today:g} to 0 at twice that"
    draft.assume("demand.response", response, "arrivals at each price, as a multiple of the log's.", line)
    draft.comments["demand.response"] += " See how much it matters with: qdp-gym vary FILE demand.steepness 0.5,1,2"
    return draft


def admission(measured: Measured, stated: Stated) -> Draft:
    electives, period = stated.electives, measured.grid.period
    if len(electives) > 1 and DAY % period:
        raise ProblemError("a number for each weekday needs a whole number of periods in a day", "--elective")
    draft = _station(measured, stated, "demand.urgent", {"blocking": _BLOCKING_COST}, weekly=len(electives) > 1)
    stand_in = None
    if len(electives) > 1:
        begin = MONDAY if measured.repeats else timing.beginning(measured.log)
        electives = electives[weekdays((begin + period * np.arange(draft.entries["horizon"])) // DAY)]
    elif not len(electives):
        electives = np.array([np.mean(draft.entries["demand.urgent"])])
        stand_in = f"{electives[0]:.4g} a period, as many as the urgent arrivals"
    elective = electives.tolist() if len(electives) > 1 else float(electives[0])
    draft.assume("demand.elective", elective, "mean elective requests per period.", stand_in)
    quotas, menu = stated.quotas, None
    if quotas is None:
        most = max(electives.max(), 0)
        top = max(1, math.ceil(most + 3 * math.sqrt(most)))
        step = math.ceil(top / _MOST_QUOTAS)
        quotas = range(0, top + step, step)
        menu = f"0 to {quotas[-1]}, in steps of {step}"
    draft.assume("demand.quotas", quotas, "the quotas to choose from.", menu)
    draft.assumed["demand.reward"] = "1 for each elective admitted"
    draft.comments["costs"] += " Each elective admitted earns demand.reward, which is 1 unless you add it."
    return draft


def _station(measured: Measured, stated: Stated, key: str, costs: dict[str, float], weekly: bool = False) -> Draft:
    """All but the control. The rates go under `key`; `costs` are the model's defaults; a `weekly` cycle is a week."""
    log, grid, rates = measured.log, measured.grid, measured.arrivals.rates
    pmf = measured.durations.pmf(grid.period)
    draft = Draft(stated.model, float(pmf @ np.arange(1, len(pmf) + 1)))
    draft.warnings += rounding_doubts(measured.durations, grid.period)
    servers, counted = (stated.servers, None) if stated.servers is not None else _servers(log)
    draft.assume("servers", servers, "how many can be served at once.", counted)
    draft.assume("buffer", stated.buffer, "waiting places.", None if stated.buffer else "0, so nobody can wait")
    if measured.repeats:
        periods, listed = timing.repeating(grid, np.resize(rates, WEEK // grid.period) if weekly else rates, pmf)
        draft.comments["cycles"] = timing.CYCLES
    else:
        periods, listed = timing.once(grid, rates, "4w" if weekly and stated.horizon is None else stated.horizon, log)
        if stated.horizon is None:
            draft.assumed["horizon"] = (
                f"{periods['horizon']:,} periods, or {describe_length(periods['horizon'] * grid.period)}"
            )
        count, usual = stated.start_count, None
        if count is None:
            count = min(round(float(log.everyone.present(observed_days(measured.stretches) + DAY).mean())), servers)
            usual = f"{count}, the log's mean occupancy at midnight"
        draft.assume("start.count", count, "how many are there at first. Put in what you see now.", usual)
    draft.entries |= periods | {"service_level": stated.service_levels, "target": stated.targets}
    measured.add_demand(draft, key, listed)
    meaning = "P(duration = 1 period), P(duration = 2), ..."
    if log.measured:
        draft.measure("service.pmf", pmf.tolist(), meaning)
    else:
        shape = (
            f"exponential, with a mean of {describe_length(measured.durations.mean)}"
            if stated.duration_cv is None
            else None
        )
        draft.assume("service.pmf", pmf.tolist(), f"{meaning} Only their mean is known.", shape)
    given = dict(stated.costs or {})
    defaults = {name: cost for name, cost in ({"waiting": 0.0} | costs).items() if name not in given}
    listing = ", ".join(f"{cost:g} for {name}" for name, cost in defaults.items())
    draft.assume("costs", costs | given, "a log shows no costs.", listing)
    return draft


def _servers(log: Log) -> tuple[int, str]:
    """Times are rounded and mistyped, so a log's peak may pass the number of servers that it names.

    Far more servers than were ever busy are likely those of many sites.
    """
    peak = max(1, int(log.crowds.max()))
    column, codes = log.servers or ("", np.zeros(0))
    named = len(np.unique(codes[codes >= 0]))
    if 0 < named <= 2 * peak and (log.crowds > named).mean() <= _MOST_OVERLAPS:
        return named, f"{named}, one for each value of {column!r}"
    return peak, f"{peak}, the most that {'the log shows' if log.measured else 'a simulation of the log has'} at once"
