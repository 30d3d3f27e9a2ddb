"""Whether bounds on a measure settle that it keeps to its limit."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from qdp_gym._support.arrays import Floats

Verdict = Literal["met", "violated", "undecided"]

_WORST_FIRST: tuple[Verdict, ...] = ("violated", "undecided", "met")
_ROUNDING = 1e-12


class ConstraintBounds(NamedTuple):
    """Measures that must be at most their limits, whatever kind of limit they come from. Each is [limit]."""

    values: Floats
    lower: Floats
    upper: Floats
    limits: Floats
    variances: Floats  # of one episode's worth of the estimate, over the value: about 1 for a probability
    steps: Floats  # what one more bad episode adds to the estimate, times the episodes; 0 if there can be none

    @property
    def verdict(self) -> Verdict:
        allowed = self.limits * (1 + _ROUNDING)
        return "violated" if (self.lower > allowed).any() else "met" if (self.upper <= allowed).all() else "undecided"


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict | None:
    return min(verdicts, key=_WORST_FIRST.index, default=None)
