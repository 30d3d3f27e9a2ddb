"""The customers of a log as a trace, with stand-ins for what the log does not show."""

from dataclasses import replace

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.words import counted
from qdp_gym.families.network.simulation.trace import Trace
from qdp_gym.fitting.replaying.periods import ReplayPeriods
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY
from qdp_gym.problem.clock import Clock
from qdp_gym.problem.durations import PatienceDuration

_TAILS = np.unique(np.append(np.geomspace(1e-12, 1, 1000), np.linspace(0, 1, 1001)[1:]))[::-1]  # to invert a patience
_INSTANT = 1e-7  # periods


class TraceMaker:
    """Builds the trace of a log, and records in `assumptions` whatever it has to make up."""

    def __init__(self, log: StayLog, periods: ReplayPeriods, rng: np.random.Generator) -> None:
        self.log = log
        self.periods = periods
        self.rng = rng
        self.assumptions = [
            "Anyone who was turned away, or did not try, is missing from the log and so from the replay."
        ]
        if log.interval:
            self.assumptions.append(
                "The log counts arrivals by interval, so their times within it were drawn at random."
            )
        if not log.lengths_observed:
            self.assumptions.append("The log gives only a mean duration, so each duration was drawn at random.")

    def of_stays(self, stays: Stays, classes: Ints | int = 0, moves_on: Bools | None = None) -> Trace:
        """A visit for each stay. Where a stay `moves_on`, the next one is the same customer's."""
        periods = self.periods
        start = stays.start
        if stays.dates_only and stays.length.mean() < DAY and not self.log.interval % DAY:
            start = start + DAY * self.rng.random(len(stays))
            self.assumptions.append("The log has no times of day, so arrivals were spread at random over their day.")
        elif stays.dates_only:
            self.assumptions.append("The log has no times of day, so each day's departures come before its arrivals.")
        arrival = (start - periods.origin) / periods.seconds
        service = stays.length / periods.seconds
        if still_open := int((stays.open & periods.holds(periods.measured, arrival)).sum()):
            self.assumptions.append(f"Stays that were still open ({still_open:,}) last until the replay ends.")
        return Trace(
            customer_class=np.broadcast_to(classes, len(stays)),
            arrival=arrival,
            service=np.where(stays.open, np.maximum(service, len(periods.logged) - arrival), service),
            patience=np.full(len(stays), np.inf),
            following=np.where(False if moves_on is None else moves_on, np.arange(1, len(stays) + 1), -1),
        )

    def of_calls(self, patience: PatienceDuration | None, clock: Clock) -> Trace:
        """A visit for each call. Those who hung up show their patience, and those who were answered their service."""
        log, seconds = self.log, self.periods.seconds
        trace = self.of_stays(log.stays)
        measured = self.periods.holds(self.periods.measured, trace.arrival)
        service = trace.service.copy()
        unserved = (log.stays.length <= 0) & ~log.stays.open
        service[unserved] = self.rng.choice(log.served.length, unserved.sum()) / seconds
        if count := int((unserved & measured).sum()):
            self.assumptions.append(
                f"The log shows no service for {counted(count, 'caller')} who hung up or had none recorded. Each was "
                "given that of an answered call, drawn at random."
            )
        queued = np.full(len(service), np.nan)
        hung_up = np.zeros(len(service), dtype=bool)
        if log.waits and log.waits.queued is not None and log.waits.abandoned is not None:
            queued = log.waits.queued / seconds
            hung_up = (log.waits.abandoned > 0) & ~np.isnan(queued)
        drawn = self.patience(patience, clock, np.nan_to_num(queued))
        if hung_up.any():
            self.assumptions.append("Callers who hung up are as patient as the log shows.")
        if patience:
            known = ", given that it outlasted their wait" if np.nansum(queued) else ""
            whose = "each other caller" if hung_up.any() else "each caller"
            self.assumptions.append(f"The patience of {whose} was drawn from the model{known}.")
        return replace(trace, service=service, patience=np.where(hung_up, queued, drawn))

    def patience(self, distribution: PatienceDuration | None, clock: Clock, waited: Floats) -> Floats:
        """Draw each customer's patience, given that it exceeds what they `waited`. Both are in periods."""
        if distribution is None:
            return np.full(len(waited), np.inf)
        surviving = np.interp(waited, distribution.passed_with(_TAILS, clock), _TAILS)
        tails = np.where(waited > 0, surviving, 1) * (1 - self.rng.random(len(waited)))
        drawn = np.maximum(distribution.passed_with(tails, clock), waited + _INSTANT)
        return np.where((waited == 0) & (self.rng.random(len(waited)) < distribution.at_once), 0, drawn)

    def of_requests(self, means: Floats, pmfs: Floats, customer_class: int) -> Trace:
        """Poisson arrivals with these `means` [period of the horizon], and `pmfs` [1 or period, duration - 1]."""
        periods = self.periods
        planned = np.flatnonzero(periods.phases < periods.horizon)
        period = np.repeat(planned, self.rng.poisson(means[periods.phases[planned]]))
        rows = periods.phases[period] % len(pmfs)
        service = np.zeros(len(period))
        for row in np.unique(rows):
            service[rows == row] = 1 + self.rng.choice(pmfs.shape[1], (rows == row).sum(), p=pmfs[row])
        within = 0 if self.log.stays.dates_only else self.rng.random(len(period))
        return Trace(
            customer_class=np.full(len(period), customer_class),
            arrival=np.asarray(period + within, dtype=np.float64),
            service=service,
            patience=np.full(len(period), np.inf),
            following=np.full(len(period), -1),
        )


def first_arrivals(trace: Trace) -> Floats:
    """[visit]: when the customer came from outside. A customer's visits must be consecutive."""
    is_first = ~is_transfer(trace)
    return np.asarray(trace.arrival[is_first][np.cumsum(is_first) - 1])


def is_transfer(trace: Trace) -> Bools:
    """[visit]: whether it follows another."""
    follows = np.zeros(len(trace.following), dtype=bool)
    follows[trace.following[trace.following >= 0]] = True
    return follows


def subset(trace: Trace, chosen: Bools) -> Trace:
    """The `chosen` visits, which must be all of a customer's or none."""
    arrays = {name: values[chosen] for name, values in vars(trace).items()}
    following = arrays.pop("following")
    return Trace(**arrays, following=np.where(following >= 0, np.cumsum(chosen)[following] - 1, -1))


def concatenated(first: Trace, second: Trace) -> Trace:
    """The visits of both traces. The second must have no transfers."""
    return Trace(**{name: np.append(values, getattr(second, name)) for name, values in vars(first).items()})
