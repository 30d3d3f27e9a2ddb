"""The control variate of a station: Bellman residuals Q - V of simulated states, read from the batch's calendar.

V is the value function of sigma and the pair weights, and Q is its exact one-step lookahead (`lookahead/q_tables.py`).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, lumped
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym._support.compilation.simd import QUARTET, put_difference
from qdp_gym._support.memory import cache_budget
from qdp_gym.families.station.lookahead.kernels import SparseHistograms, choose
from qdp_gym.families.station.lookahead.q_tables import PeriodQTables, QTables
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.tables import COUNT, LEVEL_ROW, EpisodeArrays
from qdp_gym.policy.second_order import centred_shares, pair_sums
from qdp_gym.problem.start import remaining_pmfs
from qdp_gym.simulation.stepped import Residuals

_MOST_LABELS = 256  # any V gives an unbiased estimate, so longer services may be lumped together
_GROUP = QUARTET  # the labels that the kernel adds at a time
_EPISODES = 512  # the episodes that it takes at a time, to stay in the fastest cache


class _Terms(NamedTuple):
    """Q - V in one period. Q's cells are [level, customers left after the departures, action], and V's [level, count].

    Each is a constant, plus what each customer in service adds at the last label, plus what a label adds to that.
    """

    q_last: Floats  # [cell * _GROUP + (the constant, per customer)]
    q_by_label: Floats  # [group, cell * _GROUP + label within the group]
    v_last: Floats
    v_by_label: Floats


class _PairTerms(NamedTuple):
    """The second-order part of Q in one period."""

    weights: Floats  # [level, customers left after the departures, action, band]
    shares: Floats  # [histogram entry, band]

    @classmethod
    def of(cls, by_level: list[PeriodQTables]) -> "_PairTerms":
        return cls(np.array([np.moveaxis(tables.per_pair, 0, -1) for tables in by_level]), by_level[0].shares)


class StationResiduals(Residuals):
    """The station's `Residuals`. Each level of demand has its own V, as an evaluator may know what no policy does."""

    def __init__(self, problem: Problem, sigmas: Floats, estimates: Floats, lags: Ints) -> None:
        weights, levels = zip(*problem.demand_scenarios, strict=True)
        labels = min(_MOST_LABELS, _MOST_LABELS if problem.cycles > 1 else problem.horizon + 1)
        self._problem = problem
        self.sigmas = sigmas[..., :labels].copy()
        self.lags = lags
        self.pair_weights = np.zeros((*sigmas.shape[:3], len(lags) - 1))
        self._q_tables = [
            QTables(level, sigma, lags, pair_weights, "remaining", self.sigmas.shape[3] + 1)
            for level, sigma, pair_weights in zip(levels, self.sigmas, self.pair_weights, strict=True)
        ]
        self._level_offsets = estimates - np.dot(weights, estimates)  # what each level's value adds to their mean
        self._cached: dict[int, tuple[_Terms, _PairTerms]] = {}
        self._cache_bytes = cache_budget()

    @override
    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        if (cached := self._cached.get(period)) is None:
            by_level = [own.compute(period) for own in self._q_tables]
            cached = self._terms(period, by_level), _PairTerms.of(by_level)
            if period * (cached[0].q_by_label.nbytes + cached[1].weights.nbytes) < self._cache_bytes:
                self._cached[period] = cached
        terms, pair_terms = cached
        arrays = batch.arrays
        problem = self._problem
        scratch = np.empty((2, _EPISODES), dtype=np.uint32), np.empty(_EPISODES * _GROUP)
        states = arrays.state[COUNT], self._levels(arrays), batch.actions, arrays.calendar
        _add_unchecked(*terms, problem.servers, *problem.policy_shape[1:], *states, now, *scratch, totals)
        if self.pair_weights.size:
            levels, rows = self.states(batch, now, period)
            weights = pair_terms.weights[levels, rows[:, 1] - rows[:, 2], batch.actions]
            totals += np.einsum("nb,nb->n", weights, pair_sums(rows[:, 2:], pair_terms.shares))
            totals -= np.einsum("nb,nb->n", self.pair_weights[levels, period - 1, rows[:, 1]], self.pair_sums(rows))

    @override
    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        arrays = batch.arrays
        levels = self._levels(arrays)
        counts = arrays.state[COUNT]
        histograms = arrays.calendar[(now + np.arange(self.sigmas.shape[3])) % len(arrays.calendar)]
        longer = self._problem.state_table.in_service[counts] - histograms.sum(axis=0)
        return levels.astype(np.int64), np.column_stack([np.full_like(longer, period), counts, histograms.T, longer])

    @override
    def q_values(self, level: int, rows: Ints) -> Floats:
        problem = self._problem
        period = rows[0, 0]
        actions = np.empty(len(rows), dtype=np.int64)
        q = np.empty((len(rows), len(problem.action_values)))
        choose(self._q_tables[level].compute(period), SparseHistograms.of(rows), problem.servers, actions, q)
        return np.asarray(q - problem.tables.count_cost[period, rows[:, 1], None])

    @override
    def pair_sums(self, rows: Ints) -> Floats:
        tables = self._problem.tables
        durations = tables.duration_pmf[tables.duration_row[rows[0, 0] - 1]]
        return pair_sums(rows[:, 2:], centred_shares(self.lags, rows.shape[1] - 2, durations))

    def _levels(self, arrays: EpisodeArrays) -> NDArray[np.int32]:
        rows: NDArray[np.int32] = arrays.state[LEVEL_ROW]
        return rows // np.int32(len(self._problem.tables.payments)) if len(self._level_offsets) > 1 else rows

    def _terms(self, period: int, by_level: list[PeriodQTables]) -> _Terms:
        base = np.array([tables.base for tables in by_level])
        kept = np.array([tables.per_customer for tables in by_level])

        sigma = self.sigmas[:, period - 1] if period else self._first_sigma()
        last = sigma[..., -1]
        busy = np.maximum(self._problem.state_table.in_service, 1)[:, None]
        return _Terms(
            q_last=_grouped(np.stack([base, kept[:, -1]], axis=-1))[0],
            q_by_label=_grouped(np.moveaxis(kept[:, :-1] - kept[:, -1:], 1, -1)),
            v_last=_grouped((last + self._problem.tables.count_cost[period])[..., None])[0],
            v_by_label=_grouped((sigma - last[..., None]) / busy),
        )

    def _first_sigma(self) -> Floats:
        """Return sigma for period 0. Over a finite horizon, that of t = 1 is used, less its mean at the start."""
        problem = self._problem
        sigma = self.sigmas[:, -1 if self._problem.cycles > 1 else 0]
        offsets = self._level_offsets
        if problem.cycles == 1:
            first_pmf = problem.tables.duration_pmf[problem.tables.duration_row[0]]
            last = sigma.shape[2] - 1
            pmfs = remaining_pmfs(problem.start, problem.servers, first_pmf)
            labels = lumped(pmfs.mean(axis=0), last) if len(pmfs) else np.arange(last + 1) == last
            offsets = offsets - sigma[:, problem.start.present] @ labels
        return np.asarray(sigma + offsets[:, None, None])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cached": {}}


