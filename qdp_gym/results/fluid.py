"""The best plan if every flow were its mean."""

from typing import NamedTuple

from qdp_gym._support.arrays import Floats


class FluidPlan(NamedTuple):
    """The solution of the fluid model's linear program.

    Attributes:
        value: The plan's revenue less its costs, if every flow were its mean.
        admitted: [period], the paying customers who are admitted. For a network it is [period, control]: the outside
            arrivals of the control's class who are admitted, or the customers who overflow.
        counts: [period], the customers who are present after the period. For a network it is [period, station].
        demand: [period, action], the mean number of paying customers who seek room. For a network it is
            [period, control, action]: the flow that each entry of a menu lets in, and infinity beyond the menu's end.
    """

    value: float
    admitted: Floats
    counts: Floats
    demand: Floats
