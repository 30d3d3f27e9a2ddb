"""What a plan asks of the people who work it."""

from typing import NamedTuple

from qdp_gym._support.arrays import Ints


class Labour(NamedTuple):
    """The people behind a plan's servers.

    Attributes:
        at_work: [period]: the people at work, before shrinkage. Those on a break are not counted.
        shifts: The number of shifts that are worked, or 0 if people are hired by the period.
        paid_periods: The periods that are paid for, in all. A shift is paid for its breaks.
        shrinkage: The share of those at work who are not serving.
        has_wages: Whether the problem states what they cost. Otherwise a cost is a number of paid periods.
    """

    at_work: Ints
    shifts: int
    paid_periods: float
    shrinkage: float
    has_wages: bool