def _grouped(table: Floats) -> Floats:
    """Rearrange [cell..., label] as [group, cell * _GROUP + label within the group], padded with zeros."""
    labels = table.shape[-1]
    padded = np.zeros((table.size // labels, -(-labels // _GROUP), _GROUP))
    padded.reshape(len(padded), -1)[:, :labels] = table.reshape(-1, labels)
    return np.ascontiguousarray(padded.swapaxes(0, 1)).reshape(padded.shape[1], -1)


@inplace_kernel
def _add(
    q_last: Floats,
    q_by_label: Floats,
    v_last: Floats,
    v_by_label: Floats,
    servers: int,
    count_range: int,
    action_range: int,
    counts: NDArray[np.int32],
    levels: NDArray[np.int32],
    actions: Ints,
    calendar: NDArray[np.int32],
    now: int,
    cells: NDArray[np.uint32],
    slopes: Floats,
    totals: Floats,
) -> None:
    """Add Q - V to `totals`. The first four arguments are a `_Terms`; `cells` and `slopes` are scratch space."""
    slots = len(calendar)
    q_cells = cells[0]
    v_cells = cells[1]
    for start in range(0, len(totals), _EPISODES):
        own = totals[start : start + _EPISODES]
        present = counts[start:]
        leaving = calendar[now % slots, start:]
        own_levels = levels[start:]
        chosen = actions[start:]
        for i in range(len(own)):
            v_cell = np.uint32(own_levels[i] * count_range + present[i])
            q_cells[i], v_cells[i] = ((v_cell - leaving[i]) * action_range + chosen[i]) * _GROUP, v_cell * _GROUP
        for i in range(len(own)):
            put_difference(slopes, i * _GROUP, q_last, q_cells[i], v_last, v_cells[i])
        for i in range(len(own)):
            own[i] += slopes[i * _GROUP] + min(present[i], np.int32(servers)) * slopes[i * _GROUP + 1]
        for group in range(len(q_by_label)):
            first = now + group * _GROUP
            q = q_by_label[group]
            v = v_by_label[group]
            h0, h1 = calendar[first % slots, start:], calendar[(first + 1) % slots, start:]
            h2, h3 = calendar[(first + 2) % slots, start:], calendar[(first + 3) % slots, start:]
            for i in range(len(own)):
                put_difference(slopes, i * _GROUP, q, q_cells[i], v, v_cells[i])
            for i in range(len(own)):
                at = i * _GROUP
                own[i] += h0[i] * slopes[at] + h1[i] * slopes[at + 1] + h2[i] * slopes[at + 2] + h3[i] * slopes[at + 3]


_add_unchecked = fixed_signature(_add)
