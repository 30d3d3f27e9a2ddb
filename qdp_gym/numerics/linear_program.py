"""Linear programs over bounded variables, whose expressions are sparse matrices that act on their vector."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym._support.time_limits import check_time, seconds_left

Expression = Any  # a sparse matrix [row, variable]

_MOST_COEFFICIENTS = 2 * 10**6


class LinearProgram:
    """Variables from 0 to their `upper_bounds`, in blocks, and the constraints that have been put on them.

    Attributes:
        variables: For each block, the expression that gives its variables, flattened.
    """

    def __init__(self, *upper_bounds: ArrayLike) -> None:
        from scipy import sparse

        blocks = [np.ravel(np.asarray(block, dtype=np.float64)) for block in upper_bounds]
        self._upper_bounds = np.concatenate(blocks)
        every = sparse.eye_array(len(self._upper_bounds), format="csr")
        self.variables = [every[start:stop] for start, stop in pairwise(np.cumsum([0, *map(len, blocks)]))]
        self._inequalities: list[tuple[Expression, Floats]] = []
        self._equalities: list[tuple[Expression, Floats]] = []

    def at_most(self, expression: Expression, limits: ArrayLike) -> None:
        """Bound each row of an expression from above."""
        self._inequalities.append((expression, _by_row(expression, limits)))

    def equal(self, expression: Expression, totals: ArrayLike) -> None:
        """Fix each row of an expression."""
        self._equalities.append((expression, _by_row(expression, totals)))

    def maximise(self, gains: Floats, unit: float = 0.0) -> tuple[Floats, float]:
        """Return the optimal vector, and a bound on its gain that weak duality makes valid despite solver error.

        `unit` is a gain that matters, which is by default the largest. Raises `InfeasibleError` if no vector fits.
        """
        from scipy.optimize import linprog

        unit = float(unit or np.abs(gains).max() or 1)
        left, right = _stacked(self._inequalities)
        equal, total = _stacked(self._equalities)
        bounds = np.column_stack([np.zeros_like(self._upper_bounds), self._upper_bounds])
        result = linprog(-gains / unit, left, right, equal, total, bounds, options={"time_limit": seconds_left()})
        check_time()
        if result.status == 2:
            raise InfeasibleError("no plan meets the constraints even if every flow is its mean")
        if not result.success:
            raise ProblemError(f"the fluid program could not be solved: {result.message}")
        duals = np.maximum(-result.ineqlin.marginals, 0) * unit
        equality_duals = -result.eqlin.marginals * unit
        surplus = np.maximum(gains - duals @ left - equality_duals @ equal, 0)
        return result.x, float(duals @ right + equality_duals @ total + surplus @ self._upper_bounds)


def require_small(coefficients: int, most: int = _MOST_COEFFICIENTS) -> None:
    """Raise `TooLargeError` if a program would have over the `most` coefficients."""
    if coefficients > most:
        raise TooLargeError(f"the fluid program has {coefficients:,} coefficients, over {most:,}; use longer periods")


def _lagged(weights: Floats, repeats: bool) -> Expression:
    from scipy import sparse

    periods = len(weights)
    earlier, lag = np.nonzero(weights)
    kept = (earlier + lag < periods) | repeats
    earlier, lag = earlier[kept], lag[kept]
    return sparse.csr_array((weights[earlier, lag], ((earlier + lag) % periods, earlier)), shape=(periods, periods))


def delayed(pmfs: Floats, rows: Any, repeats: bool) -> Expression:
    """A square matrix with `pmfs[rows[r], lag]` at [r + lag, r]. It wraps round if the problem `repeats`."""
    periods = len(rows)
    if repeats and pmfs.shape[1] > periods:
        pmfs = np.pad(pmfs, ((0, 0), (0, -pmfs.shape[1] % periods))).reshape(len(pmfs), -1, periods).sum(axis=1)
    return _lagged(pmfs[:, :periods][rows], repeats)


def previous(periods: int, repeats: bool) -> Expression:
    """The matrix that gives each period the value of the one before."""
    return _lagged(np.tile([0.0, 1.0], (periods, 1)), repeats)


def by_period(weights: Floats) -> Expression:
    """The matrix that sums variables [period, entry] over their entries, with `weights` of that shape."""
    from scipy import sparse

    periods, entries = weights.shape
    columns, starts = np.arange(weights.size), entries * np.arange(periods + 1)
    return sparse.csr_array((weights.ravel().astype(np.float64), columns, starts), shape=(periods, weights.size))


def summed(expression: Expression) -> Expression:
    """The sum of an expression's rows, as one row."""
    return by_period(np.ones((1, expression.shape[0]))) @ expression


def _by_row(expression: Expression, numbers: ArrayLike) -> Floats:
    return np.broadcast_to(np.ravel(np.asarray(numbers, dtype=np.float64)), expression.shape[0])


def _stacked(constraints: Sequence[tuple[Expression, Floats]]) -> tuple[Expression, Floats]:
    from scipy import sparse

    left, right = zip(*constraints, strict=True)
    return sparse.vstack(left), np.concatenate(right)
