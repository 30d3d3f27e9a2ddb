"""The stream of customers, drawn a block at a time.

Draws are hashes of (episode, period, place in the period), so every plan meets the same customers, and the queue need
not be stored: it is the stretch of the stream after a cursor. Time is in whole ticks.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel
from qdp_gym.families.staffing.durations import Duration
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.simulation.draws import GOLDEN_GAMMA, mix

TICK_BITS = 24
TICKS = 1 << TICK_BITS  # in a period
NEVER = 1 << 62
BLOCK = 128

ARRIVAL, SERVICE, PATIENCE, WAIT, BLOCK_ROWS = range(5)
# The block holds SIZE customers of PERIOD, and those before HEAD are settled. The next begins at _PLACE of NEXT_PERIOD.
PERIOD, HEAD, SIZE, NEXT_PERIOD, _PLACE, _KEY, LEVEL, _POSITION, CURSOR_WIDTH = range(9)

_LONGEST = 2.0**20  # periods
_CELL_BITS = 9
# As many points for each halving of the probability, so that a table's tail is as exact as its body.
_TAILS = np.append(np.outer(2.0 ** np.arange(-33, 0), 1 + np.arange(2**_CELL_BITS) / 2**_CELL_BITS), 1)
_LOW_HALF, _HALF = np.uint64(2**32 - 1), np.uint64(32)
_SECOND_DRAW = np.uint64(0xD1B54A32D192ED03)


class Stream(NamedTuple):
    """`gaps`, `service` and `patience` hold the quantiles at `_TAILS`, the last two in ticks."""

    arrivals: Floats  # [period]
    levels: Floats
    level_cdf: Floats
    gaps: Floats  # between arrivals, with mean 1
    service: Floats
    patience: Floats  # empty if nobody leaves
    at_once: int  # in 2^32


def stream_of(problem: StaffingProblem) -> Stream:
    def ticks(duration: Duration | None) -> Floats:
        lengths = duration.passed_with(_TAILS, problem.clock) if duration else np.zeros(0)
        return np.asarray(np.minimum(lengths, _LONGEST) * TICKS + 0.5)

    levels, probabilities = problem.demand_levels
    at_once = round(2**32 * problem.patience.at_once) if problem.patience else 0
    tables = -np.log(_TAILS), ticks(problem.service), ticks(problem.patience)
    return Stream(np.array(problem.arrivals), levels, np.cumsum(probabilities), *tables, at_once)


@inline
def _draw(table: Floats, bits: np.uint64) -> float:
    """The length passed with probability (bits + 1/2) / 2^32. That float's bits are its cell and its place there."""
    raw = np.float64(np.int64(bits) + 0.5).view(np.int64) - (1022 << 52)
    cell = np.uint64(raw >> (52 - _CELL_BITS))
    part = (raw & ((1 << (52 - _CELL_BITS)) - 1)) * 2.0 ** (_CELL_BITS - 52)
    return float(table[cell] + part * (table[cell + np.uint64(1)] - table[cell]))


@inplace_kernel
def rewind(stream: Stream, cursor: Ints, key: np.uint64, period: int) -> None:
    """Put the cursor at the start of `period`, and draw the episode's level."""
    uniform, level = np.int64(mix(key + _SECOND_DRAW) >> _HALF) / 2.0**32, 0
    while level + 1 < len(stream.levels) and uniform >= stream.level_cdf[level]:
        level += 1
    cursor[HEAD] = cursor[SIZE] = cursor[_PLACE] = cursor[_POSITION] = 0
    cursor[PERIOD], cursor[NEXT_PERIOD], cursor[_KEY], cursor[LEVEL] = period, period, np.int64(key), level


@inplace_kernel
def draw_block(stream: Stream, cursor: Ints, block: Ints) -> None:
    """The next customers, all of one period. Positions count the mean arrivals since that period began."""
    period, place = cursor[NEXT_PERIOD], cursor[_PLACE]
    mean = stream.arrivals[period % len(stream.arrivals)] * stream.levels[cursor[LEVEL]]
    first_key = mix(np.uint64(cursor[_KEY]) + np.uint64(period) * GOLDEN_GAMMA) + np.uint64(place) * GOLDEN_GAMMA
    position, size = np.int64(cursor[_POSITION]).view(np.float64), np.uint64(0)
    while size < BLOCK:
        bits = mix(first_key + size * GOLDEN_GAMMA)
        position += _draw(stream.gaps, bits & _LOW_HALF)
        if position >= mean:
            break
        block[ARRIVAL, size] = period * TICKS + int(position * (TICKS / mean))
        block[SERVICE, size] = int(_draw(stream.service, bits >> _HALF))
        block[PATIENCE, size] = NEVER
        if len(stream.patience):
            bits = mix(first_key + size * GOLDEN_GAMMA + _SECOND_DRAW)
            stays = np.int64(bits >> _HALF) >= stream.at_once
            block[PATIENCE, size] = stays * int(_draw(stream.patience, bits & _LOW_HALF))
        size += np.uint64(1)
    cursor[PERIOD], cursor[HEAD], cursor[SIZE] = period, 0, size
    if size < BLOCK:
        cursor[NEXT_PERIOD], cursor[_PLACE], cursor[_POSITION] = period + 1, 0, 0
    else:
        cursor[_PLACE], cursor[_POSITION] = place + BLOCK, np.float64(position).view(np.int64)
