"""What the user should know before relying on a forecast."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.checks.durations import check_durations
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.forecasting.history import count_present
from qdp_gym.fitting.forecasting.pipeline import OccupancyForecast
from qdp_gym.fitting.forecasting.plan import has_control
from qdp_gym.fitting.forecasting.result import NO_CONTROL
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.pipeline import ParsedLog
from qdp_gym.fitting.stays import Stays
from qdp_gym.fitting.units import DAY, MINUTE, WEEK, describe_length

_UNUSED_FLAGS = {
    "--class": "all classes are forecast together; choose one with --where",
    "--resolution": "a forecast finds the pattern of arrivals itself",
}
_PROFILE_STEP = 15 * MINUTE
_PROFILE_SPAN = 26 * WEEK  # of the latest days, from which the usual occupancy is found
_NOTABLE_DEVIATIONS = 0.5  # of a Poisson count at the peak, by which the times must miss the peak or the trough
_STANDARD_ERRORS = 4  # by which they must also miss it


def log_warnings(parsed: ParsedLog, time_flag: str) -> list[str]:
    """The reader's warnings, and those about the stays' lengths.

    The `time_flag` is the one that keeps forecasts away from the end of the log.
    """
    account = parsed.account
    stays = parsed.log.stays
    diagnostics = [*account.reading_diagnostics, *check_durations(stays, kaplan_meier(stays), parsed.options)]
    diagnostics += [each for each in account.model_diagnostics if each.distorts_arrivals]
    warnings = [each.without_refitting for each in diagnostics] + account.warnings
    if any(each.topic == "right truncation" for each in diagnostics):
        warnings.append(
            "Without those stays the log counts too few present near its end, so a forecast from there is too low. "
            f"Export the log again, or give an earlier {time_flag}."
        )
    if lost := account.dropped.get("no end"):
        warnings.append(f"Rows with no end that are too old to be still open ({lost:,}) do not count as present.")
    return warnings


def option_warnings(options: ModelOptions) -> list[str]:
    """Which of the given flags make no difference."""
    reasons = {flag: reason for flag, reason in _UNUSED_FLAGS.items() if flag in options.given}
    planning = {
        "--cost": options.costs,
        "--service-level": options.service_levels,
        "--target": options.targets,
        "--levels": options.levels,
        "--overdispersed": options.overdispersed,
    }
    if not has_control(options):
        reasons |= {flag: NO_CONTROL for flag, value in planning.items() if value}
    return [f"{flag} makes no difference, since {reason}." for flag, reason in reasons.items()]


def forecast_warnings(forecast: OccupancyForecast, capacity: int | None) -> list[str]:
    """Whether more are present than fit, and whether the log is too short to measure the bands."""
    warnings = []
    present = int(forecast.count_pmf[0].argmax())
    if capacity is not None and present > capacity:
        warnings.append(
            f"{present:,} are present, but servers + buffer hold {capacity:,}. The forecast admits nobody until there "
            "is room."
        )
    measured = forecast.uncertainty.measured
    if measured < len(forecast.demand.rates):
        beyond = f" beyond {describe_length(measured * forecast.grid.step)} ahead" if measured else ""
        warnings.append(
            f"The log is too short to measure the forecast's error{beyond}, so the bands may be too narrow."
        )
    return warnings


def spacing_warnings(stays: Stays, last: float, times: Floats, period: int) -> list[str]:
    """Whether the forecast `times` skip the peak or the trough of the log's daily or weekly pattern, up to `last`."""
    step = DAY if stays.dates_only else _PROFILE_STEP
    origin = times.min()
    end = int((last - origin) // step)
    sampled = np.rint((times - origin) / step).astype(np.int64).ravel()
    for cycle, name in ((DAY, "day"), (WEEK, "week")):
        phases, cycles = cycle // step, int(min(last - stays.sorted_starts[0], _PROFILE_SPAN) // cycle)
        if cycles < 2:
            continue
        counts = count_present(stays, origin + step * np.arange(end - cycles * phases, end)).reshape(cycles, phases)
        profile = np.roll(counts.mean(axis=0), end)
        seen, spanned = profile[sampled % phases], profile[: sampled.max() + 1]
        variance = (counts - counts.mean(axis=1, keepdims=True)).var(axis=0, ddof=1).mean()
        notable = max(_NOTABLE_DEVIATIONS * spanned.max() ** 0.5, _STANDARD_ERRORS * (2 * variance / cycles) ** 0.5)
        if max(spanned.max() - seen.max(), seen.min() - spanned.min()) > notable:
            return [
                f"Times that are {describe_length(period)} apart miss how occupancy varies through the {name}. In the "
                f"log its mean is {_span(spanned)}, but at the times that are forecast it is {_span(seen)}. The "
                "figures hold only for those times; for the others, give a shorter --period."
            ]
    return []


def _span(means: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{mean:,.1f}" for mean in (means.min(), means.max())))
