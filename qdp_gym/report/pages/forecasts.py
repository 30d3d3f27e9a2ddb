"""The content of the pages about a forecast and a backtest, which `templates/forecast.html` lays out."""

from collections.abc import Iterator

from qdp_gym.fitting.forecasting.result import BAND, Forecast
from qdp_gym.fitting.forecasting.scores import Backtest
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.forecasts import errors_chart, forecast_chart, outcomes_chart
from qdp_gym.report.figures.svg import Chart
from qdp_gym.report.pages.cards import Card
from qdp_gym.report.pages.rendering import render
from qdp_gym.report.text.wording import capitalised


def forecast_page(title: str, forecast: Forecast) -> str:
    """Render the page about a forecast of occupancy."""
    return _page(title, forecast, list(_forecast_headlines(forecast)), [forecast_chart(forecast)])


def backtest_page(title: str, backtest: Backtest) -> str:
    """Render the page about how past forecasts fared."""
    error, today, last_week, coverage = backtest._overall()
    headlines = [
        Card("The forecast", f"{error:,.2f}", "mean absolute error"),
        Card("The same as today", f"{today:,.2f}", "mean absolute error"),
        Card("The same as last week", f"{last_week:,.2f}", "mean absolute error"),
        Card("Within the band", f"{coverage:.0%}", f"it aims at {BAND:.0%}"),
    ]
    return _page(title, backtest, headlines, [errors_chart(backtest), outcomes_chart(backtest)])


def _page(title: str, result: Forecast | Backtest, headlines: list[Card], charts: list[Chart]) -> str:
    subtitle, *findings = result._summary()
    return render(
        "forecast.html",
        title,
        subtitle,
        findings=findings,
        headlines=headlines,
        warnings=result.warnings,
        charts=charts,
        table=result._rows(),
        notes=result._notes(),
    )


def _forecast_headlines(forecast: Forecast) -> Iterator[Card]:
    low, high = forecast.band()
    if forecast.problem and forecast._plan:
        yield Card(f"{capitalised(action_word(forecast.problem))} now", f"{forecast.action:g}", "from the best plan")
    yield Card("Present now", f"{forecast.present:,}", forecast.labels[0])
    t = 1 + int(forecast.mean[1:].argmax())
    band = f"{BAND:.0%} band: {low[t]:,} to {high[t]:,}"
    yield Card("Highest forecast", f"{forecast.mean[t]:,.1f}", f"{forecast.labels[t]}; {band}")
    if (planned := forecast.planned_count_pmf) is not None:
        yield Card(
            "Chance of being full", f"{planned[1:, -1].max():.1%}", "the highest of the times forecast, with the plan"
        )
    elif (full := forecast.full_probability) is not None:
        yield Card("Chance of being full", f"{full[1:].max():.1%}", "the highest of the times forecast")
