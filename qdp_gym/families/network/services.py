"""The service times of one class, period by period, in the network's kind of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import require_one_per_period
from qdp_gym.families.network.records import CustomerClass
from qdp_gym.problem.clock import Clock, in_periods
from qdp_gym.problem.durations import Duration
from qdp_gym.problem.service import Lognormal, Service

_LONGEST_DISCRETE = 100_000  # periods
_LONGEST_MEAN = 1e6  # periods, in continuous time
_OBSERVED_TAIL = 1e-3  # in continuous time, the share of services that outlast an observation's histogram
_MOST_BINS = 256  # in that histogram


@dataclass(frozen=True, eq=False)
class DiscreteServices:
    """Durations in whole periods. A service that starts in period t has the distribution `pmfs[rows[t]]`."""

    distributions: tuple[Service, ...]
    rows: Ints

    @classmethod
    def of(cls, customers: CustomerClass, horizon: int, clock: Clock | None) -> Self:
        """Validate and gather the distributions of a class."""
        distributions = tuple(_discrete(each, clock) for each in customers._distributions)
        if customers.patience:
            raise ProblemError('needs time = "continuous"', "patience")
        if max(each.longest for each in distributions) > _LONGEST_DISCRETE:
            reason = f"can last over {_LONGEST_DISCRETE:,} periods; use longer periods, or continuous time"
            raise ProblemError(reason, "service")
        if not any(each.varies for each in distributions):
            return cls(distributions, _rows(customers, horizon))
        if len(distributions) > 1:
            raise ProblemError("a pmf in a list of distributions must have a single row", "service")
        require_one_per_period(distributions[0].pmf, horizon, "service.pmf")
        return cls(distributions, np.arange(horizon))

    @property
    def bins(self) -> int:
        """The longest duration, which is the width of an observation's histogram."""
        return max(each.longest for each in self.distributions)

    @property
    def is_geometric(self) -> bool:
        """Whether every service has the same geometric distribution, so that its age says nothing of its end."""
        return self.distributions[0].geometric is not None and len(set(self.distributions)) == 1

    @cached_property
    def pmfs(self) -> Floats:
        """[row, duration - 1]."""
        tables = [each.pmfs() for each in self.distributions]
        return np.concatenate([np.pad(table, ((0, 0), (0, self.bins - table.shape[1]))) for table in tables])

    @property
    def means(self) -> Floats:
        """[period]: the mean duration."""
        return np.asarray((self.pmfs @ np.arange(1, self.bins + 1))[self.rows])


@dataclass(frozen=True, eq=False)
class ContinuousServices:
    """Durations in continuous time. A service that starts in period t has `distributions[rows[t]]`."""

    distributions: tuple[Duration, ...]
    rows: Ints
    clock: Clock

    @classmethod
    def of(cls, customers: CustomerClass, horizon: int, clock: Clock) -> Self:
        """Validate and gather the distributions of a class."""
        distributions = tuple(each for each in customers._distributions if isinstance(each, Duration))
        if len(distributions) < len(customers._distributions):
            reason = "in continuous time, give exponential, lognormal without max, or measured"
            raise ProblemError(reason, "service")
        if not all(0 < each.mean(clock) <= _LONGEST_MEAN for each in distributions):
            raise ProblemError(f"the mean must be above 0, and at most {_LONGEST_MEAN:,.0f} periods", "service")
        return cls(distributions, _rows(customers, horizon), clock)

    @cached_property
    def bins(self) -> int:
        """The width of an observation's histogram, which has a bin for each period. The last has longer times too."""
        longest = max(float(each.passed_with(_OBSERVED_TAIL, self.clock)) for each in self.distributions)
        return int(np.clip(np.ceil(longest), 1, _MOST_BINS))

    @property
    def means(self) -> Floats:
        """[period]: the mean duration, in periods."""
        return np.array([each.mean(self.clock) for each in self.distributions])[self.rows]


def _discrete(distribution: Service | Duration, clock: Clock | None) -> Service:
    if isinstance(distribution, Service):
        return distribution
    if distribution.lognormal is None:
        reason = 'in discrete time, give pmf, uniform, geometric or lognormal; or set time = "continuous"'
        raise ProblemError(reason, "service")
    try:
        mean = in_periods(distribution.lognormal.mean, clock, "mean")
        return Service(lognormal=Lognormal(mean=mean, cv=distribution.lognormal.cv))
    except ProblemError as error:
        raise ProblemError(error.reason, f"service.lognormal.{error.field}") from None


def _rows(customers: CustomerClass, horizon: int) -> Ints:
    if customers.service_by_period:
        require_one_per_period(customers.service_by_period, horizon, "service_by_period")
        return np.array(customers.service_by_period)
    require_one_per_period(customers.service, horizon, "service")
    return np.arange(horizon) % len(customers._distributions)
