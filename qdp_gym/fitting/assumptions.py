"""What a log does not show: the user states it, or a default stands in, and the file marks it as assumed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.problem.problem import MODELS, Costs

_PRICES = [tenths / 10 for tenths in range(5, 21)]
_MOST_QUOTAS = 40
_BLOCKING_COST = 10.0


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    model: str
    prices: Sequence[float] | None
    response: Sequence[float] | None
    elective: float | None
    quotas: Sequence[int] | None
    costs: Costs | Mapping[str, float] | None

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise unknown("model", self.model, MODELS)
        for name in ("elective", "quotas") if self.model == "pricing" else ("prices", "response"):
            if getattr(self, name) is not None:
                raise ProblemError(f"has no place in a problem of {self.model}", f"--{name}")
        if self.response is not None and self.prices is None:
            raise ProblemError("give the --prices that it refers to", "--response")
        if not isinstance(self.costs, Costs | Mapping | None):
            raise ProblemError(f"expected a mapping such as {{'waiting': 1.5}}, got {self.costs!r:.60}", "costs")

    def fields(self, rates: float | list[float], overdispersion: float) -> tuple[dict[str, Any], dict[str, str]]:
        """The problem's demand and costs around the measured `rates`, and the file's comments on them."""
        costs = dict(self.costs or {})
        comments = {"costs": "ASSUMED: a log shows no costs."}
        if self.model == "pricing":
            demand = self._pricing(comments) | {"base": rates}
        else:
            demand = self._admission(comments, float(np.mean(rates))) | {"urgent": rates}
            costs = {"blocking": _BLOCKING_COST} | costs
            comments["costs"] += " Each elective admitted earns demand.reward, which is 1 unless you add it."
        return {"demand": demand | {"overdispersion": overdispersion}, "costs": costs}, comments

    def _pricing(self, comments: dict[str, str]) -> dict[str, Any]:
        comments["demand.prices"] = "ASSUMED: the prices to choose from"
        comments["demand.prices"] += ", as multiples of today's price." if self.prices is None else "."
        comments["demand.response"] = "ASSUMED, not measured: arrivals at each price, as a multiple of the log's. "
        prices, response = _PRICES if self.prices is None else self.prices, self.response
        if response is None:
            menu = as_floats(prices, "--prices").ravel()
            if not menu.size or (today := 1.0 if self.prices is None else float(np.median(menu))) <= 0:
                raise ProblemError("the middle price must be above 0; or give --response", "--prices")
            response = np.maximum(2 - menu / today, 0).round(6).tolist()
            comments["demand.response"] += (
                f"This stand-in is a straight line: 1 at a price of {today:g}, 0 at twice that. "
            )
        comments["demand.response"] += "See how much it matters with: qdp-gym vary FILE demand.steepness 0.5,1,2"
        return {"prices": prices, "response": response}

    def _admission(self, comments: dict[str, str], urgent: float) -> dict[str, Any]:
        elective, quotas = urgent if self.elective is None else self.elective, self.quotas
        comments["demand.elective"] = "ASSUMED, not measured: mean elective requests per period."
        if self.elective is None:
            comments["demand.elective"] += " This stand-in equals the urgent arrivals."
        if quotas is None:
            most = max(float(as_floats(elective, "--elective").max()), 0)
            top = max(1, math.ceil(most + 3 * math.sqrt(most)))
            step = math.ceil(top / _MOST_QUOTAS)
            quotas = range(0, top + step, step)
        comments["demand.quotas"] = "ASSUMED: the quotas to choose from."
        return {"elective": elective, "quotas": quotas}
