"""Whether confidence bounds show that constraints are satisfied."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from qdp_gym._support.arrays import Floats

Verdict = Literal["met", "violated", "undecided"]

_WORST_FIRST: tuple[Verdict, ...] = ("violated", "undecided", "met")
_ROUNDING = 1e-12  # the relative excess over a limit that is forgiven


class ConstraintBounds(NamedTuple):
    """Confidence bounds on scalar constraints of any kind, each of which is value <= limit.

    Attributes:
        values: [constraint]: the estimates. The other arrays have this shape too.
        lower: The lower confidence bounds.
        upper: The upper confidence bounds.
        limits: The greatest values allowed.
        variances: The variance of an estimate from one episode, over the value. It is about 1 for a small probability.
        steps: What one more bad episode adds to the estimate, times the number of episodes; 0 if there can be none.
    """

    values: Floats
    lower: Floats
    upper: Floats
    limits: Floats
    variances: Floats
    steps: Floats

    @property
    def verdict(self) -> Verdict:
        """Whether all the constraints are shown to be "met", or one to be "violated", or neither ("undecided")."""
        allowed = self.limits * (1 + _ROUNDING)
        if (self.lower > allowed).any():
            return "violated"
        return "met" if (self.upper <= allowed).all() else "undecided"


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict | None:
    """The first of "violated", "undecided" and "met" that is among the verdicts, or None if there are none."""
    return min(verdicts, key=_WORST_FIRST.index, default=None)
