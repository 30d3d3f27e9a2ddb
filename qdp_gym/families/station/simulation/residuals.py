"""Bellman residuals of a station's simulated states, read from the batch's calendar of departures."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints, lumped
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym._support.compilation.simd import QUARTET, put_difference
from qdp_gym._support.memory import cache_budget
from qdp_gym.families.station.lookahead.kernels import Services, choose
from qdp_gym.families.station.lookahead.q_tables import Outlook
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.tables import COUNT, LEVEL_ROW, Batch
from qdp_gym.problem.start import remaining_pmfs

_MOST_LABELS = 256  # any V is sound, so longer services may be taken as alike
_GROUP = QUARTET  # of labels, which the kernel adds at a time
_EPISODES = 512  # and of episodes, so as to stay in the fastest cache


class _Terms(NamedTuple):
    """Q - V in one period. Q's cells are [level, customers left after the departures, action], and V's [level, count].

    Each is a constant, plus what each customer in service adds at the last label, plus what a label adds to that.
    """

    q_last: Floats  # [cell * _GROUP + (the constant, per customer)]
    q_by_label: Floats  # [group, cell * _GROUP + label within the group]
    v_last: Floats
    v_by_label: Floats


class StationResiduals:
    """The evaluator may know an episode's level, though no policy does. Each has its own V."""

    def __init__(self, problem: Problem, sigmas: Floats, estimates: Floats) -> None:
        weights, levels = zip(*problem.demand_scenarios, strict=True)
        labels = min(_MOST_LABELS, _MOST_LABELS if problem.cycles > 1 else problem.horizon + 1)
        self._problem, self.sigmas = problem, sigmas[..., :labels].copy()
        self._outlooks = [
            Outlook(level, sigma, "remaining", self.sigmas.shape[3] + 1)
            for level, sigma in zip(levels, self.sigmas, strict=True)
        ]
        self._luck = estimates - np.dot(weights, estimates)  # of drawing each level
        self._kept: dict[int, _Terms] = {}
        self._room = cache_budget()

    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        if (terms := self._kept.get(period)) is None:
            terms = self._terms(period)
            if period * terms.q_by_label.nbytes < self._room:
                self._kept[period] = terms
        arrays, problem = batch._arrays, self._problem
        scratch = np.empty((2, _EPISODES), dtype=np.uint32), np.empty(_EPISODES * _GROUP)
        states = arrays.state[COUNT], self._levels(arrays), batch.actions, arrays.calendar
        _add_directly(*terms, problem.servers, *problem.policy_shape[1:], *states, now, *scratch, totals)

    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        arrays = batch._arrays
        levels, counts = self._levels(arrays), arrays.state[COUNT]
        histograms = arrays.calendar[(now + np.arange(self.sigmas.shape[3])) % len(arrays.calendar)]
        longer = self._problem.state_table.in_service[counts] - histograms.sum(axis=0)
        return levels.astype(np.int64), np.column_stack([np.full_like(longer, period), counts, histograms.T, longer])

    def q_values(self, level: int, rows: Ints) -> Floats:
        problem, period = self._problem, rows[0, 0]
        actions, q = np.empty(len(rows), dtype=np.int64), np.empty((len(rows), len(problem.action_values)))
        choose(self._outlooks[level].prospects(period), Services.of(rows), problem.servers, actions, q)
        return np.asarray(q - problem.tables.count_cost[period, rows[:, 1], None])

    def _levels(self, arrays: Batch) -> NDArray[np.int32]:
        rows: NDArray[np.int32] = arrays.state[LEVEL_ROW]
        return rows // np.int32(len(self._problem.tables.payments)) if len(self._luck) > 1 else rows

    def _terms(self, period: int) -> _Terms:
        _, base, kept = (
            np.array(each) for each in zip(*(own.prospects(period) for own in self._outlooks), strict=True)
        )
        sigma = self.sigmas[:, period - 1] if period else self._first_sigma()
        last, busy = sigma[..., -1], np.maximum(self._problem.state_table.in_service, 1)[:, None]
        return _Terms(
            q_last=_grouped(np.stack([base, kept[:, -1]], axis=-1))[0],
            q_by_label=_grouped(np.moveaxis(kept[:, :-1] - kept[:, -1:], 1, -1)),
            v_last=_grouped((last + self._problem.tables.count_cost[period])[..., None])[0],
            v_by_label=_grouped((sigma - last[..., None]) / busy),
        )

    def _first_sigma(self) -> Floats:
        """Over a horizon, that of t = 1 stands in, less its mean at the start."""
        problem, sigma = self._problem, self.sigmas[:, -1 if self._problem.cycles > 1 else 0]
        offsets = self._luck
        if problem.cycles == 1:
            first_pmf, last = problem.tables.duration_pmf[problem.tables.duration_row[0]], sigma.shape[2] - 1
            pmfs = remaining_pmfs(problem.start, problem.servers, first_pmf)
            labels = lumped(pmfs.mean(axis=0), last) if len(pmfs) else np.arange(last + 1) == last
            offsets = offsets - sigma[:, problem.start.present] @ labels
        return np.asarray(sigma + offsets[:, None, None])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}


def _grouped(table: Floats) -> Floats:
    """From [cell..., label], padded with zeros."""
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
    slots, q_cells, v_cells = len(calendar), cells[0], cells[1]
    for start in range(0, len(totals), _EPISODES):
        own, present, leaving = totals[start : start + _EPISODES], counts[start:], calendar[now % slots, start:]
        own_levels, chosen = levels[start:], actions[start:]
        for i in range(len(own)):
            v_cell = np.uint32(own_levels[i] * count_range + present[i])
            q_cells[i], v_cells[i] = ((v_cell - leaving[i]) * action_range + chosen[i]) * _GROUP, v_cell * _GROUP
        for i in range(len(own)):
            put_difference(slopes, i * _GROUP, q_last, q_cells[i], v_last, v_cells[i])
        for i in range(len(own)):
            own[i] += slopes[i * _GROUP] + min(present[i], np.int32(servers)) * slopes[i * _GROUP + 1]
        for group in range(len(q_by_label)):
            first, q, v = now + group * _GROUP, q_by_label[group], v_by_label[group]
            h0, h1 = calendar[first % slots, start:], calendar[(first + 1) % slots, start:]
            h2, h3 = calendar[(first + 2) % slots, start:], calendar[(first + 3) % slots, start:]
            for i in range(len(own)):
                put_difference(slopes, i * _GROUP, q, q_cells[i], v, v_cells[i])
            for i in range(len(own)):
                at = i * _GROUP
                own[i] += h0[i] * slopes[at] + h1[i] * slopes[at + 1] + h2[i] * slopes[at + 2] + h3[i] * slopes[at + 3]


_add_directly = fixed_signature(_add)
