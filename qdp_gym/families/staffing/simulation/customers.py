"""The stream of customers, drawn a block at a time.

Draws are hashes of (episode, period, place in the period), so every plan meets common random numbers. The queue need
not be stored either, because it is the part of the stream after a cursor. Time is counted in whole ticks.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.problem.durations import Duration
from qdp_gym.simulation.draws import GOLDEN_GAMMA, mix
from qdp_gym.simulation.lengths import HALF, LOW_HALF, SECOND_DRAW, TAILS, draw_length

TICK_BITS = 24
TICKS = 1 << TICK_BITS  # in a period
NEVER = 1 << 62  # a tick later than any other
BLOCK = 128  # the most customers drawn at once

# The rows of a block, each in ticks, and then their number.
ARRIVAL, SERVICE, PATIENCE, WAIT, BLOCK_ROWS = range(5)

# The entries of a cursor.
PERIOD = 0  # in which the block's customers arrive
HEAD = 1  # the first of them who has neither started service nor abandoned
SIZE = 2  # their number
NEXT_PERIOD = 3  # that of the next block
_PLACE = 4  # the place in that period of the next block's first customer
_KEY = 5  # the episode's random key
LEVEL = 6  # the episode's level of demand
_POSITION = 7  # the bits of a float: the expected arrivals from the start of that period to the last one drawn
CURSOR_WIDTH = 8

_LONGEST = 2.0**20  # periods; a longer service or patience is cut to this


class CustomerStream(NamedTuple):
    """The distributions of a problem. `gaps`, `service` and `patience` are inverse survival functions at `TAILS`."""

    arrivals: Floats  # [period]
    levels: Floats
    level_cdf: Floats
    gaps: Floats  # between arrivals, with mean 1
    service: Floats  # in ticks
    patience: Floats  # in ticks; empty if nobody abandons
    at_once: int  # the probability of balking, times 2^32


def stream_of(problem: StaffingProblem) -> CustomerStream:
    """Tabulate a problem's distributions for the kernels."""

    def ticks(duration: Duration | None) -> Floats:
        lengths = duration.passed_with(TAILS, problem.clock) if duration else np.zeros(0)
        return np.asarray(np.minimum(lengths, _LONGEST) * TICKS + 0.5)

    levels, probabilities = problem.demand_levels
    at_once = round(2**32 * problem.patience.at_once) if problem.patience else 0
    tables = -np.log(TAILS), ticks(problem.service), ticks(problem.patience)
    return CustomerStream(np.array(problem.arrivals), levels, np.cumsum(probabilities), *tables, at_once)


@inplace_kernel
def rewind(stream: CustomerStream, cursor: Ints, key: np.uint64, period: int) -> None:
    """Put the cursor at the start of `period`, and draw the episode's level."""
    uniform = np.int64(mix(key + SECOND_DRAW) >> HALF) / 2.0**32
    level = 0
    while level + 1 < len(stream.levels) and uniform >= stream.level_cdf[level]:
        level += 1
    cursor[HEAD] = cursor[SIZE] = cursor[_PLACE] = cursor[_POSITION] = 0
    cursor[PERIOD] = cursor[NEXT_PERIOD] = period
    cursor[_KEY] = np.int64(key)
    cursor[LEVEL] = level


@inplace_kernel
def draw_block(stream: CustomerStream, cursor: Ints, block: Ints) -> None:
    """Fill the block with the next customers, who all arrive in one period, and advance the cursor."""
    period, place = cursor[NEXT_PERIOD], cursor[_PLACE]
    mean = stream.arrivals[period % len(stream.arrivals)] * stream.levels[cursor[LEVEL]]
    first_key = mix(np.uint64(cursor[_KEY]) + np.uint64(period) * GOLDEN_GAMMA) + np.uint64(place) * GOLDEN_GAMMA
    position = np.int64(cursor[_POSITION]).view(np.float64)
    size = np.uint64(0)
    while size < BLOCK:
        bits = mix(first_key + size * GOLDEN_GAMMA)
        position += draw_length(stream.gaps, bits & LOW_HALF)
        if position >= mean:
            break
        block[ARRIVAL, size] = period * TICKS + int(position * (TICKS / mean))
        block[SERVICE, size] = int(draw_length(stream.service, bits >> HALF))
        block[PATIENCE, size] = NEVER
        if len(stream.patience):
            bits = mix(first_key + size * GOLDEN_GAMMA + SECOND_DRAW)
            stays = np.int64(bits >> HALF) >= stream.at_once
            block[PATIENCE, size] = stays * int(draw_length(stream.patience, bits & LOW_HALF))
        size += np.uint64(1)
    cursor[PERIOD] = period
    cursor[HEAD] = 0
    cursor[SIZE] = size
    if size < BLOCK:
        cursor[NEXT_PERIOD] = period + 1
        cursor[_PLACE] = cursor[_POSITION] = 0
    else:
        cursor[_PLACE] = place + BLOCK
        cursor[_POSITION] = np.float64(position).view(np.int64)
