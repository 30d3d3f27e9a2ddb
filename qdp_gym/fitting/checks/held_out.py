"""Out-of-sample validation: fit again without the log's last days, and set that model's occupancy against theirs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.demand import PricingDemand
from qdp_gym.families.station.problem import PricingProblem, Problem
from qdp_gym.fitting.estimation.arrivals import estimate_arrivals
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.windows import observed_days, observed_periods
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.horizon import cyclic_horizon
from qdp_gym.fitting.units import DAY, MONDAY, WEEK
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.service import Service
from qdp_gym.problem.stated import StatedProblem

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

    problem: StatedProblem
    begin: float
    days: int
    model_pmf: Floats
    log_pmf: Floats

    @classmethod
    def of(cls, problem: StatedProblem, model_pmf: Floats, estimates: Estimates) -> Self:
        """Set the distributions of a model that was fitted without the `last_days` beside theirs."""
        cut, count = last_days(estimates)
        period = estimates.grid.period
        periods = observed_periods(np.maximum(estimates.windows, cut), period, _MAX_PERIODS)
        present = estimates.log.all_stays.present(periods * float(period) + MONDAY).astype(np.int64)
        width = max(model_pmf.shape[1], present.max(initial=0) + 1)
        tally = np.zeros((problem.horizon, width))
        np.add.at(tally, (periods % problem.horizon, present), 1)
        with np.errstate(invalid="ignore"):
            log_pmf = tally / tally.sum(axis=1, keepdims=True)
        return cls(problem, cut, count, np.pad(model_pmf, [(0, 0), (0, width - model_pmf.shape[1])]), log_pmf)


def last_days(estimates: Estimates) -> tuple[float, int]:
    """When the days to hold out begin, and how many they are. There are none if the others lack part of the cycle."""
    days = observed_days(estimates.windows)
    count = round(_SHARE_HELD_OUT * len(days))
    cut = float(days[-count])
    return cut, count if estimates.grid.exposure(np.minimum(estimates.windows, cut)).all() else 0


def held_out(fitted: Problem, estimates: Estimates, options: ModelOptions) -> HeldOut | None:
    """Run the validation of a station. None if the log is too short to spare any days."""
    from qdp_gym.harness.evaluate import evaluate

    cut, count = last_days(estimates)
    if not count:
        return None
    problem = _fit_before(cut, fitted, estimates)
    result = evaluate(problem, CountPolicy.uniform(problem), episodes=_EPISODES)
    return HeldOut.of(problem, result.count_pmf[:-1], estimates)


def _fit_before(cut: float, fitted: Problem, estimates: Estimates) -> PricingProblem:
    """The station at the log's own demand, from what the log showed at `cut`, when stays under way were open."""
    grid = estimates.grid
    stays = estimates.log.stays.before(cut)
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
