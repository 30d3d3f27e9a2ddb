"""The general check of a station: the number present in the model, against the number in the log.

The model is taken without its limit of room, since a log holds only those who found some. Its count at the start of a
period then has a mean and a variance in closed form.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.families.station.problem import Problem
from qdp_gym.fitting.arrivals import observed_periods
from qdp_gym.fitting.assumptions import Findings, Stated
from qdp_gym.fitting.dispersion import STEADIER
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.stays import MONDAY

_MOST_PERIODS = 100_000
_NOTABLE = 1.2  # times
_CROWDED = 0.05  # the share of arrivals that rounded and mistyped times do not explain
_ERRORS = 3  # standard errors


def check_occupancy(problem: Problem, measured: Measured, stated: Stated) -> Findings:
    findings, log, period = Findings(), measured.log, measured.grid.period
    if log.measured and (crowded := (log.crowds > problem.capacity).mean()) > _CROWDED:
        finding = (
            f"{crowded:.0%} of arrivals seem to have found no room in servers + buffer. Check those, and the rows used."
        )
        findings.warnings.append(Doubt("crowded", finding))
    # A log begins empty, which the site did not.
    settled = min(
        log.everyone.start.min() + measured.durations.quantile(0.95), log.stays.sorted_starts[len(log.stays) // 2]
    )
    steps = observed_periods(np.maximum(measured.stretches, settled), period, _MOST_PERIODS)
    if len(steps) < 2:
        return findings
    mean, variance = (moment[steps % len(moment)] for moment in _moments(measured, problem.service.pmfs()[0]))
    present = log.everyone.present(steps * float(period) + MONDAY)
    model_spread, log_spread = np.sqrt(variance.mean()), (present - mean).std()
    findings.add("mean occupancy", mean.mean(), present.mean())
    findings.add("spread of occupancy", model_spread, log_spread)

    durations = measured.durations
    memory = durations.lengths**2 @ durations.weights / (2 * durations.mean)  # how long a count is remembered
    turnovers = np.diff(measured.stretches).sum() / max(memory, period / 2)
    error = np.sqrt(1 / (2 * turnovers) + 1 / (2 * turnovers * max(mean.mean(), 1e-9)))
    if log_spread > max(_NOTABLE, 1 + _ERRORS * error) * model_spread:
        finding = (
            f"The model's occupancy is narrower than the log's: its standard deviation is {model_spread:.3g}, against "
            f"{log_spread:.3g}, so it understates the risk of crowding."
        )
        findings.warnings.append(
            Doubt("spread", finding, float(log_spread - model_spread), measured.remedies, otherwise=STEADIER)
        )
    gap, larger = abs(mean.mean() - present.mean()), max(mean.mean(), present.mean())
    beyond_chance = gap > _ERRORS * max(model_spread, log_spread) * np.sqrt(2 / turnovers)
    if beyond_chance and gap > (1 - 1 / _NOTABLE) * larger and durations.mean >= period:
        finding = (
            f"The model holds {mean.mean():.3g} on average, and the log {present.mean():.3g}. Check the columns that "
            "were read, the longest stays and the open ones."
        )
        findings.warnings.append(Doubt("mean occupancy", finding, float(gap)))
    return findings


def _moments(measured: Measured, pmf: Floats) -> tuple[Floats, Floats]:
    """Of the count at the start of each period of the cycle."""
    rates, staying = measured.arrivals.rates, tail_sums(pmf)

    def still_there(power: int) -> Floats:
        folded = np.bincount(np.arange(1, len(staying) + 1) % len(rates), staying**power, len(rates))
        return np.maximum(np.fft.irfft(np.fft.rfft(rates**power) * np.fft.rfft(folded), len(rates)), 0)

    mean, between = still_there(1), measured.levels.variance if measured.levels else 0.0
    return mean, mean + (1 + between) * measured.overdispersion * still_there(2) + between * mean**2
