"""What the user should know before relying on a forecast."""

from qdp_gym.fitting.checks.durations import check_durations
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.forecasting.pipeline import OccupancyForecast
from qdp_gym.fitting.forecasting.plan import has_control
from qdp_gym.fitting.forecasting.result import NO_CONTROL
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.pipeline import ParsedLog
from qdp_gym.fitting.units import describe_length

_UNUSED_FLAGS = {
    "--class": "all classes are forecast together; choose one with --where",
    "--resolution": "a forecast finds the pattern of arrivals itself",
}


def log_warnings(parsed: ParsedLog, time_flag: str) -> list[str]:
    """The reader's warnings, and those about the stays' lengths. Remedies are left to `fit`, which can try them.

    The `time_flag` is the one that keeps forecasts away from the end of the log.
    """
    account = parsed.account
    stays = parsed.log.stays
    diagnostics = [*account.reading_diagnostics, *check_durations(stays, kaplan_meier(stays), parsed.options)]
    diagnostics += [each for each in account.model_diagnostics if each.distorts_arrivals]
    warnings = [f"{each.finding} {each.fallback_advice}".strip() for each in diagnostics] + account.warnings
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
