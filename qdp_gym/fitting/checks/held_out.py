"""A check of a fit: fit again without the log's last days, and set that model's occupancy against theirs."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.demand import PricingDemand
from qdp_gym.families.station.problem import PricingProblem, Problem
from qdp_gym.fitting.arrivals import Arrivals, observed_days, observed_periods
from qdp_gym.fitting.durations import Durations
from qdp_gym.fitting.estimation.timing import repeating
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.stays import DAY, MONDAY, WEEK, Stays
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.service import Service

_SHARE_HELD_OUT = 0.25
_EPISODES = 4000
_MOST_PERIODS = 1_000_000


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The pmfs are [period of a day or a week, count]. In the log's, a period that no day covers is NaN."""

    problem: PricingProblem
    begin: float
    days: int
    model_pmf: Floats
    log_pmf: Floats


def held_out(fitted: Problem, measured: Measured) -> HeldOut | None:
    """None if the log is too short to spare any days."""
    from qdp_gym.harness.evaluate import evaluate

    stays, grid, stretches = measured.log.stays, measured.grid, measured.stretches
    days = observed_days(stretches)
    count = round(_SHARE_HELD_OUT * len(days))
    cut = days[-count]
    if not count or not grid.exposure(np.minimum(stretches, cut)).all():
        return None
    earlier = stays[stays.start < cut]
    # What the log would have shown on that day: stays still under way are open.
    age = cut - earlier.start
    earlier = Stays(earlier.start, np.minimum(earlier.length, age), earlier.open | (earlier.length > age))
    rates = Arrivals.of(earlier.sorted_starts, np.minimum(stretches, cut), grid).rates
    horizon = len(rates) if len(rates) > 1 else max(1, (DAY if grid.period < DAY else WEEK) // grid.period)
    pmf = Durations.of(earlier).pmf(grid.period)
    periods, base = repeating(grid, np.resize(rates, horizon), pmf)
    problem = PricingProblem(
        servers=fitted.servers,
        buffer=fitted.buffer,
        service=Service(pmf=pmf.tolist()),
        demand=PricingDemand(prices=[1], response=[1], base=base, **measured.variation),
        **periods,
    )
    model_pmf = evaluate(problem, CountPolicy.uniform(problem), episodes=_EPISODES).count_pmf[:-1]
    log_pmf = _occupancy_pmf(measured.log.everyone, np.maximum(stretches, cut), grid.period, horizon, problem.capacity)
    return HeldOut(
        problem, cut, count, np.pad(model_pmf, [(0, 0), (0, log_pmf.shape[1] - model_pmf.shape[1])]), log_pmf
    )


def _occupancy_pmf(stays: Stays, stretches: Floats, period: int, horizon: int, capacity: int) -> Floats:
    steps = observed_periods(stretches, period, _MOST_PERIODS)
    present = stays.present(steps * float(period) + MONDAY).astype(np.int64)
    tally = np.zeros((horizon, max(capacity, present.max(initial=0)) + 1))
    np.add.at(tally, (steps % horizon, present), 1)
    with np.errstate(invalid="ignore"):
        return np.asarray(tally / tally.sum(axis=1, keepdims=True))
