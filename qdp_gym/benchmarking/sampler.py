"""Random pricing problems, in a training split and a test split.

What is drawn here is part of the suite "held-out-v1" and of `qdp/Sampled-v0`, so it must never change.
"""

import math
import random
from typing import Any, Literal, get_args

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


def sample_problem(index: int, split: Split = "train", *, seed: int = 0, limited: bool = False) -> Any:
    """Draw a random pricing problem.

    Each has 48 periods, prices from 0.1 to 1.1, 2 to 20 servers, 1 to 5 waiting places, durations of up to 20 periods
    with one or two peaks, and demand that rises and falls.

    Args:
        index: The problem's number, from 0.
        split: "train" or "test".
        seed: Each split and seed is an independent stream of problems from the same distribution.
        limited: If true, the problem has no costs, and a service level of 2% to 20% on the chance that anyone waits.

    Returns:
        A `PricingProblem`.

    Raises:
        ProblemError: The index is negative, or the split is unknown.
    """
    if split not in get_args(Split):
        raise unknown("split", split, get_args(Split))
    # Python promises the same stream from `random()` in every version; NumPy's distributions do not.
    rng = random.Random(derive_seed(seed, "problems", split, require_whole("index", index, 0)))

    def between(low: float, high: float) -> float:
        return round(low * math.pow(high / low, rng.random()), _DIGITS)

    servers, buffer = int(between(2, MOST_SERVERS + 0.99)), int(between(1, MOST_BUFFER + 0.99))
    pmf = _durations([(between(3, LONGEST), between(0.7, 5)) for _ in range(1 + (rng.random() < 0.4))])
    mean_duration = sum(periods * probability for periods, probability in enumerate(pmf, 1))
    profile = _profile([(between(0.15, 0.9), between(12, 3 * HORIZON), rng.random()) for _ in range(2)])
    rate = between(1.5, 6) * servers / mean_duration
    costs = {"waiting": between(0.03, 0.3), "terminal": between(0.3, 2)}
    limit = {"above": servers, "probability": round(between(0.02, 0.2), 3)}
    content = {
        "format": 1,
        "model": "pricing",
        "servers": servers,
        "buffer": buffer,
        "horizon": HORIZON,
        "service": {"pmf": pmf},
        "demand": {
            "prices": PRICES,
            "base": [round(rate * share, _DIGITS) for share in profile],
            "response": [round(PRICES[-1] - price, _DIGITS) for price in PRICES],
        },
    }
    return load_problem(content | ({"service_level": [limit]} if limited else {"costs": costs}))


def _durations(peaks: list[tuple[float, float]]) -> list[float]:
    """A pmf on 1..LONGEST, from Gaussian peaks (centre, spread). No entry is 0, so observations have one width."""
    heights = [
        1e-4 + sum(math.exp(-(((periods - centre) / spread) ** 2) / 2) / spread for centre, spread in peaks)
        for periods in range(1, LONGEST + 1)
    ]
    return [round(height / sum(heights), _DIGITS) for height in heights]


def _profile(waves: list[tuple[float, float, float]]) -> list[float]:
    """Demand by period, with mean 1, from waves of (height, length, phase) in its logarithm."""
    levels = [
        math.exp(sum(height * math.sin(math.tau * (t / length + phase)) for height, length, phase in waves))
        for t in range(HORIZON)
    ]
    return [level * HORIZON / sum(levels) for level in levels]
