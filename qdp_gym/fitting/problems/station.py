"""The problem of a station, for pricing or for admission."""

import math

import numpy as np

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.checks.durations import check_rounding
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.problems.horizon import CYCLES_COMMENT, FittedHorizon, cyclic_horizon, finite_horizon
from qdp_gym.fitting.problems.present import add_start, station_plan_start
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import DAY, MONDAY, WEEK, describe_length, weekdays

_DEFAULT_PRICES = [tenths / 10 for tenths in range(5, 21)]  # as multiples of today's price
_DEFAULT_BLOCKING_COST = 10.0  # of an urgent arrival; an elective earns 1
_MAX_DEFAULT_QUOTAS = 40
_MAX_OVER_CAPACITY_SHARE = 0.05  # of arrivals that may seem to find every named server busy


def draft_pricing(estimates: Estimates, options: ModelOptions) -> ProblemDraft:
    """The log gives the demand at today's price."""
    draft = _draft_station(estimates, options, "demand.base", {})
    prices = _DEFAULT_PRICES if options.prices is None else options.prices
    default_menu = f"{prices[0]:g} to {prices[-1]:g} times today's price" if options.prices is None else None
    draft.assume("demand.prices", prices, "the prices to choose from.", default_menu)
    meaning = "arrivals at each price, as a multiple of the log's."
    if options.response is None:
        values = as_floats(prices, "--prices").ravel()
        middle = float(np.median(values)) if values.size else 0.0
        today = 1.0 if options.prices is None else middle
        if today <= 0:
            raise ProblemError("the middle price must be above 0; or give --response", "--prices")
        line = f"a straight line, from 1 at a price of {today:g} to 0 at twice that"
        draft.assume("demand.response", np.maximum(2 - values / today, 0).round(6).tolist(), meaning, line)
    else:
        draft.assume("demand.response", options.response, meaning)
    draft.comments["demand.response"] += " See how much it matters with: qdp-gym vary FILE demand.steepness 0.5,1,2"
    return draft


def draft_admission(estimates: Estimates, options: ModelOptions) -> ProblemDraft:
    """The log gives the urgent stream."""
    electives = options.electives
    period = estimates.grid.period
    by_weekday = len(electives) > 1
    if by_weekday and DAY % period:
        raise ProblemError("a number for each weekday needs a whole number of periods in a day", "--elective")
    draft = _draft_station(estimates, options, "demand.urgent", {"blocking": _DEFAULT_BLOCKING_COST}, by_weekday)
    default = None
    if by_weekday:
        begin = MONDAY if estimates.cyclic else station_plan_start(estimates)
        electives = electives[weekdays((begin + period * np.arange(draft.entries["horizon"])) // DAY)]
    elif not len(electives):
        electives = np.array([np.mean(draft.entries["demand.urgent"])])
        default = f"{electives[0]:.4g} a period, as many as the urgent arrivals"
    elective = electives.tolist() if len(electives) > 1 else float(electives[0])
    draft.assume("demand.elective", elective, "mean elective requests per period.", default)
    meaning = "the quotas to choose from."
    if options.quotas is None:
        peak = max(electives.max(), 0)
        top = max(1, math.ceil(peak + 3 * math.sqrt(peak)))
        step = math.ceil(top / _MAX_DEFAULT_QUOTAS)
        quotas = range(0, top + step, step)
        draft.assume("demand.quotas", quotas, meaning, f"0 to {quotas[-1]}, in steps of {step}")
    else:
        draft.assume("demand.quotas", options.quotas, meaning)
    draft.assumed["demand.reward"] = "1 for each elective admitted"
    draft.comments["costs"] += " Each elective admitted earns demand.reward, which is 1 unless you add it."
    return draft


def _draft_station(
    estimates: Estimates, options: ModelOptions, rates_key: str, default_costs: dict[str, float], weekly: bool = False
) -> ProblemDraft:
    """Everything but the control. If `weekly`, the horizon covers whole weeks."""
    period = estimates.grid.period
    pmf = estimates.durations.pmf(period)
    draft = ProblemDraft(options.model, float(pmf @ np.arange(1, len(pmf) + 1)))
    draft.diagnostics += check_rounding(estimates.durations, period)
    servers, stand_in = default_servers(estimates.log) if options.servers is None else (options.servers, None)
    draft.assume("servers", servers, "how many can be served at once.", stand_in)
    draft.assume("buffer", options.buffer, "waiting places.", None if options.buffer else "0, so nobody can wait")
    horizon = _add_horizon(draft, estimates, options, pmf, weekly)
    draft.entries |= horizon.keys | {"service_level": options.service_levels, "target": options.targets}
    meaning = "mean arrivals per period. Whoever was turned away, or never came, is not in a log."
    draft.measure(rates_key, horizon.rates, meaning)
    draft.measure_variation(estimates)
    meaning = "P(duration = 1 period), P(duration = 2), ..."
    if estimates.log.lengths_observed:
        draft.measure("service.pmf", pmf.tolist(), meaning)
    else:
        exponential = f"exponential, with a mean of {describe_length(estimates.durations.mean)}"
        default_shape = exponential if options.duration_cv is None else None
        draft.assume("service.pmf", pmf.tolist(), f"{meaning} Only their mean is known.", default_shape)
    costs = dict(options.costs or {})
    unstated = {name: cost for name, cost in ({"waiting": 0.0} | default_costs).items() if name not in costs}
    listing = ", ".join(f"{cost:g} for {name}" for name, cost in unstated.items())
    draft.assume("costs", default_costs | costs, "a log shows no costs.", listing)
    return draft


def _add_horizon(
    draft: ProblemDraft, estimates: Estimates, options: ModelOptions, pmf: Floats, weekly: bool
) -> FittedHorizon:
    """Choose the horizon. A plan that does not repeat also gets its start."""
    grid = estimates.grid
    if estimates.cyclic:
        draft.comments["cycles"] = CYCLES_COMMENT
        rates = estimates.arrivals.rates
        return cyclic_horizon(grid, np.resize(rates, WEEK // grid.period) if weekly else rates, pmf)
    length = "4w" if weekly and options.horizon is None else options.horizon
    horizon = finite_horizon(estimates, length, station_plan_start(estimates))
    if options.horizon is None:
        periods = horizon.keys["horizon"]
        draft.assumed["horizon"] = f"{periods:,} periods, or {describe_length(periods * grid.period)}"
    add_start(draft, estimates, options.start_count)
    return horizon


def default_servers(log: StayLog) -> tuple[int, str]:
    """The servers that the log names, or else its peak occupancy; and a description.

    Times are rounded and mistyped, so the peak may pass the number named. Far more servers than were ever busy are
    likely those of many sites.
    """
    peak = max(1, int(log.occupancy_at_arrivals.max()))
    if log.servers:
        named = len(np.unique(log.servers.codes[log.servers.codes >= 0]))
        if 0 < named <= 2 * peak and (log.occupancy_at_arrivals > named).mean() <= _MAX_OVER_CAPACITY_SHARE:
            return named, f"{named}, one for each value of {log.servers.name!r}"
    source = "the log shows" if log.lengths_observed else "a simulation of the log has"
    return peak, f"{peak}, the most that {source} at once"
