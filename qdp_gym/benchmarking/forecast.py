"""The context that an agent is given of a sampled problem: its sizes, costs and durations, and the demand to come."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import tail_sums
from qdp_gym._support.errors import ProblemError
from qdp_gym.benchmarking.sampler import HORIZON, LONGEST, MOST_BUFFER, MOST_SERVERS, PRICES, SampledNumbers
from qdp_gym.policy.inputs import Singles
from qdp_gym.policy.observations import with_context

CONTEXT_WIDTH = 5 + LONGEST + HORIZON
_SHAPE = (
    f"a problem like those of sample_problem: pricing over {HORIZON} periods, with a base demand for each and a pmf "
    f"of {LONGEST} durations"
)


def with_forecast(problem: Any, observations: ArrayLike) -> Singles:
    """Append to observations the 73 columns of context that `qdp/Sampled-v0` adds.

    Each column is from 0 to 1. In order, they are the servers / 20; the waiting places / 5; the waiting cost; the
    terminal cost / 2; the service level's bound on the probability that anyone waits, or 1; P(duration > k) for k =
    0..19; and d / (1 + d) for each of the next 48 periods, where d is that period's mean demand per server at the
    lowest price, and is 0 past the horizon.

    Args:
        problem: A problem from `sample_problem`.
        observations: [N, width] or [width], from that problem's own environment.

    Returns:
        [N, width + 73] or [width + 73], as float32.

    Raises:
        ProblemError: The problem or the observations are not of the sampler's shape.
    """
    return with_context(observations, _table(problem))


def context_of(problem: Any) -> Singles:
    """The columns [t = 0..T, column] to show a model that was trained on `qdp/Sampled-v0`.

    Saved models refer to this function by name, so it must not move.
    """
    with suppress(ProblemError):
        table = _table(problem)
        if problem.action_values == PRICES:  # the context does not show them, so others would change its actions
            return table
    raise ProblemError(
        f"the model was trained on qdp/Sampled-v0, so it needs {_SHAPE}, at the prices {PRICES[0]}, {PRICES[1]}, ..., "
        f'{PRICES[-1]}. The suite "held-out" has such problems'
    )


class Context:
    """The columns of `with_forecast` for many episodes: so many `episodes` of each of the problems in `numbers`."""

    def __init__(self, numbers: SampledNumbers, episodes: Any = 1) -> None:
        sizes = numbers.servers / MOST_SERVERS, numbers.buffer / MOST_BUFFER
        terms = numbers.waiting_cost, numbers.terminal_cost / 2, numbers.limit
        fixed = np.column_stack([*sizes, *terms, np.minimum(tail_sums(numbers.duration_pmf), 1)])
        demand = numbers.base / numbers.servers[:, None]
        forecast = np.hstack([demand / (1 + demand), np.zeros_like(demand)])
        self._fixed, self._forecast = (part.astype(np.float32).repeat(episodes, axis=0) for part in (fixed, forecast))

    def appended(self, observations: Singles, period: int) -> Singles:
        """The `observations` [episode, width], followed by the context in this period."""
        return np.concatenate((observations, self._fixed, self._forecast[:, period : period + HORIZON]), axis=1)


def _table(problem: Any) -> Singles:
    try:
        content = problem.to_dict()
        costs = content.get("costs", {})
        numbers = SampledNumbers(
            servers=np.reshape(content["servers"], 1),
            buffer=np.reshape(content["buffer"], 1),
            waiting_cost=np.reshape(costs.get("waiting", 0), 1),
            terminal_cost=np.reshape(costs.get("terminal", 0), 1),
            limit=np.reshape(problem.limits.min(initial=1), 1),
            duration_pmf=np.reshape(content["service"]["pmf"], (1, LONGEST)),
            base=np.reshape(content["demand"]["base"], (1, HORIZON)),
        )
    except (AttributeError, KeyError, ValueError):
        raise ProblemError(f"expected {_SHAPE}", "problem") from None
    context, nothing = Context(numbers), np.empty((1, 0), dtype=np.float32)
    return np.vstack([context.appended(nothing, period) for period in range(HORIZON + 1)])
