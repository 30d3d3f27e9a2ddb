"""How long callers will wait: the maximum-likelihood hazard of hanging up, with answered calls as right-censored.

The hazard is piecewise constant if a likelihood-ratio test rejects a constant one, and otherwise patience is
exponential. Callers who hang up at once (balk) are a separate atom at zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.units import describe_length, format_estimate

_MAX_STEPS = 8  # of the hazard
_MIN_EVENTS_PER_STEP = 50  # callers who hung up
_KNOTS_PER_STEP = 3  # the points of the distribution function that the problem file gets for each step
_SIGNIFICANCE = 0.001  # of the test against a constant hazard


@dataclass(frozen=True)
class PatienceEstimate:
    """The `keys` of the problem file's patience table, and a `description` in words."""

    keys: dict[str, Any]
    description: str


def exponential_patience(mean: float, balking: float = 0.0) -> PatienceEstimate:
    """Exponential patience with this mean in seconds, after a share who hang up at once."""
    first = f"{balking:.1%} of those who must wait hang up at once; for the rest it is " if balking else ""
    keys = {"exponential": {"mean": format_estimate(mean)}, "at_once": round(balking, 5)}
    return PatienceEstimate(keys, f"{first}exponential, with a mean of {describe_length(mean)}")


def estimate_patience(waits: Floats, hung_up: Bools) -> PatienceEstimate | None:
    """Estimate patience from each call's wait and outcome. None if nobody waits, or nobody hangs up."""
    waited = waits > 0
    if not waited.any() or not hung_up.any():
        return None
    all_waits = np.sort(waits[waited])
    event_waits = np.sort(waits[waited & hung_up])
    # Waits are rounded, so some who hang up after a wait of 0 did not balk. The shortest wait shows the rounding.
    instant = int((hung_up & ~waited).sum())
    rounded_to_zero = len(event_waits) / all_waits.sum() * len(all_waits) * all_waits[0] / 2
    beyond_chance = instant > rounded_to_zero + 3 * np.sqrt(rounded_to_zero)
    balked = instant - rounded_to_zero if beyond_chance and len(event_waits) else 0.0
    balking = balked / (instant + len(all_waits))

    edges = _step_edges(all_waits, event_waits)
    events = np.diff(np.searchsorted(event_waits, edges)).astype(np.float64)
    events[0] += instant - balked
    exposure = np.diff([np.minimum(all_waits, edge).sum() for edge in edges])
    mean = exposure.sum() / events.sum()
    deviance = 2 * xlogy(events, events / exposure * mean).sum()
    if len(events) == 1 or chdtrc(len(events) - 1, deviance) > _SIGNIFICANCE:
        return exponential_patience(mean, balking)
    return _piecewise_patience(edges[:-1], events / exposure, balking)


def _piecewise_patience(step_starts: Floats, hazards: Floats, balking: float) -> PatienceEstimate:
    """The last hazard holds for ever, as an exponential tail."""
    knots = np.arange((len(step_starts) - 1) * _KNOTS_PER_STEP + 1) / _KNOTS_PER_STEP
    seconds = np.interp(knots, np.arange(len(step_starts)), step_starts)
    cumulative_hazard = np.append(0, np.cumsum(hazards[:-1] * np.diff(step_starts)))
    cumulative = -np.expm1(-np.interp(seconds, step_starts, cumulative_hazard))
    tail_mean = 1 / hazards[-1]
    measured = {
        "seconds": seconds.round(2).tolist(),
        "cumulative": cumulative.round(5).tolist(),
        "tail": format_estimate(tail_mean),
    }
    first = f"{balking:.1%} of those who must wait hang up at once; of the rest, " if balking else ""
    description = (
        f"{first}{cumulative[-1]:.0%} last under {describe_length(seconds[-1])}, and the others "
        f"{describe_length(tail_mean)} more on average"
    )
    return PatienceEstimate({"measured": measured, "at_once": round(balking, 5)}, description)


def _step_edges(all_waits: Floats, event_waits: Floats) -> Floats:
    """Edges from 0 to infinity, with about as many events in each step. An edge lies between two waits, not on one."""
    steps = int(np.clip(len(event_waits) // _MIN_EVENTS_PER_STEP, 1, _MAX_STEPS))
    inner = np.unique(event_waits[len(event_waits) * np.arange(1, steps) // steps])
    inner = inner[inner > event_waits.min(initial=np.inf)]
    return np.concatenate([[0], (inner + all_waits[np.searchsorted(all_waits, inner) - 1]) / 2, [np.inf]])
