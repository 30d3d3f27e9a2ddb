"""The exact mean of a period's reward plus the next state's value, as tables that are linear in the customers.

A state's value is the mean of sigma[z, label] over its customers in service. So if z' are present after the arrivals,
the next state is worth fresh[z'] plus staying[z', k] for each customer of histogram entry k who stayed. Averaged over
the arrivals, with s customers left after the departures, these are base[s, action] and kept[k, s, action].

A customer of entry k leaves with probability p = hazards[k], independently, so whether it stays is tied to s. But take
any G with (1 - p) G[s] + p G[s - 1] = (1 - p) kept[k, s]. Conditioning on the other customers shows that the mean of
G[s] is that of kept[k, s] on the event of staying. Hence Q is the mean over s of base[s] + sum_k h[k] G[k, s].
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdp_gym._support.arrays import Floats, lumped, tail_sums
from qdp_gym._support.memory import cache_budget
from qdp_gym.families.station.problem import Problem
from qdp_gym.policy.observations import Information

_NEGLIGIBLE = 1e-15


class Prospects(NamedTuple):
    """Of one period."""

    hazards: Floats  # [k]
    base: Floats  # [s, action]
    per_customer: Floats  # [k, s, action]: G


class Outlook:
    """For histograms of so many `entries`. sigma is [t = 1..T, count, label]; its last label stands for all longer."""

    def __init__(self, problem: Problem, sigma: Floats, information: Information, entries: int) -> None:
        self._problem, self._sigma, self._information, self.entries = problem, sigma, information, entries
        self._busy = np.maximum(problem.state_table.in_service, 1)[:, None]
        self._durations = lumped(problem.tables.duration_pmf, sigma.shape[2] - 1)
        self._kept: dict[int, Prospects] = {}
        self._room = cache_budget()

    def at(self, period: int) -> Prospects:
        if (prospects := self._kept.get(period)) is None:
            prospects = self.prospects(period)
            if period * prospects.per_customer.nbytes < self._room:
                self._kept[period] = prospects
        return prospects

    def prospects(self, period: int) -> Prospects:
        """Made afresh."""
        tables, sigma, entries = self._problem.tables, self._sigma[period], np.arange(self.entries)
        fresh = sigma @ self._durations[tables.duration_row[period]]
        excess = (sigma - fresh[:, None]) / self._busy
        if self._information == "remaining":
            hazards, staying = 1.0 * (entries == 0), excess[:, np.minimum(entries, sigma.shape[1]) - 1]
        else:
            hazards, labels = self._by_age(period)
            staying = excess @ labels.T
        row = tables.demand_row[period]
        means = _over_arrivals(np.column_stack([fresh, staying]), tables.arrival_pmf[row])
        return Prospects(hazards, means[0] + tables.reward[row, :, ::-1].T, _untied(means[1:], hazards))

    def _by_age(self, period: int) -> tuple[Floats, Floats]:
        """For each elapsed time, the chance of leaving in this period, and the pmf of the next label if staying."""
        problem, ages, labels = self._problem, np.arange(self.entries), self._sigma.shape[2]
        began = period - 1 - ages
        began = began % problem.horizon if problem.cycles > 1 else np.maximum(began, 0)
        used, rows = np.unique(problem.tables.duration_row[began], return_inverse=True)
        pmfs = np.pad(problem.tables.duration_pmf[used], ((0, 0), (0, labels + 1)))
        tails = tail_sums(pmfs)
        lasted, outlasts = tails[rows, ages], tails[rows, ages + 1]
        rests = sliding_window_view(pmfs, labels, axis=1)[rows, ages + 1]
        rests[:, -1] = tails[rows, ages + labels]
        return 1 - outlasts / np.where(lasted > 0, lasted, 1), rests / np.where(outlasts > 0, outlasts, 1)[:, None]


def _over_arrivals(values: Floats, pmfs: Floats) -> Floats:
    """[column, s, action]: the mean of `values[min(s + arrivals, capacity), column]`."""
    width = np.flatnonzero((pmfs > _NEGLIGIBLE).any(axis=0))[-1] + 1
    over_full = np.zeros((len(values) + width - 1, values.shape[1]))
    over_full[: len(values)] = values - values[-1]
    means = sliding_window_view(over_full, width, axis=0) @ pmfs[:, :width].T
    return np.asarray(np.add(means.swapaxes(0, 1), values[-1, :, None, None], order="C"))


def _untied(kept: Floats, hazards: Floats) -> Floats:
    """G, in place of `kept`. Each recurrence is solved in the direction that damps errors."""
    kept[hazards == 1] = 0
    if len(rare := np.flatnonzero((hazards > 0) & (hazards <= 0.5))):
        rows, odds = kept[rare], (hazards[rare] / (1 - hazards[rare]))[:, None]
        for s in range(1, kept.shape[1]):
            rows[:, s] -= odds * rows[:, s - 1]
        kept[rare] = rows
    if len(likely := np.flatnonzero((hazards > 0.5) & (hazards < 1))):
        rows, odds = np.zeros_like(own := kept[likely]), ((1 - hazards[likely]) / hazards[likely])[:, None]
        for s in range(kept.shape[1] - 1, 0, -1):
            rows[:, s - 1] = odds * (own[:, s] - rows[:, s])
        kept[likely] = rows
    return kept
