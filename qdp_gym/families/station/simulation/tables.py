"""A problem laid out for sampling, and the state of a batch of episodes."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints, distinct_rows, lumped
from qdp_gym._support.compilation.simd import aligned_zeros
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.tables import Tables
from qdp_gym.policy.observations import Information
from qdp_gym.problem.start import Start, check_start, remaining_pmfs
from qdp_gym.simulation.draws import Keys, Quantiles, quantiles
from qdp_gym.simulation.sampler import MONEY

COUNTED = ("admitted", "blocked", "departed", "urgent_blocked", "declined")
ADMITTED, BLOCKED, DEPARTED, URGENT_BLOCKED, DECLINED = range(len(COUNTED))

# The rows of a batch's `state`. The first three carry over between periods; the rest pass between a period's steps.
COUNT = 0
LEVEL_ROW = 1  # the first demand row of the episode's level of demand
FAR = 2  # how many departures are listed in `far`
WAITED = 3  # how many were waiting when the period began
STARTS = 4  # how many services start
SEEKING = 5  # how many arrivals seek room
URGENT = 6  # how many of them are urgent
_STATE_ROWS = 7

TABLE_ROWS, KEYS = range(2)  # the rows of its 64-bit scratch array, `wide`
DRAWN, SERVICES, UNDECIDED = range(3)  # the rows of its 32-bit scratch array, `narrow`
_LEAST_PLACES = 256  # in those rows


class SamplingTables(NamedTuple):
    """A station's constants and distributions, in the form that the kernels sample from."""

    servers: int
    capacity: int
    has_quotas: bool  # and urgent arrivals
    waiting_cost: float
    terminal_cost: float
    blocking_cost: float
    rows: Ints  # [period, (of demand, of durations)]
    urgent: Quantiles  # by the level's first row + the demand row
    requests: Quantiles  # by that * actions + action
    durations: Quantiles  # by duration row; the value is the duration less 1
    quotas: Ints  # [action]
    payments: Floats  # [demand row, action]
    shift: int = 0  # period `now` has the random numbers of now + shift


class StartTables(NamedTuple):
    """The distributions of what is drawn at time 0: the level of demand, and the initial services."""

    levels: Quantiles
    demand_rows: int  # of each level
    present: int
    remaining: Quantiles  # the value is the remaining time less 1
    row: Ints  # [customer in service]


class EpisodeArrays(NamedTuple):
    """The state of episodes that advance together, with one array for each field."""

    keys: Keys  # [episode]: determines all its random numbers
    state: NDArray[np.int32]  # [_STATE_ROWS, episode]
    calendar: NDArray[np.int32]  # [period modulo its length, episode]: the departures scheduled
    far: NDArray[np.int32]  # [episode, FAR of them]: the periods of departures that are beyond the calendar's reach
    actions: Ints  # [episode]
    counted: NDArray[np.int32]  # [COUNTED, episode], in the latest period
    money: Floats  # [MONEY, episode], which each period adds to
    prices: Floats  # [episode], in the latest period
    wide: Keys  # [(TABLE_ROWS, KEYS), place]: lists of draws
    narrow: NDArray[np.int32]  # [(DRAWN, SERVICES, UNDECIDED), place]


_CACHED_TABLES: WeakKeyDictionary[Tables, SamplingTables] = WeakKeyDictionary()


def sampling_tables_of(problem: Problem) -> SamplingTables:
    """Return a problem's tables for sampling, which are cached for as long as the problem lives."""
    tables = problem.tables
    arrivals = problem._arrivals
    if tables not in _CACHED_TABLES:
        levels = [each._arrivals for _, each in problem.demand_scenarios]
        periods = np.unique(tables.demand_row, return_index=True)[1]  # one for each row
        guide_size = 1024 if len(levels) * tables.payments.size <= 256 else 256  # as fine as the caches can hold
        _CACHED_TABLES[tables] = SamplingTables(
            servers=problem.servers,
            capacity=problem.capacity,
            has_quotas=problem.model == "admission",
            waiting_cost=problem.costs.waiting,
            terminal_cost=problem.costs.terminal,
            blocking_cost=problem.costs.blocking,
            rows=np.column_stack([tables.demand_row, tables.duration_row]),
            urgent=quantiles(_stacked([each.urgent_pmf[each.row[periods]] for each in levels]), guide_size),
            requests=quantiles(_stacked([each.request_pmf[each.row[periods]] for each in levels]), guide_size),
            durations=quantiles(tables.duration_pmf, guide_size=1024),
            quotas=arrivals.quotas,
            payments=arrivals.payments,
        )
    return _CACHED_TABLES[tables]


def aligned_to_warm_up(dynamics: SamplingTables, problem: Problem, warm_up: int | None) -> SamplingTables:
    """Shift the random numbers, so that the cycle after any warm-up has those of an episode's middle cycle."""
    shift = 0 if warm_up is None else problem.reported_periods.start - warm_up
    return dynamics if shift == dynamics.shift else dynamics._replace(shift=shift)


def _stacked(pmfs: list[Floats]) -> Floats:
    top = max(each.shape[-1] for each in pmfs) - 1
    return np.concatenate([lumped(each, top) for each in pmfs])


def start_tables_of(problem: Problem, start: Start, information: Information) -> StartTables:
    """Check a start, and tabulate its distributions."""
    duration_pmf = problem.tables.duration_pmf[problem.tables.duration_row[0]]
    check_start(start, problem.servers, problem.capacity, duration_pmf)
    if information == "elapsed" and start.remaining:
        raise ProblemError("gives remaining times, so elapsed times cannot be observed; give elapsed times", "start")
    pmfs = remaining_pmfs(start, problem.servers, duration_pmf)
    distinct, row = distinct_rows(pmfs) if len(pmfs) else (np.ones((1, 1)), np.arange(0))
    levels = quantiles(problem.demand_levels[1])
    return StartTables(levels, len(problem.tables.payments), start.present, quantiles(distinct), row)


def bytes_per_episode(problem: Problem, information: Information) -> int:
    """Return roughly the memory of one episode and its observation.

    This decides how episodes are grouped, so a change to it alters seeded results.
    """
    records = 8 * problem.servers * (information == "elapsed")
    return 128 + records + _calendar_length(problem, information) * (4 if information == "count" else 16)


def new_batch(problem: Problem, information: Information, size: int) -> EpisodeArrays:
    """Allocate the arrays of `size` episodes."""
    slots = _calendar_length(problem, information)
    places = max(3 * size, _LEAST_PLACES)
    far = problem.servers if slots < problem.longest_duration else 0
    require_memory(size * (bytes_per_episode(problem, information) + 4 * far), f"simulating {size:,} episodes at once")
    return EpisodeArrays(
        keys=aligned_zeros(size, dtype=np.uint64),
        state=aligned_zeros((_STATE_ROWS, size), dtype=np.int32),
        calendar=aligned_zeros((slots, size), dtype=np.int32),
        far=aligned_zeros((size, far), dtype=np.int32),
        actions=aligned_zeros(size, dtype=np.int64),
        counted=aligned_zeros((len(COUNTED), size), dtype=np.int32),
        money=aligned_zeros((len(MONEY), size)),
        prices=aligned_zeros(size),
        wide=aligned_zeros((2, places), dtype=np.uint64),
        narrow=aligned_zeros((3, places), dtype=np.int32),
    )


def _calendar_length(problem: Problem, information: Information) -> int:
    """Unless remaining times are observed, departures after a finite horizon need no periods of their own."""
    if information == "count" and problem.cycles == 1:
        return min(problem.longest_duration, problem.horizon + 1)
    return problem.longest_duration
