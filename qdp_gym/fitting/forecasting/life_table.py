"""How long stays last: a life table for each slot of the week in which a stay can arrive.

The pooled table is the Kaplan-Meier estimate, with a constant hazard where too few stays remain. It is then split by
ever finer times of arrival. Each split is shrunk towards the table before it by a beta-binomial prior, whose strength
maximises the marginal likelihood (empirical Bayes). So a pattern is kept only as far as the log shows it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln

from qdp_gym._support.arrays import Bools, Floats, Ints, tail_sums
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.forecasting.history import StepGrid
from qdp_gym.fitting.stays import Stays
from qdp_gym.fitting.units import DAY, HOUR

_TAIL_ENDS = 10  # the last so many ends give the constant hazard of the tail
_MAX_AGES = 2000  # that have a hazard of their own
_PRIOR_STRENGTHS = 4.0 ** np.arange(8)  # in stays at risk
_MIN_LOG_BAYES_FACTOR = 2  # for a split to be made at all
_NEGLIGIBLE = 1e-6  # a chance of still being present
_IMPOSSIBLE = 1e-15


@dataclass(frozen=True, eq=False)
class LifeTable:
    """`hazard` [slot of arrival, age] is P(length = age | length >= age). The last age's holds for all later ones."""

    hazard: Floats

    @cached_property
    def _log_staying(self) -> Floats:
        return np.log(np.maximum(1 - self.hazard, _IMPOSSIBLE))

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self._log_staying, axis=1)

    def _log_survival(self, slots: Ints, ages: Ints) -> Floats:
        """The log of P(length > age). It stays finite, so that a stay older than any before can be conditioned on."""
        tail = self.hazard.shape[1] - 1
        beyond = (ages - tail).clip(0) * self._log_staying[slots, tail]
        return np.asarray(self._cumulative[slots, np.minimum(ages, tail)] + beyond)

    def survival(self, ages: int) -> Floats:
        """[slot, age]: P(length > age), for this many ages or until it is negligible."""
        slots = np.arange(len(self.hazard))[:, None]
        size = 1
        while size < ages and self._log_survival(slots, np.array(size)).max() > np.log(_NEGLIGIBLE):
            size *= 2
        require_memory(40 * len(slots) * min(size, ages), f"stays of {ages:,} steps")
        return np.exp(self._log_survival(slots, np.arange(min(size, ages))))

    def staying(self, slots: Ints, ages: Ints, leads: Ints) -> Floats:
        """[stay, lead]: the chance that a stay of this slot and age is still present after that many more steps."""
        require_memory(40 * len(ages) * len(leads), f"a forecast of {leads[-1]:,} steps")
        slots, ages = slots[:, None], ages[:, None]
        return np.exp(self._log_survival(slots, ages + leads) - self._log_survival(slots, ages))


def life_table(stays: Stays, grid: StepGrid, cycle: int) -> LifeTable:
    """Estimate the hazards. They may depend on the time of arrival within a `cycle` of a day or a week, or 0."""
    ages = grid.ages(stays.start)
    last_ages = np.where(stays.open, ages, ages - grid.ages(stays.start + stays.length).clip(0))
    ended, at_risk = _counts(grid.slots(-1 - ages), last_ages, ~stays.open, len(grid.slot_times))
    hazard = np.tile(ended.sum(axis=0) / at_risk.sum(axis=0), (len(ended), 1))
    for groups in _splits(grid.slot_times, cycle):
        _, members, group_of_slot = np.unique(groups, return_index=True, return_inverse=True)
        group_ended, group_at_risk = np.zeros((2, len(members), hazard.shape[1] - 1))
        np.add.at(group_ended, group_of_slot, ended[:, :-1])
        np.add.at(group_at_risk, group_of_slot, at_risk[:, :-1])
        hazard[:, :-1] = _shrunk(group_ended, group_at_risk, hazard[members, :-1])[group_of_slot]
    return LifeTable(hazard)


def _counts(slots: Ints, last_ages: Ints, finished: Bools, slot_count: int) -> tuple[Floats, Floats]:
    """[slot, age]: how many ended, and how many were at risk. The last age stands for all the later ones too."""
    tail = min(int(np.sort(last_ages[finished])[-_TAIL_ENDS:][0]), _MAX_AGES)
    cells = slots * (tail + 1) + np.minimum(last_ages, tail)

    def table(weights: Bools | Ints | None) -> Floats:
        return np.bincount(cells, weights, slot_count * (tail + 1)).reshape(slot_count, -1).astype(np.float64)

    return table(finished), tail_sums(table(None)) + table((last_ages - tail).clip(0))


def _splits(times: Ints, cycle: int) -> list[Ints]:
    """Ever finer groups of the slots that begin at these times of the week."""
    time_of_day = times % DAY
    daily = [time_of_day // (3 * HOUR), time_of_day // HOUR, time_of_day]
    weekly = [time_of_day + DAY * (times >= 5 * DAY), times]
    splits = {len(np.unique(groups)): groups for groups in daily * (cycle >= DAY) + weekly * (cycle > DAY)}
    return [groups for size, groups in splits.items() if size > 1]


def _shrunk(ended: Floats, at_risk: Floats, prior: Floats) -> Floats:
    """The posterior mean hazards, or the `prior` means where those explain the counts about as well."""
    informative = (at_risk > 0) & (prior > 0) & (prior < 1)
    ends, stays, mean = ended[informative], (at_risk - ended)[informative], prior[informative]
    likelihoods = [
        (betaln(ends + k * mean, stays + k * (1 - mean)) - betaln(k * mean, k * (1 - mean))).sum()
        for k in _PRIOR_STRENGTHS
    ]
    if max(likelihoods) < ends @ np.log(mean) + stays @ np.log1p(-mean) + _MIN_LOG_BAYES_FACTOR:
        return prior
    strength = _PRIOR_STRENGTHS[np.argmax(likelihoods)]
    return np.asarray((ended + strength * prior) / (at_risk + strength))
