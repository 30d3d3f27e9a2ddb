"""Random pricing problems, in a training split and a test split.

What is drawn here is part of the suite "held-out-v1" and of `qdp/Sampled-v0`, so it must never change.
"""

import math
import random
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, normalised
from qdp_gym._support.errors import require_whole, unknown
from qdp_gym._support.seeds import derive_seed
from qdp_gym.problem.loading import load_problem

Split = Literal["train", "test"]

HORIZON = 48
MOST_SERVERS = 20
MOST_BUFFER = 5
LONGEST = 20  # service duration, in periods
PRICES = tuple(step / 10 for step in range(1, 12))
_DIGITS = 6  # so that the last bits of a platform's exp and sin change no problem

# The ranges of the parameters whose logarithms are uniform.
_SIZES = np.array([(2, MOST_SERVERS + 0.99), (1, MOST_BUFFER + 0.99)])  # servers and waiting places, rounded down
_PEAK = np.array([(3, LONGEST), (0.7, 5)])  # the centre and spread of a peak of durations
_WAVE = np.array([(0.15, 0.9), (12, 3 * HORIZON)])  # the height and length of a wave of demand
_TERMS = np.array([(1.5, 6), (0.03, 0.3), (0.3, 2), (0.02, 0.2)])  # load, waiting cost, terminal cost and limit
_TWO_PEAKS = 0.4  # the probability of a second peak


class SampledNumbers(NamedTuple):
    """The numbers in which sampled problems differ. Each array has the problem as its first axis."""

    servers: Ints
    buffer: Ints
    waiting_cost: Floats
    terminal_cost: Floats
    limit: Floats  # on the chance that anyone waits, or 1 where there is no service level
    duration_pmf: Floats  # [problem, duration - 1]
    base: Floats  # [problem, period]: the mean demand at the lowest price


def sample_problem(index: int, split: Split = "train", *, seed: int = 0, limited: bool = False) -> Any:
    """Draw a random pricing problem.

    Each has 48 periods, prices from 0.1 to 1.1, 2 to 20 servers, 1 to 5 waiting places, durations of up to 20 periods
    with one or two peaks, and demand that rises and falls.

    Args:
        index: The problem's number, from 0.
        split: "train" or "test".
        seed: Each split and seed is an independent stream of problems from the same distribution.
        limited: If true, the problem has no costs, and a service level of 2% to 20% on the probability that anyone
            waits.

    Returns:
        A `PricingProblem`.

    Raises:
        ProblemError: The index is negative, or the split is unknown.
    """
    numbers = sample_numbers([index], split, seed, limited)
    servers, buffer, waiting, terminal, limit, pmf, base = (each[0].tolist() for each in numbers)
    content = {
        "format": 1,
        "model": "pricing",
        "servers": servers,
        "buffer": buffer,
        "horizon": HORIZON,
        "service": {"pmf": pmf},
        "demand": {
            "prices": PRICES,
            "base": base,
            "response": [round(PRICES[-1] - price, _DIGITS) for price in PRICES],
        },
    }
    if limited:
        return load_problem(content | {"service_level": [{"above": servers, "probability": limit}]})
    return load_problem(content | {"costs": {"waiting": waiting, "terminal": terminal}})


def sample_numbers(indices: Sequence[int], split: Split, seed: int, limited: bool) -> SampledNumbers:
    """Draw the numbers of many problems at once, without the expense of building them."""
    if split not in get_args(Split):
        raise unknown("split", split, get_args(Split))
    seeds = (derive_seed(seed, "problems", split, require_whole("index", index, 0)) for index in indices)
    uniforms = np.array([_uniforms(each) for each in seeds])
    servers, buffer = _log_uniform(uniforms[:, :2], _SIZES).T.astype(np.int64, order="C")
    pmf = _durations(_log_uniform(uniforms[:, 3:7].reshape(-1, 2, 2), _PEAK), uniforms[:, 2] < _TWO_PEAKS)
    waves = uniforms[:, 7:13].reshape(-1, 2, 3)
    profile = _profile(_log_uniform(waves[..., :2], _WAVE), phases=waves[..., 2:])
    load, waiting, terminal, limit = _log_uniform(uniforms[:, 13:], _TERMS).T.copy()
    rate = load * servers / (pmf @ np.arange(1, LONGEST + 1))
    if limited:  # NumPy would round ties differently, and a number of six digits can be one
        waiting[:], terminal[:], limit[:] = 0, 0, [round(each, 3) for each in limit.tolist()]
    else:
        limit[:] = 1
    base = (rate[:, None] * profile).round(_DIGITS)
    return SampledNumbers(servers, buffer, waiting, terminal, limit, normalised(pmf), base)


def _uniforms(seed: int) -> list[float]:
    """One problem's random numbers: 2 for sizes, 1 for the number of peaks, 4 for peaks, 6 for waves and 4 more."""
    draw = random.Random(seed).random  # Python promises this stream in every version; NumPy's distributions do not
    first = [draw() for _ in range(5)]
    second_peak = [draw(), draw()] if first[2] < _TWO_PEAKS else [0.0, 0.0]
    return first + second_peak + [draw() for _ in range(10)]


def _log_uniform(uniforms: Floats, ranges: Floats) -> Floats:
    """Parameters [..., parameter] within `ranges` [parameter, (low, high)]."""
    low, high = ranges.T
    return np.asarray(low * (high / low) ** uniforms).round(_DIGITS)


def _durations(peaks: Floats, has_second: Any) -> Floats:
    """Pmfs on 1..LONGEST, from Gaussian `peaks` [problem, 2, (centre, spread)].

    No entry is 0, so observations have one width.
    """
    centre, spread = peaks[..., :1], peaks[..., 1:]
    curves = np.exp(-(((np.arange(1, LONGEST + 1) - centre) / spread) ** 2) / 2) / spread
    heights = 1e-4 + (curves[:, 0] + has_second[:, None] * curves[:, 1])
    return np.asarray(heights / heights.sum(axis=1, keepdims=True)).round(_DIGITS)


def _profile(waves: Floats, phases: Floats) -> Floats:
    """Demand [problem, period], with mean 1, from `waves` [problem, wave, (height, length)] in its logarithm."""
    height, length = waves[..., :1], waves[..., 1:]
    levels = np.exp((height * np.sin(math.tau * (np.arange(HORIZON) / length + phases))).sum(axis=1))
    return np.asarray(levels * HORIZON / levels.sum(axis=1, keepdims=True))
