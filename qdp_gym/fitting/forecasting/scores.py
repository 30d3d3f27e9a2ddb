"""The result of a backtest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.text_table import format_notes, format_table
from qdp_gym.fitting.forecasting.result import BAND, shown_periods
from qdp_gym.fitting.units import format_length

_NOTES = (
    'Errors are mean absolute errors in the number present. "Today" is the count when the forecast is made, and '
    '"last week" the latest count by then at the same time of the week.',
    "Forecasts that overlap share their errors, so the figures are less certain than the number of forecasts suggests.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest:
    """Past forecasts beside what happened, for t = 0..T periods ahead.

    Attributes:
        origins: [origin]: the times of the forecasts.
        period: The length of a period, as a `timedelta`.
        actual: [origin, t]: the number present, as the whole log shows it.
        mean: [origin, t]: the forecast of it.
        low: [origin, t]: the lower end of the 90% prediction interval.
        high: [origin, t]: its upper end.
        last_week: [origin, t]: the latest count, up to the origin, at the same time of the week.
        warnings: What to check in the log.
    """

    origins: Sequence[str] = field(repr=False)
    period: timedelta
    actual: Floats = field(repr=False)
    mean: Floats = field(repr=False)
    low: Floats = field(repr=False)
    high: Floats = field(repr=False)
    last_week: Floats = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def error(self) -> Floats:
        """The mean absolute error of the forecast, [t]."""
        return self._error_of(self.mean)

    @property
    def error_today(self) -> Floats:
        """The mean absolute error of the rule "the same as today", [t]."""
        return self._error_of(self.actual[:, :1])

    @property
    def error_last_week(self) -> Floats:
        """The mean absolute error of the rule "the same as last week", whose forecasts are `last_week`, [t]."""
        return self._error_of(self.last_week)

    @property
    def coverage(self) -> Floats:
        """The share of the 90% prediction intervals that held the count, [t]."""
        return np.asarray(((self.low <= self.actual) & (self.actual <= self.high)).mean(axis=0))

    def to_dict(self) -> dict[str, Any]:
        """Convert the backtest to plain data.

        Returns:
            The attributes and the errors by name, with the period in seconds.
        """
        arrays = ("error", "error_today", "error_last_week", "coverage", "actual", "mean", "low", "high", "last_week")
        return {
            "origins": list(self.origins),
            "period_seconds": self.period.total_seconds(),
            **{name: getattr(self, name).tolist() for name in arrays},
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        return "\n\n".join(["\n".join(self._summary()), format_table(self._rows(), ()), format_notes(self._notes())])

    def _error_of(self, predicted: Floats) -> Floats:
        return np.asarray(np.abs(predicted - self.actual).mean(axis=0))

    def _lead(self, t: int) -> str:
        return format_length(t * int(self.period.total_seconds()))

    def _overall(self) -> list[float]:
        """The three errors and the coverage, over all leads."""
        return [float(each[1:].mean()) for each in (self.error, self.error_today, self.error_last_week, self.coverage)]

    def _summary(self) -> list[str]:
        error, today, last_week, coverage = self._overall()
        lines = [
            f"{len(self.origins):,} forecasts of up to {self._lead(len(self.error) - 1)} ahead, made from "
            f"{self.origins[0]} to {self.origins[-1]}.",
            f'Their error is {error:,.2f}, against {today:,.2f} for "the same as today" and {last_week:,.2f} for '
            '"the same as last week".',
            f"The {BAND:.0%} bands held {coverage:.0%} of the counts.",
        ]
        if error >= min(today, last_week):
            lines.append("On this log the forecast is no better than the simpler rule.")
        return lines

    def _rows(self) -> list[list[str]]:
        errors = np.column_stack([self.error, self.error_today, self.error_last_week])
        coverage = self.coverage
        return [
            ["ahead", "error", "today", "last week", "in band"],
            *(
                [self._lead(t), *(f"{error:,.2f}" for error in errors[t]), f"{coverage[t]:.0%}"]
                for t in shown_periods(len(errors) - 1, self.period)[1:]
            ),
        ]

    def _notes(self) -> Sequence[str]:
        return _NOTES
