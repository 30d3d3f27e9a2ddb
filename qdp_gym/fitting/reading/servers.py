"""What a log shows of its servers: who served each stay, and how many were at work in each period."""

from functools import partial

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.reading.columns import ColumnKind
from qdp_gym.fitting.reading.headings import SERVER, has_word, role_of
from qdp_gym.fitting.reading.identifiers import MAX_OVERLAP_SHARE, UNKNOWN, server_codes
from qdp_gym.fitting.reading.lengths import read_numbers
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.stays import ObservedStaffing, ServerColumn
from qdp_gym.fitting.units import HOUR, MONDAY

_STATION_SERVER = rf"({SERVER}|station|port|plug|point|unit)(id|no)?"
_HEADCOUNT = r"agents|servers|operators|tellers|staff|staffed|staffing|headcount|fte"
_MIN_STAYS_PER_SERVER = 5
_LONGEST_RING = 15  # seconds; a longer wait shows that there was a queue
_LONGEST_PAUSE = HOUR / 2  # between an agent's calls; a shorter break counts as time present, and so as shrinkage
_LONGEST_IDLE = 3 * HOUR  # the same, while nobody has to wait


def find_server_column(rows: LogRows) -> ServerColumn | None:
    """The first column that is headed as a server's, and whose values each serve one stay at a time."""
    start = rows.times.absolute[rows.kept]
    end = start + np.nan_to_num(rows.length[rows.kept])
    for index in rows.unused_columns:
        name = rows.layout.names[index]
        if rows.layout.has_times(index) or not has_word(name, _STATION_SERVER) or role_of(name) is not None:
            continue
        warnings: list[str] = []
        column = rows.layout.table.column(index)[rows.kept]
        codes = server_codes(column, start, end, np.ones(len(start), dtype=bool), warnings)
        if _serve_one_at_a_time(codes, start, end):
            rows.account.warnings += warnings
            return ServerColumn(name, codes)
    return None


def read_staffing(rows: LogRows, waits: Floats | None, served: Bools, interval: int = 0) -> ObservedStaffing | None:
    """Read a column with the number at work or, given the `waits` of single calls, with who answered each."""
    layout = rows.layout
    headcounts = [
        index
        for index in rows.unused_columns
        if has_word(layout.names[index], _HEADCOUNT)
        and layout.sample[index].numeric
        and not has_word(layout.names[index], "required|needed|time|hours|cost|id")
    ]
    agents = [
        index
        for index in rows.unused_columns
        if waits is not None
        and has_word(layout.names[index], f"({SERVER})(id|name)?")
        and layout.kinds[index] is ColumnKind.OTHER
        and not has_word(layout.names[index], r"time|group|team|skill|sec\w*")
    ]
    chosen = rows.choose_column("agents", rows.options.agents, (headcounts or agents)[:1])
    if chosen is None:
        return None
    column = rows.use_column("agents", chosen)
    if waits is None or chosen in headcounts:
        counts = read_numbers(column)
        known = served & (counts >= 0)
        return partial(_staffing_from_counts, rows.times.local[known], counts[known], interval)
    begin = rows.times.local + waits
    end = begin + rows.length
    codes = server_codes(column, begin, end, served, rows.account.warnings)
    known = served & (codes != UNKNOWN)
    if not known.any():
        return None
    spells = _spells_present(begin[known], end[known], waits[known], codes[known])
    return partial(_staffing_from_answers, rows.times.local[known], spells)


def _serve_one_at_a_time(codes: Ints, start: Floats, end: Floats) -> bool:
    """Whether most stays have a known server, each server has several, and few of its stays overlap."""
    order = np.lexsort((start, codes))[(codes == UNKNOWN).sum() :]
    servers = codes[order]
    overlaps = (np.diff(servers) == 0) & (start[order][1:] < end[order][:-1])
    counts = np.bincount(servers)
    few_overlaps = np.bincount(servers[1:], overlaps, len(counts)) <= MAX_OVERLAP_SHARE * counts + 1
    several_each = np.count_nonzero(counts) <= len(order) / _MIN_STAYS_PER_SERVER
    return bool(2 * len(order) > len(codes) and few_overlaps.all() and several_each)


def _staffing_from_counts(start: Floats, counts: Floats, interval: int, period: int) -> tuple[Ints, Floats]:
    """The mean of the stated numbers in each period. A row of a report may cover several periods."""
    times = start[:, None] + np.arange(0, max(interval, 1), period) - MONDAY
    periods, inverse = np.unique((times // period).astype(np.int64).ravel(), return_inverse=True)
    return periods, np.bincount(inverse, np.repeat(counts, times.shape[1])) / np.bincount(inverse)


def _staffing_from_answers(arrival: Floats, spells: Floats, period: int) -> tuple[Ints, Floats]:
    """The time-average number of agents present, in each period in which an answered call arrived."""
    periods = np.unique((arrival - MONDAY) // period)
    edges = MONDAY + period * (periods + np.array([[0], [1]]))
    begun, ended = (_time_since(np.sort(times), edges) for times in spells)
    return periods.astype(np.int64), np.diff(begun - ended, axis=0)[0] / period


def _time_since(sorted_times: Floats, now: Floats) -> Floats:
    """For each entry of `now`, the total time since those of `sorted_times` that come before it."""
    count = np.searchsorted(sorted_times, now)
    origin = sorted_times[0]  # which keeps the sums small
    return np.asarray(count * (now - origin) - np.append(0, np.cumsum(sorted_times - origin))[count])


def _spells_present(begin: Floats, end: Floats, waits: Floats, agents: Ints) -> Floats:
    """[(first, last), spell]: the stretches of time for which an agent was present, judged by their calls.

    Nobody who is present is idle while a caller queues, so a long silence is an absence if a queue formed in it. The
    idle time at either end of a spell is not seen. Before the first call it is taken to be the time from that call to
    the second, unless there was a queue more recently. After the last call it is half of the idle time before it.
    """
    queue_times = np.append(-np.inf, np.sort(begin[waits > _LONGEST_RING]))
    order = np.lexsort((begin, agents))
    agents, begin = agents[order], begin[order]
    end = np.asarray(pd.Series(end[order]).groupby(agents).cummax(), np.float64)  # calls may overlap
    since_queue = begin - queue_times[np.searchsorted(queue_times, begin, side="right") - 1]
    idle = np.maximum(begin[1:] - end[:-1], 0)
    stays_on = (np.diff(agents) == 0) & (idle <= np.where(since_queue[1:] < idle, _LONGEST_PAUSE, _LONGEST_IDLE))
    first = np.flatnonzero(np.append(True, ~stays_on))
    last = np.append(first[1:], len(agents)) - 1
    before = np.minimum(begin[np.minimum(first + 1, last)] - begin[first], since_queue[first])
    after = np.append(0, idle * stays_on)[last] / 2
    return np.array([begin[first] - before, end[last] + after])
