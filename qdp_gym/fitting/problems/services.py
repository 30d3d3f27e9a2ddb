"""A distribution of durations as the keys of a problem in continuous time."""

import math
from typing import Any

import numpy as np

from qdp_gym.fitting.estimation.durations import DurationEstimate
from qdp_gym.fitting.units import describe_length, format_estimate

_TAIL_SHARE = 0.005  # of services that the exponential tail stands for
_MIN_SERVICES_IN_TAIL = 10


def measured_service(durations: DurationEstimate, sample_size: int) -> dict[str, Any]:
    """Some quantiles and an exponential tail, scaled to have just the mean of the durations."""
    tail_share = min(max(_TAIL_SHARE, _MIN_SERVICES_IN_TAIL / sample_size), 0.1)
    levels = np.unique(np.append(np.linspace(0, 0.9, 19), 1 - np.geomspace(0.1, tail_share, 9)).round(5))
    seconds = np.array([durations.quantile(level) for level in levels])
    tail_mean = np.maximum(durations.lengths - seconds[-1], 0) @ durations.weights / (1 - levels[-1])
    if tail_mean < 1e-3 * durations.mean:
        levels[-1] = 1
        tail_mean = 0
    scale = durations.mean / (np.trapezoid(seconds, levels) + (1 - levels[-1]) * (seconds[-1] + tail_mean))
    decimals = max(2, 2 - math.floor(math.log10(durations.mean)))
    keys = {"seconds": (scale * seconds).round(decimals).tolist(), "cumulative": levels.tolist()}
    if tail_mean:
        keys["tail"] = format_estimate(scale * tail_mean)
    return {"measured": keys}


def assumed_service(mean: float, cv: float | None) -> tuple[dict[str, Any], str | None]:
    """A distribution of which the log shows only the mean, and a description of it unless the user stated its `cv`."""
    if cv is None:
        return {"exponential": {"mean": format_estimate(mean)}}, f"exponential, with a mean of {describe_length(mean)}"
    return {"lognormal": {"mean": format_estimate(mean), "cv": cv}}, None
