"""One-step Q-values: the exact mean of a period's reward plus the next state's value, as tables.

A state is a count z and a histogram h of service times. Its value is the mean of sigma[z, label] over its customers in
service, where a label is a remaining time. Let fresh[z] be that value if every service is new. If z' customers are
present after the arrivals, the next state's value is fresh[z'] plus staying[z', k] for each customer of histogram entry
k who stayed. Averaged over the arrivals, with s customers left after the departures, these two terms are base[s,
action] and kept[k, s, action].

A customer of entry k leaves with probability p = hazards[k], independently of the others, so whether it stays is
correlated with s. But take any G with (1 - p) G[s] + p G[s - 1] = (1 - p) kept[k, s]. Conditioning on the other
customers shows that the mean of G[s] is that of kept[k, s] on the event of staying. Hence Q is the mean over s of
base[s] + sum_k h[k] G[k, s].

The second-order terms of `policy/second_order.py` add each band's pair sum over those who stay, times its mean weight.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdp_gym._support.arrays import Floats, Ints, lumped, tail_sums
from qdp_gym._support.memory import cache_budget
from qdp_gym.families.station.problem import Problem
from qdp_gym.policy.observations import Information
from qdp_gym.policy.second_order import centred_shares

_NEGLIGIBLE = 1e-15


class PeriodQTables(NamedTuple):
    """The tables of one period."""

    hazards: Floats  # [k]
    base: Floats  # [s, action]
    per_customer: Floats  # [k, s, action]: G
    per_pair: Floats  # [band, s, action]: the mean over the arrivals of the weight of a pair sum
    shares: Floats  # [k, band]: the mean of a customer's next x, which is 0 for one who leaves


class QTables:
    """The tables of every period, built on demand, for histograms of this many `entries`.

    `sigma` is [t = 1..T, count, label], and its last label stands for all longer times. `pair_weights` is
    [t = 1..T, count, band], for the bands between the `lags`.
    """

    def __init__(
        self, problem: Problem, sigma: Floats, lags: Ints, pair_weights: Floats, information: Information, entries: int
    ) -> None:
        self._problem = problem
        self._sigma = sigma
        self._lags = lags
        self._pair_weights = pair_weights
        self._information = information
        self.entries = entries
        self._busy = np.maximum(problem.state_table.in_service, 1)[:, None]
        self._durations = lumped(problem.tables.duration_pmf, sigma.shape[2] - 1)
        self._cached: dict[int, PeriodQTables] = {}
        self._cache_bytes = cache_budget()

    def at(self, period: int) -> PeriodQTables:
        """Return a period's tables, which are cached as far as memory allows."""
        if (period_tables := self._cached.get(period)) is None:
            period_tables = self.compute(period)
            if period * period_tables.per_customer.nbytes < self._cache_bytes:
                self._cached[period] = period_tables
        return period_tables

    def compute(self, period: int) -> PeriodQTables:
        """Compute a period's tables, without caching them."""
        tables = self._problem.tables
        sigma = self._sigma[period]
        entries = np.arange(self.entries)
        durations = self._durations[tables.duration_row[period]]
        fresh = sigma @ durations
        excess = (sigma - fresh[:, None]) / self._busy
        shares = centred_shares(self._lags, sigma.shape[1], durations)
        if self._information == "remaining":
            hazards = 1.0 * (entries == 0)
            next_labels = np.minimum(entries, sigma.shape[1]) - 1
            staying, shares = excess[:, next_labels], shares[next_labels]
        else:
            hazards, labels = self._by_age(period)
            staying, shares = excess @ labels.T, labels @ shares
        row = tables.demand_row[period]
        means = _over_arrivals(np.column_stack([fresh, staying, self._pair_weights[period]]), tables.arrival_pmf[row])
        return PeriodQTables(
            hazards=hazards,
            base=means[0] + tables.reward[row, :, ::-1].T,
            per_customer=_per_customer_terms(means[1 : 1 + self.entries], hazards),
            per_pair=means[1 + self.entries :],
            shares=(1 - hazards[:, None]) * shares,
        )

    def _by_age(self, period: int) -> tuple[Floats, Floats]:
        """For each elapsed time, the chance of leaving in this period, and the pmf of the next label if staying."""
        problem = self._problem
        ages = np.arange(self.entries)
        labels = self._sigma.shape[2]
        began = period - 1 - ages
        began = began % problem.horizon if problem.cycles > 1 else np.maximum(began, 0)
        used, rows = np.unique(problem.tables.duration_row[began], return_inverse=True)
        pmfs = np.pad(problem.tables.duration_pmf[used], ((0, 0), (0, labels + 1)))
        tails = tail_sums(pmfs)
        lasted = tails[rows, ages]
        outlasts = tails[rows, ages + 1]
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


def _per_customer_terms(kept: Floats, hazards: Floats) -> Floats:
    """Solve for G, overwriting `kept`. Each recurrence is solved in the direction that damps errors."""
    kept[hazards == 1] = 0
    rare = np.flatnonzero((hazards > 0) & (hazards <= 0.5))
    if len(rare):
        rows = kept[rare]
        odds = (hazards[rare] / (1 - hazards[rare]))[:, None]
        for s in range(1, kept.shape[1]):
            rows[:, s] -= odds * rows[:, s - 1]
        kept[rare] = rows
    likely = np.flatnonzero((hazards > 0.5) & (hazards < 1))
    if len(likely):
        own = kept[likely]
        rows = np.zeros_like(own)
        odds = ((1 - hazards[likely]) / hazards[likely])[:, None]
        for s in range(kept.shape[1] - 1, 0, -1):
            rows[:, s - 1] = odds * (own[:, s] - rows[:, s])
        kept[likely] = rows
    return kept
