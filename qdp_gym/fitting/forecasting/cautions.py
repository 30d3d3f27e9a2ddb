"""What the user should know before relying on a forecast."""

from qdp_gym.fitting.checks.durations import check_durations
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.forecasting.pipeline import OccupancyForecast
from qdp_gym.fitting.pipeline import ParsedLog
from qdp_gym.fitting.units import describe_length


def log_warnings(parsed: ParsedLog) -> list[str]:
    """The reader's warnings, and those about the stays' lengths. Remedies are left to `fit`, which can try them."""
    account = parsed.account
    stays = parsed.log.stays
    diagnostics = [*account.reading_diagnostics, *check_durations(stays, kaplan_meier(stays), parsed.options)]
    diagnostics += [each for each in account.model_diagnostics if each.distorts_arrivals]
    warnings = [f"{each.finding} {each.fallback_advice}".strip() for each in diagnostics] + account.warnings
    if lost := account.dropped.get("no end"):
        warnings.append(f"Rows with no end that are too old to be still open ({lost:,}) do not count as present.")
    return warnings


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
