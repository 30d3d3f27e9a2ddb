"""The totals of a station's measured cycle, and whole episodes of a count policy in one kernel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import aligned_zeros
from qdp_gym._support.memory import require_memory
from qdp_gym.families.station.measures import duration_row_after, longest_wait_within
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation import kernels
from qdp_gym.families.station.simulation.tables import (
    ADMITTED,
    BLOCKED,
    COUNT,
    COUNTED,
    DRAWN,
    TABLE_ROWS,
    UNDECIDED,
    EpisodeArrays,
    SamplingTables,
)
from qdp_gym.families.station.simulation.waits import (
    MEAN_WAIT,
    WORK_ROWS,
    Queues,
    drain_queues,
    follow_queues,
    open_queues,
)
from qdp_gym.results.ratios import MOMENTS, XX, XY, YY, X, Y
from qdp_gym.simulation.draws import Quantiles, draw_each, salt, stream
from qdp_gym.simulation.sampler import Sums

_ACTIONS = stream("actions")
_WAIT_CELLS = 2**20  # the largest histogram [wait, period]; longer waits are lumped together
_LEAST_WAITS = 256  # but it may always list this many waits
_NEVER_LATE = 2**62  # the allowed wait of a target that counts only blocking

_drain_queues = fixed_signature(drain_queues)


class CycleCounters(NamedTuple):
    """The counters that the kernels add to in each period of the measured cycle."""

    histograms: Ints  # [t = 0..T, count]
    counted: Ints  # [period, the first of COUNTED]
    queues: Queues
    customers: Floats  # [target, period, episode]: the denominator of its ratio


class CycleTally:
    """Accumulates the totals of successive batches, each of at most `size` episodes."""

    def __init__(self, problem: Problem, size: int) -> None:
        horizon = problem.horizon
        targets = problem.targets
        require_memory(size * horizon * (4 + 16 * len(targets)), f"following the waits of {size:,} episodes at once")
        longest_wait = math.ceil(problem.buffer / problem.servers) * problem.longest_duration
        listed_waits = min(longest_wait, max(_WAIT_CELLS // horizon, _LEAST_WAITS))
        within = {"mean_wait": MEAN_WAIT, "blocked": _NEVER_LATE}
        queues = Queues(
            waiting=aligned_zeros((horizon + 1, size), dtype=np.int32),
            work=aligned_zeros((len(WORK_ROWS), size), dtype=np.int32),
            waits=np.zeros((listed_waits + 1, horizon + 1), dtype=np.int64),
            within=np.array([within.get(one.measure, longest_wait_within(problem, one)) for one in targets], np.int64),
            scores=np.zeros((len(targets), horizon + 1, size)),
            free=np.empty(problem.servers, dtype=np.int64),
        )
        # The counts give the departures, and without quotas nobody is urgent or declined.
        kinds = len(COUNTED) if problem.model == "admission" else COUNTED.index("departed")
        self.counters = CycleCounters(
            histograms=np.zeros((horizon + 1, problem.capacity + 1), dtype=np.int64),
            counted=np.zeros((horizon, kinds), dtype=np.int64),
            queues=queues,
            customers=np.empty((len(targets), horizon, size)),
        )
        self._targets = targets
        self._rows_after = duration_row_after(problem).copy()
        self._moments = np.zeros((len(targets), len(MOMENTS), horizon))

    def close(self, dynamics: SamplingTables, batch: EpisodeArrays, size: int, now: int) -> None:
        """Finish a batch that has played the measured cycle: serve those who still wait, and add up its moments."""
        queues = self.counters.queues
        if dynamics.capacity > dynamics.servers:
            episodes = batch.keys, batch.state, batch.calendar, batch.far
            _drain_queues(dynamics.durations, self._rows_after, *episodes, queues, size, now, dynamics.shift)
        for index, target in enumerate(self._targets):
            terms = queues.scores[index, 1:], self.counters.customers[index]
            if target.over == "horizon":  # its moments are kept as those of period 0
                terms = terms[0].sum(axis=0, keepdims=True), terms[1].sum(axis=0, keepdims=True)
            _add_moments(*terms, size, self._moments[index])

    def sums(self) -> Sums:
        """Return the totals, under the names that `StationSampler.evaluation` reads."""
        counters = self.counters
        waits = self.counters.queues.waits[:, 1:]
        waits = waits[: np.flatnonzero(waits.any(axis=1)).max(initial=0) + 1].copy()
        return {
            "histograms": counters.histograms,
            "counted": counters.counted,
            "waits": waits,
            "moments": self._moments,
        }


@inplace_kernel
def before_period(counters: CycleCounters, state: NDArray[np.int32], servers: int, period: int) -> None:
    """Tally the counts at the start of a period, for a batch that Python steps."""
    if period == 0:
        open_queues(counters.queues, state[COUNT], servers, state.shape[1])
    _tally_counts(state[COUNT], state.shape[1], counters.histograms[period])


@inplace_kernel
def after_period(
    counters: CycleCounters, state: NDArray[np.int32], counted: NDArray[np.int32], servers: int, period: int
) -> None:
    """Tally the flows and waits of the period just played, for a batch that Python steps."""
    _tally_flows(counted, counters, state.shape[1], period)
    follow_queues(counters.queues, state, servers, state.shape[1], period)
    if period + 1 == len(counters.counted):
        _tally_counts(state[COUNT], state.shape[1], counters.histograms[period + 1])


@subroutine
def _tally_counts(counts: NDArray[np.int32], size: int, histogram: Ints) -> None:
    for i in range(size):
        histogram[np.uint32(counts[i])] += 1


@subroutine
def _tally_flows(counted: NDArray[np.int32], counters: CycleCounters, size: int, period: int) -> None:
    """Tally the flows of the period just played."""
    for kind in range(counters.counted.shape[1]):
        total = 0
        for i in range(size):
            total += counted[kind, i]
        counters.counted[period, kind] += total
    for target in range(len(counters.customers)):
        counts_blocked = counters.queues.within[target] != MEAN_WAIT
        for i in range(size):
            counters.queues.scores[target, period + 1, i] = counts_blocked * counted[BLOCKED, i]
            counters.customers[target, period, i] = counts_blocked * counted[BLOCKED, i] + counted[ADMITTED, i]


@inplace_kernel
def _add_moments(xs: Floats, ys: Floats, size: int, moments: Floats) -> None:
    """As `moment_sums`, in one pass over [period, episode]."""
    for period in range(len(ys)):
        sum_x = sum_y = xx = xy = yy = 0.0
        for i in range(size):
            x, y = xs[period, i], ys[period, i]
            sum_x += x
            sum_y += y
            xx += x * x
            xy += x * y
            yy += y * y
        moments[X, period] += sum_x
        moments[Y, period] += sum_y
        moments[XX, period] += xx
        moments[XY, period] += xy
        moments[YY, period] += yy


@inplace_kernel
def play_count_policy(
    dynamics: SamplingTables, batch: EpisodeArrays, policy: Quantiles, counters: CycleCounters, size: int, warm_up: int
) -> None:
    """Play the warm-up and the measured cycle. `policy` has a row for each (period, count)."""
    horizon = len(dynamics.rows)
    counts = batch.state[COUNT]
    for now in range(warm_up + horizon):
        period = now - warm_up
        if period == 0:
            open_queues(counters.queues, counts, dynamics.servers, size)
        histogram = counters.histograms[max(period, 0)]
        _choose(policy, now % horizon * len(histogram), batch, size, now + dynamics.shift, histogram, period >= 0)
        kernels.arrive(dynamics, batch, size, now)
        kernels.depart_and_admit(dynamics, batch, size, now)
        kernels.start_services(dynamics.durations, dynamics.rows[now % horizon, 1], batch, size, now, dynamics.shift)
        if period >= 0:
            kernels.add_rewards(dynamics, batch, size, now)
            _tally_flows(batch.counted, counters, size, period)
            follow_queues(counters.queues, batch.state, dynamics.servers, size, period)
    _tally_counts(counts, size, counters.histograms[horizon])


@subroutine
def _choose(
    policy: Quantiles, first_row: int, batch: EpisodeArrays, size: int, now: int, histogram: Ints, weight: bool
) -> None:
    """Fill the batch's actions, and tally its counts in the same loop. The `weight` is 0 during the warm-up."""
    counts = batch.state[COUNT]
    if policy.guide.shape[1] == 1:  # a deterministic policy, whose guide table holds its action
        actions = policy.guide[first_row:].flat
        for i in range(size):
            count = np.uint32(counts[i])
            batch.actions[i] = actions[count]
            histogram[count] += weight
    else:
        rows = batch.wide[TABLE_ROWS]
        drawn = batch.narrow[DRAWN]
        for i in range(size):
            rows[i] = first_row + counts[i]
            histogram[np.uint32(counts[i])] += weight
        draw_each(policy, rows, batch.keys, salt(_ACTIONS, now, 0), size, drawn, batch.narrow[UNDECIDED])
        for i in range(size):
            batch.actions[i] = drawn[i]
