"""The context that an agent is given of a sampled problem: its sizes, costs and durations, and the demand to come."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import as_array, tail_sums
from qdp_gym._support.errors import ProblemError
from qdp_gym.benchmarking.sampler import HORIZON, LONGEST, MOST_BUFFER, MOST_SERVERS
from qdp_gym.policy.inputs import Singles

CONTEXT_WIDTH = 5 + LONGEST + HORIZON


def with_forecast(problem: Any, observations: ArrayLike) -> Singles:
    """Append to observations the 73 columns of context that `qdp/Sampled-v0` adds.

    Each column is from 0 to 1. In order, they are the servers / 20; the waiting places / 5; the waiting cost; the
    terminal cost / 2; the limit on the chance that anyone waits, or 1; P(duration > k) for k = 0..19; and d / (1 + d)
    for each of the next 48 periods, where d is that period's mean demand per server at the lowest price, and is 0 past
    the horizon.

    Args:
        problem: A problem from `sample_problem`.
        observations: [N, width] or [width], from that problem's own environment.

    Returns:
        [N, width + 73] or [width + 73], as float32.

    Raises:
        ProblemError: The problem or the observations are not of the sampler's shape.
    """
    rows = as_array(observations, "observations")
    if rows.ndim not in (1, 2) or rows.shape[-1] < 2 or not np.isin(rows[..., 0], range(HORIZON + 1)).all():
        raise ProblemError(f"expected rows [t, z, h...] with t from 0 to {HORIZON}", "observations")
    return np.concatenate([rows, context_of(problem)[rows[..., 0].astype(np.intp)]], axis=-1, dtype=np.float32)


def context_of(problem: Any) -> Singles:
    """The columns of `with_forecast`, as an array [t = 0..T, column]."""
    try:
        content = problem.to_dict()
        servers, costs = content["servers"], content.get("costs", {})
        tail = tail_sums(np.reshape(content["service"]["pmf"], LONGEST)).clip(0, 1)
        demand = np.pad(np.reshape(content["demand"]["base"], HORIZON), (0, HORIZON)) / servers
    except (AttributeError, KeyError, ValueError):
        raise ProblemError("expected a problem from sample_problem", "problem") from None
    sizes = servers / MOST_SERVERS, content["buffer"] / MOST_BUFFER
    fixed = [*sizes, costs.get("waiting", 0), costs.get("terminal", 0) / 2, problem.limits.min(initial=1), *tail]
    forecast = sliding_window_view(demand / (1 + demand), HORIZON)
    return np.hstack([np.tile(fixed, (HORIZON + 1, 1)), forecast], dtype=np.float32)
