"""One period of the chain on counts alone, for geometric service."""

from collections.abc import Iterator

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym.families.station.expected import flows_of
from qdp_gym.families.station.problem import Problem

_NEGLIGIBLE = 1e-100  # dropped, because subnormal numbers are slow


class CountDynamics:
    """The `Period` whose state is the count. Each customer in service leaves with probability 1 / mean duration."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tables = problem.tables
        tables = problem.tables
        self.counts = self.positions = frozen(np.arange(problem.capacity + 1))
        self.position_count = len(self.counts)
        self.start: Floats = (self.counts == problem.start.present).astype(np.float64)
        mean_duration = tables.duration_pmf[0] @ np.arange(1, problem.longest_duration + 1)
        self._staying = _staying(problem.servers, problem.capacity, min(1 / mean_duration, 1.0))
        most_arrivals = np.flatnonzero(tables.arrival_pmf.any(axis=(0, 1)))[-1]
        self._arrival_pmf = tables.arrival_pmf[..., : most_arrivals + 1]
        self._next_count = np.minimum(self.counts[:, None] + np.arange(most_arrivals + 1), problem.capacity)

    @staticmethod
    def memory(problem: Problem) -> int:
        """Return the bytes that its tables need."""
        return 8 * 3 * (problem.capacity + 1) ** 2

    def histograms(self) -> Iterator[Ints]:
        """Yield empty histograms, as a state holds no service times."""
        yield np.empty((len(self.counts), 0), dtype=np.int64)

    def expect(self, period: int, values: Floats) -> Floats:
        """Return the period's reward plus the mean of `values` over the next count: [count, action]."""
        row = self._tables.demand_row[period % self._problem.horizon]
        after_departures = values[self._next_count] @ self._arrival_pmf[row].T + self._tables.reward[row].T[::-1]
        return np.asarray(self._staying @ after_departures)

    def advance(self, period: int, mass: Floats) -> tuple[Floats, Floats]:
        """Return the pmf of the next count and the period's flows, from a joint pmf [count, action]."""
        after_departures = self._staying.T @ mass
        with_arrivals = after_departures @ self._arrival_pmf[self._tables.demand_row[period % self._problem.horizon]]
        pmf = np.bincount(self._next_count.ravel(), with_arrivals.ravel())
        return np.where(pmf > _NEGLIGIBLE, pmf, 0.0), flows_of(self._problem, period, after_departures[::-1].T)

    def expect_closed(self, period: int, values: Floats) -> Floats:
        """Return the mean of `values` after a period with no arrivals."""
        return np.asarray(self._staying @ values)

    def advance_closed(self, period: int, pmf: Floats) -> Floats:
        """Return the pmf of the count after a period with no arrivals."""
        return np.asarray(pmf @ self._staying)


def _staying(servers: int, capacity: int, hazard: float) -> Floats:
    """Return the transition matrix [count, count once the period's departures have left]."""
    matrix = np.zeros((capacity + 1, capacity + 1))
    matrix[0, 0] = 1
    for count in range(1, capacity + 1):
        leaves = hazard if count <= servers else 0.0
        matrix[count] = leaves * matrix[count - 1]
        matrix[count, 1:] += (1 - leaves) * matrix[count - 1, :-1]
        matrix[count, matrix[count] < _NEGLIGIBLE] = 0
    return matrix
