"""The number present where everyone finds a server, as in the M_t/G/infinity queue.

Those present now stay on independently, so each cohort is binomial. Later arrivals are Poisson with a gamma-distributed
mean, which makes them negative binomial. The pmf of the sum is found from its generating function.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.special import nbdtrik

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.memory import require_memory

_NEGLIGIBLE = 1e-10  # a probability
_VANISHED = 40  # the generating function is taken as 0 where it is below exp(-_VANISHED)


@dataclass(frozen=True, eq=False)
class OccupancyModel:
    """Who is present, who will come, and how long they stay. Times k = 0..steps are the ends of steps.

    Attributes:
        cohorts: [cohort]: how many of those present arrived in each step.
        staying: [cohort, k]: the chance that one of them is still present.
        rates: [step]: the mean arrivals.
        cv: [step]: the coefficient of variation of the mean number of later arrivals present at its end.
        slots: [step]: its slot of the week.
        survival: [slot, age]: the chance that an arrival is present at the end of that many further steps.
    """

    cohorts: Ints
    staying: Floats
    rates: Floats
    cv: Floats
    slots: Ints
    survival: Floats

    def load(self, rates: Floats) -> Floats:
        """[k]: the mean number present among those who arrive at these rates [step]."""
        load = np.zeros(len(rates) + 1)
        for age in range(self.survival.shape[1]):
            load[age + 1 :] += (rates * self.survival[self.slots, age])[: len(rates) - age]
        return load

    @cached_property
    def _newcomers(self) -> tuple[Floats, Floats]:
        """[k]: the mean of the later arrivals who are present, and the shape of its gamma distribution."""
        return self.load(self.rates), 1 / np.append(1, self.cv**2).clip(1e-6)

    def upper_bound(self, tail: float) -> Floats:
        """[k]: a count that is passed with a probability of at most about `tail`."""
        mean, shape = self._newcomers
        newcomers = nbdtrik(1 - tail, shape, shape / (shape + mean.clip(1e-9)))
        variance = self.cohorts @ (self.staying * (1 - self.staying))
        margin = -np.log(tail) / 3 + np.sqrt(-2 * np.log(tail) * variance)  # Bernstein's inequality
        survivors = np.minimum(self.cohorts @ self.staying + margin, self.cohorts.sum())
        return np.asarray(np.ceil(newcomers + survivors))

    def count_pmf(self, times: Ints) -> Floats:
        """[time, count]: the distribution of the number present at these k."""
        size = next_fast_len(int(self.upper_bound(_NEGLIGIBLE)[times].max()) + 2, real=True)
        require_memory(32 * size * (len(times) + len(self.cohorts)), f"{len(times):,} periods of {size:,} counts")
        shifts = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)  # z - 1, for z on the unit circle
        transform = np.zeros((len(times), len(shifts)), dtype=np.complex128)
        mean, shape = self._newcomers
        for row, k in zip(transform, times, strict=True):
            remain = self.staying[:, k] > _NEGLIGIBLE
            cohorts, chance = self.cohorts[remain], self.staying[remain, k]
            near = shifts[-shifts.real * (cohorts @ (chance * (1 - chance))) < _VANISHED]
            survivors = ((1 + chance[:, None] * near) ** cohorts[:, None]).prod(axis=0)
            row[: len(near)] = survivors * (1 - mean[k] / shape[k] * near) ** -shape[k]
        pmf = irfft(transform, size)
        pmf[pmf < _NEGLIGIBLE] = 0
        return np.asarray(pmf / pmf.sum(axis=1, keepdims=True))[:, : np.flatnonzero(pmf.any(axis=0))[-1] + 1]
