"""Bellman residuals of a model's simulated states."""

from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.own_model.lookahead import kernels
from qdp_gym.families.own_model.model import QplexModel


class ModelResiduals:
    """A model has one level of demand."""

    def __init__(self, problem: QplexModel, sigmas: Floats, estimates: Floats) -> None:
        self._problem, self.sigmas = problem, sigmas.copy()

    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        tables, (_, rows) = self._problem._tables, self.states(batch, now, period)
        sigma, states = self.sigmas[0, max(period - 1, 0)], rows[:, 1]  # at the start, that of t = 1 stands in
        idle = tables.sizes == 0
        by_state = np.where(idle, sigma @ tables.durations[max(period - 1, 0)], 0)
        by_label = sigma / np.maximum(tables.sizes, 1)[:, None]
        totals += self.q_values(0, rows)[np.arange(len(rows)), batch.actions]
        totals -= by_state[states] + np.einsum("nk,nk->n", by_label[states], rows[:, 2:])
        if period == 0:
            totals += np.vdot(tables.start, np.where(idle[:, None], by_state[:, None], sigma))

    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        arrays = batch._arrays
        rows = np.column_stack([np.full_like(arrays.states, period), arrays.states, np.roll(arrays.calendar, -now, 1)])
        return np.zeros_like(arrays.states), rows

    def q_values(self, level: int, rows: Ints) -> Floats:
        tables, period = self._problem._tables, rows[0, 0]
        sigma = self.sigmas[level, period]
        fresh, now = sigma @ tables.durations[period], slice(period, period + 1)
        staying = np.roll((sigma - fresh[:, None]) / np.maximum(tables.sizes, 1)[:, None], 1, axis=1)
        outlook = kernels.Outlook(np.eye(1, sigma.shape[1]), fresh[None], staying[None])
        first_period = np.column_stack([np.zeros_like(rows[:, 0]), rows[:, 1:]])
        one_period = tables._replace(routing_of=tables.routing_of[now], reward_of=tables.reward_of[now])
        return kernels.q_values(one_period, outlook, first_period)
