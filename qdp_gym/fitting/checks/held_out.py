"""Out-of-sample validation: fit again without the log's last days, and set that model's occupancy against theirs."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.demand import PricingDemand
from qdp_gym.families.station.problem import PricingProblem, Problem
from qdp_gym.fitting.estimation.arrivals import estimate_arrivals
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.windows import observed_days, observed_periods
from qdp_gym.fitting.problems.horizon import cyclic_horizon
from qdp_gym.fitting.stays import Stays
from qdp_gym.fitting.units import DAY, MONDAY, WEEK
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.service import Service

_SHARE_HELD_OUT = 0.25  # of the days
_EPISODES = 4000  # of the model that are simulated
_MAX_PERIODS = 1_000_000  # of the log that are compared


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The occupancy of the held-out days, and that of a model fitted without them.

    Attributes:
        problem: That model.
        begin: When the held-out days begin.
        days: How many they are.
        model_pmf: [period of a day or a week, count]: the model's distribution of the count.
        log_pmf: The same for the held-out days, or NaN in a period that none covers.
    """

    problem: PricingProblem
    begin: float
    days: int
    model_pmf: Floats
    log_pmf: Floats


def held_out(fitted: Problem, estimates: Estimates) -> HeldOut | None:
    """Run the validation. None if the log is too short to spare any days."""
    from qdp_gym.harness.evaluate import evaluate

    days = observed_days(estimates.windows)
    count = round(_SHARE_HELD_OUT * len(days))
    cut = days[-count]
    if not count or not estimates.grid.exposure(np.minimum(estimates.windows, cut)).all():
        return None
    problem = _fit_before(cut, fitted, estimates)
    model_pmf = evaluate(problem, CountPolicy.uniform(problem), episodes=_EPISODES).count_pmf[:-1]
    later = np.maximum(estimates.windows, cut)
    log_pmf = _occupancy_pmf(estimates.log.all_stays, later, estimates.grid.period, problem)
    model_pmf = np.pad(model_pmf, [(0, 0), (0, log_pmf.shape[1] - model_pmf.shape[1])])
    return HeldOut(problem, cut, count, model_pmf, log_pmf)


def _fit_before(cut: float, fitted: Problem, estimates: Estimates) -> PricingProblem:
    """The station at the log's own demand, from what the log showed at `cut`, when stays under way were open."""
    grid = estimates.grid
    stays = estimates.log.stays[estimates.log.stays.start < cut]
    age = cut - stays.start
    stays = Stays(stays.start, np.minimum(stays.length, age), stays.open | (stays.length > age))
    rates = estimate_arrivals(stays.sorted_starts, np.minimum(estimates.windows, cut), grid).rates
    if len(rates) == 1:
        rates = np.resize(rates, max(1, (DAY if grid.period < DAY else WEEK) // grid.period))
    pmf = kaplan_meier(stays).pmf(grid.period)
    horizon = cyclic_horizon(grid, rates, pmf)
    return PricingProblem(
        servers=fitted.servers,
        buffer=fitted.buffer,
        service=Service(pmf=pmf.tolist()),
        demand=PricingDemand(prices=[1], response=[1], base=horizon.rates, **estimates.variation_keys),
        **horizon.keys,
    )


def _occupancy_pmf(stays: Stays, windows: Floats, period: int, problem: Problem) -> Floats:
    periods = observed_periods(windows, period, _MAX_PERIODS)
    present = stays.present(periods * float(period) + MONDAY).astype(np.int64)
    tally = np.zeros((problem.horizon, max(problem.capacity, present.max(initial=0)) + 1))
    np.add.at(tally, (periods % problem.horizon, present), 1)
    with np.errstate(invalid="ignore"):
        return np.asarray(tally / tally.sum(axis=1, keepdims=True))
