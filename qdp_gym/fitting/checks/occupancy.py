"""The check of a station: the number present in the model, against the number in the log.

The model is taken with infinitely many servers, since a log holds only those who found room. Its count at the start of
a period then has a mean and a variance in closed form, as in the M_t/G/infinity queue.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym.families.station.problem import Problem
from qdp_gym.fitting.checks.dispersion import STEADIER_ADVICE, variability_remedies
from qdp_gym.fitting.checks.turn_aways import check_turn_aways
from qdp_gym.fitting.diagnostics import Diagnostic, ModelCheck
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.windows import observed_periods
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import MONDAY

_MAX_PERIODS = 100_000  # that are compared
_NOTABLE_RATIO = 1.2  # between a figure of the model and the log's
_STANDARD_ERRORS = 3  # by which they must also differ
_MAX_OVER_CAPACITY_SHARE = 0.05  # rounded and mistyped times explain this share of arrivals who seem to find no room


def check_occupancy(problem: Problem, estimates: Estimates, options: ModelOptions) -> ModelCheck:
    """Compare the mean of the number present, and its standard deviation about the model's mean."""
    mean, variance = _count_moments(estimates, problem.service.pmfs()[0])
    periods = warmed_up_periods(estimates)
    check = ModelCheck()
    if len(periods) > 1:
        present = estimates.log.all_stays.present(periods * float(estimates.grid.period) + MONDAY)
        phases = periods % len(mean)
        check = compare_occupancy(present, mean[phases], variance[phases], estimates, options)
    check.diagnostics[:0] = check_capacity(estimates.log, problem.capacity)
    check.diagnostics += check_turn_aways(problem, estimates, float(mean.max()))
    return check


def warmed_up_periods(estimates: Estimates) -> Ints:
    """The periods to compare, counted from `MONDAY`. A log begins empty, which the site did not."""
    log = estimates.log
    median_start = log.stays.sorted_starts[len(log.stays) // 2]
    warmed_up = min(log.all_stays.start.min() + estimates.durations.quantile(0.95), median_start)
    return observed_periods(np.maximum(estimates.windows, warmed_up), estimates.grid.period, _MAX_PERIODS)


def compare_occupancy(
    present: Floats, mean: Floats, variance: Floats, estimates: Estimates, options: ModelOptions, place: str = ""
) -> ModelCheck:
    """Set the log's count in some periods against the model's moments. `place` is such as " at icu"."""
    durations = estimates.durations
    check = ModelCheck()
    model_mean, log_mean = mean.mean(), present.mean()
    model_spread, log_spread = np.sqrt(variance.mean()), (present - mean).std()
    check.add_figure("mean occupancy", model_mean, log_mean)
    check.add_figure("spread of occupancy", model_spread, log_spread)

    # The count's autocorrelation time is the mean residual duration, which gives an effective sample size.
    correlation_time = durations.lengths**2 @ durations.weights / (2 * durations.mean)
    samples = min(np.diff(estimates.windows).sum() / correlation_time, len(present))
    spread_error = np.sqrt(1 / (2 * samples) + 1 / (2 * samples * max(model_mean, 1e-9)))
    if log_spread > max(_NOTABLE_RATIO, 1 + _STANDARD_ERRORS * spread_error) * model_spread:
        finding = (
            f"The model's occupancy{place} is narrower than the log's: its standard deviation is {model_spread:.3g}, "
            f"against {log_spread:.3g}, so it understates the risk of crowding."
        )
        remedies = variability_remedies(estimates, options.given)
        check.diagnostics.append(
            Diagnostic(
                f"spread{place}", finding, float(log_spread - model_spread), remedies, fallback_advice=STEADIER_ADVICE
            )
        )
    gap = abs(model_mean - log_mean)
    significant = gap > _STANDARD_ERRORS * max(model_spread, log_spread) * np.sqrt(2 / samples)
    if (
        significant
        and gap > (1 - 1 / _NOTABLE_RATIO) * max(model_mean, log_mean)
        and durations.mean >= estimates.grid.period
    ):
        finding = (
            f"The model holds {model_mean:.3g}{place} on average, and the log {log_mean:.3g}. Check the columns that "
            "were read, the longest stays and the open ones."
        )
        check.diagnostics.append(Diagnostic(f"mean occupancy{place}", finding, float(gap)))
    return check


def check_capacity(log: StayLog, capacity: int, place: str = "") -> list[Diagnostic]:
    """Whether the log often shows more present than the problem has room for."""
    share = (log.occupancy_at_arrivals > capacity).mean() if log.lengths_observed else 0
    finding = f"{share:.0%} of arrivals{place} seem to have found no room in servers + buffer."
    advice = "Check those, and the rows used."
    return [Diagnostic(f"crowded{place}", finding, fallback_advice=advice)] if share > _MAX_OVER_CAPACITY_SHARE else []


def _count_moments(estimates: Estimates, pmf: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of the count at the start of each period of the cycle."""
    rates = estimates.arrivals.rates
    survival = tail_sums(pmf)

    def convolved(power: int) -> Floats:
        """The sum over past periods of (rate * survival) ** power, as a circular convolution."""
        folded = np.bincount(np.arange(1, len(survival) + 1) % len(rates), survival**power, len(rates))
        return np.maximum(np.fft.irfft(np.fft.rfft(rates**power) * np.fft.rfft(folded), len(rates)), 0)

    mean = convolved(1)
    level_variance = estimates.level_variance
    return mean, mean + (1 + level_variance) * estimates.overdispersion * convolved(2) + level_variance * mean**2
