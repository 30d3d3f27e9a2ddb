"""What a policy sees: rows [t, z, h...] of whole numbers.

With "remaining" information h[k] counts the customers in service who have k + 1 periods left; with "elapsed", those
who have been served for k periods; with "count" there is no h.
"""

from typing import Literal, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Ints, as_array, require_all
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import as_tabular

Information = Literal["count", "elapsed", "remaining"]

ANY_COUNT = 2**62  # the capacity, to a policy that ignores the count


def as_information(name: object) -> Information:
    if name not in get_args(Information):
        raise unknown("information", name, get_args(Information))
    return cast(Information, name)


def observation_width(problem: BaseProblem, information: Information) -> int:
    return len(problem.observation_space(information).high)


def as_service_time_information(name: object) -> Information:
    """For a policy that needs the service times."""
    if (information := as_information(name)) == "count":
        raise ProblemError('must be "elapsed" or "remaining"; for counts alone use a CountPolicy', "information")
    return information


def require_same_services(problem: BaseProblem, sizes: Ints, longest: int) -> None:
    """For a policy that sees the service times of `sizes[z]` customers, in `longest` entries of h."""
    problem = as_tabular(problem)
    mine, its = (int(sizes.max()), longest), (problem.most_in_service, observation_width(problem, "remaining") - 2)
    if mine != its:
        raise ProblemError(
            f"the policy is for {mine[0]} servers and durations of up to {mine[1]} periods, "
            f"and the problem has {its[0]} and {its[1]}"
        )
    if not np.array_equal(sizes, problem.state_table.in_service):
        raise ProblemError("the policy is for a problem whose states have other numbers in service")


def read_observations(
    observations: ArrayLike, horizon: int, capacity: int, longest: int = 0, sizes: Ints | int = 0
) -> Ints:
    """Validated rows [t, z, h...], safe to index with. With `longest` 0, any h is ignored and left out.

    `sizes` is the number in service for each z, or the number of servers where they serve as many as they can.
    The observation that ends an episode counts as one of the last period: a vector env asks for an action on it.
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
