"""Geometric service, under which the state alone is a Markov chain."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.amounts import Amount
from qdp_gym.families.own_model.tables import Means, ModelTables, cell_states, routing_matrix

_ROUNDING = 1e-13
_CUT_OFF = 1e-5  # the total variation from a geometric pmf that is put down to listing only part of its tail


def geometric(tables: ModelTables, mean: float, repeats: bool) -> ModelTables:
    """The tables with geometric durations, at the start too. The last label holds all that outlast an episode."""
    horizon = len(tables.durations)
    stay = 1 - 1 / mean
    needed = math.ceil(math.log(_ROUNDING / 10, stay)) if stay > 0 else 0
    labels = 1 + (needed if repeats else min(horizon, needed))
    require_memory(16 * (horizon + 3) * len(tables.sizes) * labels, "the model with geometric durations")
    pmf = -np.diff(stay ** np.arange(labels), append=0.0)
    return tables._replace(durations=np.tile(pmf, (horizon, 1)), start=np.outer(tables.start.sum(axis=1), pmf))


def constant_hazard(tables: ModelTables, repeats: bool) -> float | None:
    """The chance that a service ends in a period, if it is the same for them all: to the horizon, or else for ever."""
    horizon, labels = tables.durations.shape
    under_way = tables.start[tables.start.any(axis=1) & (tables.sizes > 0)]
    pmfs = np.pad(np.vstack([tables.durations, under_way / under_way.sum(axis=1, keepdims=True)]), ((0, 0), (0, 1)))
    if repeats:
        hazard = 1 / float(pmfs[0] @ np.arange(1, labels + 2))
        expected = -np.diff((1 - hazard) ** np.arange(labels + 1), append=0.0)
        return hazard if np.abs(pmfs - expected).sum(axis=1).max() / 2 <= _CUT_OFF else None
    hazard = float(pmfs[0, 0])
    periods = np.arange(min(horizon, labels + 1))
    return hazard if np.abs(pmfs[:, periods] - hazard * (1 - hazard) ** periods).max() <= _ROUNDING else None


def without_services(tables: ModelTables, hazard: float) -> ModelTables:
    """The same chain on states, for geometric durations: nobody is in service, and the routing draws the departures."""
    from scipy.sparse import csr_array
    from scipy.stats import binom

    states, departures = cell_states(tables)
    chances = binom.pmf(departures, tables.sizes[states], hazard)
    count, _, actions = tables.rows.shape
    rows = np.arange(count * len(tables.sizes) * actions, dtype=np.uint32).reshape(count, -1, actions)
    weights = np.broadcast_to(chances[:, None], tables.rows.shape).ravel()
    mixing = csr_array(
        (weights, (rows[:, states].ravel(), tables.rows.ravel())), (rows.size, len(tables.row_start) - 1)
    )
    routing = (mixing @ routing_matrix(tables)).sorted_indices()
    return tables._replace(
        sizes=np.zeros_like(tables.sizes),
        first_cell=np.arange(len(tables.first_cell)),
        rows=rows,
        row_start=routing.indptr.astype(np.uint32),
        targets=routing.indices.astype(np.uint32),
        chances=routing.data,
        rewards=np.add.reduceat(chances[:, None] * tables.rewards, tables.first_cell[:-1], axis=1),
        durations=np.ones((len(tables.durations), 1)),
        start=tables.start.sum(axis=1, keepdims=True),
    )


class StatePeriod:
    """One period of the chain on states alone, each of which is its own position."""

    def __init__(self, tables: ModelTables, measures: Sequence[Amount], hazard: float) -> None:
        from scipy.stats import binom

        self._tables = tables
        self._measures = measures
        self._routing = routing_matrix(tables)
        self.counts = self.positions = frozen(np.arange(len(tables.sizes)))
        self.position_count = len(self.counts)
        self.start = tables.start.sum(axis=1)
        self._states, self._departures = cell_states(tables)
        self._chances = binom.pmf(self._departures, tables.sizes[self._states], hazard)[:, None]

    def histograms(self) -> Iterator[Ints]:
        """Yield empty histograms, as a state holds no service times."""
        yield np.empty((len(self.counts), 0), dtype=np.int64)

    def expect(self, period: int, values: Floats) -> Floats:
        """Return the period's reward plus the mean of `values` over the next state: [state, action]."""
        rows, rewards = self._rows_and_rewards(period)
        return np.add.reduceat(self._chances * (rewards + (self._routing @ values)[rows]), self._tables.first_cell[:-1])

    def advance(self, period: int, mass: Floats) -> tuple[Floats, list[float]]:
        """Return the pmf of the next state and the period's means, from a joint pmf [state, action]."""
        rows, rewards = self._rows_and_rewards(period)
        joint = self._chances * mass[self._states]
        sizes = self._tables.sizes
        pmf = np.bincount(rows.ravel(), joint.ravel(), self._routing.shape[0]) @ self._routing
        departed = joint.sum(axis=1) @ self._departures
        started = (pmf - mass.sum(axis=1)) @ sizes + departed
        measures = [float(np.vdot(joint, measure.in_period(period))) for measure in self._measures]
        return pmf, Means(float(np.vdot(joint, rewards)), 0.0, started, departed, measures).flat()

    def _rows_and_rewards(self, period: int) -> tuple[Ints, Floats]:
        tables = self._tables
        period %= len(tables.durations)
        return tables.rows[tables.routing_of[period]], tables.rewards[tables.reward_of[period]]
