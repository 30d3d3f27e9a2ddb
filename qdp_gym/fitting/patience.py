"""How long callers will wait. One who was answered would have waited longer, and so is censored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.stays import describe_length

_MOST_STEPS, _FEWEST_IN_A_STEP = 8, 50  # of the hazard; callers who hung up
_KNOTS_IN_A_STEP = 3
_CHANCE = 0.001


@dataclass(frozen=True)
class Patience:
    """`keys` are those of the problem file's table, and `words` tell them."""

    keys: dict[str, Any]
    words: str


def exponential(mean: float, at_once: float = 0.0) -> Patience:
    first = f"{at_once:.1%} of those who must wait hang up at once; for the rest it is " if at_once else ""
    keys = {"exponential": {"mean": as_length(mean)}, "at_once": round(at_once, 5)}
    return Patience(keys, f"{first}exponential, with a mean of {describe_length(mean)}")


def estimate_patience(waits: Floats, hung_up: Bools) -> Patience | None:
    """The likeliest hazard of hanging up: constant, or in steps if the waits clearly say so. None if nobody waits."""
    if not (waited := waits > 0).any() or not hung_up.any():
        return None
    ordered, leaving = np.sort(waits[waited]), np.sort(waits[waited & hung_up])
    # Waits are rounded, so a few who hang up after no wait at all are only quick.
    instant, quick = int((hung_up & ~waited).sum()), len(leaving) / ordered.sum() * len(ordered) * ordered[0] / 2
    at_once = instant - quick if instant > quick + 3 * np.sqrt(quick) and len(leaving) else 0.0
    share = at_once / (instant + len(ordered))
    steps = int(np.clip(len(leaving) // _FEWEST_IN_A_STEP, 1, _MOST_STEPS))
    edges = _edges(ordered, leaving, steps)
    events = np.diff(np.searchsorted(leaving, edges)).astype(np.float64)
    events[0] += instant - at_once
    exposure = np.diff([np.minimum(ordered, edge).sum() for edge in edges])
    mean = exposure.sum() / events.sum()
    deviance = 2 * xlogy(events, events / exposure * mean).sum()
    if len(events) == 1 or chdtrc(len(events) - 1, deviance) > _CHANCE:
        return exponential(mean, share)
    hazards = events / exposure
    seconds = np.interp(
        np.arange((len(edges) - 2) * _KNOTS_IN_A_STEP + 1) / _KNOTS_IN_A_STEP, np.arange(len(edges) - 1), edges[:-1]
    )
    cumulative = -np.expm1(-np.interp(seconds, edges[:-1], np.append(0, np.cumsum(hazards[:-1] * np.diff(edges[:-1])))))
    measured = {
        "seconds": seconds.round(2).tolist(),
        "cumulative": cumulative.round(5).tolist(),
        "tail": as_length(1 / hazards[-1]),
    }
    first = f"{share:.1%} of those who must wait hang up at once; of the rest, " if share else ""
    body = f"{cumulative[-1]:.0%} last under {describe_length(seconds[-1])}"
    words = f"{first}{body}, and the others {describe_length(1 / hazards[-1])} more on average"
    return Patience({"measured": measured, "at_once": round(share, 5)}, words)


def as_length(seconds: float) -> str:
    """As a problem file spells it."""
    return f"{round(seconds, 3):.10g}s" if seconds < 100_000 else f"{round(seconds / 3600, 3):.10g}h"


def _edges(ordered: Floats, leaving: Floats, steps: int) -> Floats:
    """From 0 to infinity, with about as many hanging up in each step. An edge lies between two waits, not on one."""
    inner = np.unique(leaving[len(leaving) * np.arange(1, steps) // steps])
    inner = inner[inner > leaving.min(initial=np.inf)]
    return np.concatenate([[0], (inner + ordered[np.searchsorted(ordered, inner) - 1]) / 2, [np.inf]])
