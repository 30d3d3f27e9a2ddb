"""How a fit differs from one model to another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.fitting import staffing, station
from qdp_gym.fitting.assumptions import Draft, Findings, Stated
from qdp_gym.fitting.call_columns import reserved_columns
from qdp_gym.fitting.calls import read_calls
from qdp_gym.fitting.checks.held_out import HeldOut, held_out
from qdp_gym.fitting.estimation import timing
from qdp_gym.fitting.log import read_stays
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.occupancy import check_occupancy
from qdp_gym.fitting.rows import Reserved, Rows
from qdp_gym.fitting.stays import Log


@dataclass(frozen=True)
class Recipe:
    """`flags` are those that not every model takes. `period` and `resolution` are defaults, in seconds."""

    flags: set[str]
    draft: Callable[[Measured, Stated], Draft]
    reserved: Reserved = lambda layout, reading: []
    read: Callable[[Rows], Log] = read_stays
    period: Callable[[Log, float], int] = timing.period_of_a_station
    resolution: int = 3600
    check: Callable[[Any, Measured, Stated], Findings] = check_occupancy
    held_out: Callable[[Any, Measured], HeldOut | None] | None = held_out

    @property
    def lacks(self) -> set[str]:
        return set().union(*(recipe.flags for recipe in _RECIPES.values())) - self.flags


_STATION = {"--servers", "--buffer", "--start-count", "--overdispersed", "--service-level"}
_RECIPES = {
    "pricing": Recipe(_STATION | {"--prices", "--response"}, station.pricing),
    "admission": Recipe(_STATION | {"--elective", "--quotas"}, station.admission),
    "staffing": Recipe(
        {"--wait", "--answered", "--outcome", "--abandoned", "--agents", "--patience", "--shift"},
        staffing.staffing,
        reserved=reserved_columns,
        read=read_calls,
        period=staffing.period_of,
        resolution=1,
        check=staffing.check_waits,
        held_out=None,
    ),
}


def recipe_for(stated: Stated) -> Recipe:
    if str(stated.model) not in _RECIPES:
        raise unknown("model", stated.model, _RECIPES)
    recipe = _RECIPES[stated.model]
    if misplaced := recipe.lacks & stated.given:
        raise ProblemError(f"has no place in a problem of {stated.model}", min(misplaced))
    return recipe
