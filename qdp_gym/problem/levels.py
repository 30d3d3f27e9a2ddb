"""Demand levels: a random factor on the arrival rates of a whole episode, which policies do not observe."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record, numbers

_HIGHEST_LEVEL = 1e3


class LevelledDemand(Record):
    """Demand whose arrival rates are multiplied by a level that each episode draws.

    Attributes:
        levels: The factors that can be drawn. By default the factor is 1.
        level_probabilities: The probability of each. By default they are equally likely.
    """

    levels: Annotated[Sequence[float], numbers(1, high=_HIGHEST_LEVEL)] | None = None
    level_probabilities: Annotated[Sequence[float], numbers(1, pmf=True)] | None = None

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        count = len(self.levels or ())
        if self.level_probabilities is not None and len(self.level_probabilities) != count:
            reason = f"has {len(self.level_probabilities)} entries; give one for each of the {count} levels"
            raise ProblemError(reason, "level_probabilities")
        return self

    @property
    def _levels(self) -> tuple[Floats, Floats]:
        """The levels that can occur, and their probabilities."""
        levels = np.array(self.levels or [1.0])
        probabilities = np.array(self.level_probabilities or np.full(len(levels), 1 / len(levels)))
        return levels[probabilities > 0], probabilities[probabilities > 0]

    @property
    def _mean_level(self) -> float:
        return float(np.dot(*self._levels))
