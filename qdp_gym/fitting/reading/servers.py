"""What a log shows of its servers: who served each stay, and how many were at work in each period."""

from functools import partial

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.reading.columns import ColumnKind
from qdp_gym.fitting.reading.headings import SERVER, has_word, role_of
from qdp_gym.fitting.reading.identifiers import MAX_OVERLAP_SHARE, UNKNOWN, server_codes
from qdp_gym.fitting.reading.lengths import read_numbers
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.stays import ObservedStaffing, ServerColumn
from qdp_gym.fitting.units import MONDAY

_STATION_SERVER = rf"({SERVER}|station|port|plug|point|unit)(id|no)?"
_HEADCOUNT = r"agents|servers|operators|tellers|staff|staffed|staffing|headcount|fte"
_MIN_STAYS_PER_SERVER = 5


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
    return partial(_staffing_from_answers, begin[known], end[known], codes[known]) if known.any() else None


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


def _staffing_from_answers(begin: Floats, end: Floats, agents: Ints, period: int) -> tuple[Ints, Floats]:
    """An agent is at work whenever they answer, and up to their next call if it comes within a period."""
    order = np.lexsort((begin, agents))
    agents, begin, end = agents[order], begin[order], end[order]
    first_period = ((begin - MONDAY) // period).astype(np.int64)
    works_on = np.append((np.diff(agents) == 0) & (begin[1:] - end[:-1] <= period), False)
    spans = np.where(works_on, np.roll(first_period, -1) - first_period, 0) + 1
    # Every period of each span, in one array.
    periods = np.repeat(first_period - spans.cumsum() + spans, spans) + np.arange(spans.sum())
    agent_count = agents.max() + 1
    distinct_pairs = np.unique(periods * agent_count + np.repeat(agents, spans))
    periods, counts = np.unique(distinct_pairs // agent_count, return_counts=True)
    return periods, counts.astype(np.float64)
