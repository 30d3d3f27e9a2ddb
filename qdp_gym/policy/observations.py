"""What a policy sees: rows [t, z, h...] of whole numbers, with the period t, the count z and a histogram h.

With "remaining" information h[k] counts the customers in service who have k + 1 periods left; with "elapsed", those
who have been served for k periods; with "count" there is no h. A model may show features of its state in place of z,
which a policy turns back into z: see `problem/state_features.py`.
"""

from collections.abc import Iterator
from typing import Any, Literal, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Ints, as_array, require_all
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import as_tabular

Information = Literal["count", "elapsed", "remaining"]

ANY_COUNT = 2**62  # the capacity to give for a policy that ignores the count


def as_information(name: object) -> Information:
    """`name` itself. Raises `ProblemError` unless it is "count", "elapsed" or "remaining"."""
    if name not in get_args(Information):
        raise unknown("information", name, get_args(Information))
    return cast(Information, name)


def observation_width(problem: BaseProblem, information: Information) -> int:
    """The number of entries in one of the problem's observations."""
    return len(problem.observation_space(information).high)


def with_context(observations: ArrayLike, context: NDArray[np.float32]) -> NDArray[np.float32]:
    """Append to each of the `observations`, [N, width] or [width], its period's row of `context` [t = 0..T, column]."""
    rows = as_array(observations, "observations")
    if rows.ndim not in (1, 2) or rows.shape[-1] < 2 or not np.isin(rows[..., 0], range(len(context))).all():
        raise ProblemError(f"expected rows [t, z, h...] with t from 0 to {len(context) - 1}", "observations")
    return np.concatenate([rows, context[rows[..., 0].astype(np.intp)]], axis=-1, dtype=np.float32)


def histogram_width(problem: BaseProblem) -> int:
    """The number of entries that service times add to one of the problem's observations."""
    return observation_width(problem, "remaining") - observation_width(problem, "count")


def as_service_time_information(name: object) -> Information:
    """As `as_information`, for a policy that needs service times and so cannot take "count"."""
    information = as_information(name)
    if information == "count":
        raise ProblemError('must be "elapsed" or "remaining"; for counts alone use a CountPolicy', "information")
    return information


def require_same_services(problem: BaseProblem, sizes: Ints, longest: int) -> None:
    """Raise `ProblemError` unless the problem has `sizes[z]` in service in state z, and `longest` entries in h."""
    problem = as_tabular(problem)
    servers = int(sizes.max())
    problems_longest = histogram_width(problem)
    if (servers, longest) != (problem.most_in_service, problems_longest):
        raise ProblemError(
            f"the policy is for {servers} servers and durations of up to {longest} periods, "
            f"and the problem has {problem.most_in_service} and {problems_longest}"
        )
    if not np.array_equal(sizes, problem.state_table.in_service):
        raise ProblemError("the policy is for a problem whose states have other numbers in service")


def read_observations(
    observations: ArrayLike, horizon: int, capacity: int, longest: int = 0, sizes: Ints | int = 0
) -> Ints:
    """Validate observations, so that a kernel can index with them.

    The observation that ends an episode counts as one of the last period, because a vector environment asks for an
    action on it.

    Args:
        observations: Rows [N, width].
        horizon: The number of periods.
        capacity: The largest z.
        longest: The number of entries in h. If it is 0, any h is ignored and left out.
        sizes: The number in service for each z, or the number of servers if they serve as many as they can.

    Returns:
        Integers [N, 2 + `longest`].

    Raises:
        ProblemError: The shape is wrong, an entry is out of range, or h does not sum to the number in service.
    """
    rows = as_array(observations, "observations")
    width = 2 + longest
    if rows.dtype.kind not in "iuf" or rows.ndim != 2 or rows.shape[1] < 2 or (longest and rows.shape[1] != width):
        raise ProblemError(f"expected numbers of shape [N, {width}], got shape {list(rows.shape)}", "observations")
    rows = rows[:, :width]
    with np.errstate(invalid="ignore"):
        whole = rows.astype(np.int64, order="C")
    require_all((whole == rows) & (whole >= 0), rows, "must be whole numbers from 0", "observations")
    require_all(whole[:, 0] <= horizon, whole[:, 0], f"the period must be at most {horizon}", "observations")
    np.minimum(whole[:, 0], horizon - 1, out=whole[:, 0])
    require_all(whole[:, 1] <= capacity, whole[:, 1], f"the count must be at most {capacity}", "observations")
    if longest:
        busy = np.minimum(whole[:, 2:], np.max(sizes) + 1).sum(axis=1)
        due = sizes[whole[:, 1]] if isinstance(sizes, np.ndarray) else np.minimum(whole[:, 1], sizes)
        require_all(busy == due, busy, "h must sum to the number in service", "observations")
    return whole


def by_period(rows: NDArray[Any], horizon: int) -> Iterator[tuple[int, Ints]]:
    """Each period that valid observations show, with the positions of its rows. The horizon counts as the last."""
    periods = np.minimum(rows[:, 0], horizon - 1).astype(np.int64)
    return ((period, np.flatnonzero(periods == period)) for period in np.unique(periods).tolist())
