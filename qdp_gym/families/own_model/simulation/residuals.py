"""The control variate of a model: Bellman residuals Q - V of its simulated states."""

from typing import Any

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.own_model.lookahead import kernels
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.policy.second_order import centred_shares, pair_sums
from qdp_gym.simulation.stepped import Residuals


class ModelResiduals(Residuals):
    """A model's `Residuals`. A model has only one level of demand."""

    def __init__(self, problem: QplexModel, sigmas: Floats, estimates: Floats, lags: Ints) -> None:
        self._problem = problem
        self.sigmas = sigmas.copy()
        self.lags = lags
        self.pair_weights = np.zeros((*sigmas.shape[:3], len(lags) - 1))

    @override
    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        tables = self._problem._tables
        _, rows = self.states(batch, now, period)
        repeats = self._problem.cycles > 1
        before = period - 1 if repeats else max(period - 1, 0)  # period 0 uses the sigma of t = T, or else of t = 1
        sigma = self.sigmas[0, before]
        states = rows[:, 1]
        idle = tables.sizes == 0
        by_state = np.where(idle, sigma @ tables.durations[before], 0)
        by_label = sigma / np.maximum(tables.sizes, 1)[:, None]
        totals += self.q_values(0, rows)[np.arange(len(rows)), batch.actions]
        totals -= by_state[states] + np.einsum("nk,nk->n", by_label[states], rows[:, 2:])
        if self.pair_weights.size:
            totals -= np.einsum("nb,nb->n", self.pair_weights[0, period - 1, states], self.pair_sums(rows))
        if period == 0 and not repeats:
            totals += np.vdot(tables.start, np.where(idle[:, None], by_state[:, None], sigma))

    @override
    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        arrays = batch.arrays
        rows = np.column_stack([np.full_like(arrays.states, period), arrays.states, np.roll(arrays.calendar, -now, 1)])
        return np.zeros_like(arrays.states), rows

    @override
    def q_values(self, level: int, rows: Ints) -> Floats:
        tables = self._problem._tables
        period = rows[0, 0]
        sigma = self.sigmas[level, period]
        fresh = sigma @ tables.durations[period]
        now = slice(period, period + 1)
        staying = np.roll((sigma - fresh[:, None]) / np.maximum(tables.sizes, 1)[:, None], 1, axis=1)
        staying = np.hstack([staying, self.pair_weights[level, period]])
        shares = np.roll(self._shares(period), 1, axis=0)
        shares[0] = 0
        next_values = kernels.NextStateValues(np.eye(1, sigma.shape[1]), fresh[None], staying[None], shares[None])
        first_period = np.column_stack([np.zeros_like(rows[:, 0]), rows[:, 1:]])
        one_period = tables._replace(routing_of=tables.routing_of[now], reward_of=tables.reward_of[now])
        return kernels.q_values(one_period, next_values, first_period)

    @override
    def pair_sums(self, rows: Ints) -> Floats:
        return pair_sums(rows[:, 2:], self._shares(rows[0, 0] - 1))

    def _shares(self, period: int) -> Floats:
        """x[label, band] at the end of a period."""
        durations = self._problem._tables.durations[period]
        return centred_shares(self.lags, len(durations), durations)
