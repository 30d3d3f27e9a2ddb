"""A user's model as checked arrays: all that its engines see."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints, as_floats, normalised, require_all
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.layout import USE_A_NETWORK, ModelLayout, OfState
from qdp_gym.families.own_model.sources import Sources, TableSource
from qdp_gym.solver.general.checks import ROUNDING

Indices = NDArray[np.uint32]  # unsigned, so that kernels need no check for wrapping round

NEGLIGIBLE = 1e-100  # dropped, because subnormal numbers are slow

_ENTRY = np.dtype([("target", np.uint32), ("chance", np.float64)])
_BYTES_PER_DISTINCT_ROW = 150


class ModelTables(NamedTuple):
    """A model's dynamics and rewards, as arrays for kernels.

    A *cell* is a state and a number of departures from it. Label l stands for l + 1 periods left. The pmf of the next
    state is a sparse *row*, whose entries run from `row_start[row]` to `row_start[row + 1]`. Equal rows are stored
    once, which in a queue leaves few enough to stay in the processor's cache.
    """

    sizes: Ints  # [state]: how many are in service
    first_cell: Ints  # [state, and one more]: d departures are the cell `first_cell[state] + d`
    routing_of: Ints  # [period]: its table in `rows`
    rows: Indices  # [table, cell, action]
    row_start: Indices  # [row, and one more]
    targets: Indices  # [entry]: the next state, rising along a row
    chances: Floats  # [entry]
    reward_of: Ints  # [period]: its table in `rewards`
    rewards: Floats  # [table, cell, action]
    terminal_reward: Floats  # [state]
    durations: Floats  # [period, label]
    start: Floats  # [state, label]


class Means(NamedTuple):
    """The expected totals of one episode, which every engine computes."""

    reward: float  # of the periods
    distribution_reward: float
    started: float
    departed: float
    measures: Sequence[float] = ()  # those that the user names

    def flat(self) -> list[float]:
        """The totals in one list."""
        return [*self[:-1], *self.measures]

    @classmethod
    def of(cls, flat: Sequence[float]) -> "Means":
        """The inverse of `flat`."""
        reward, distribution_reward, started, departed, *measures = flat
        return cls(reward, distribution_reward, started, departed, measures)


def tabulate(
    layout: ModelLayout,
    sizes: Ints,
    routing: Sources,
    amounts: int,
    terminal_reward: OfState | None,
    durations: ArrayLike,
    start: ArrayLike | Mapping[Any, float] | None,
) -> ModelTables:
    """Build a model's tables without the periods' rewards. Memory must be left for so many tables of `amounts`."""
    routings, routing_of = routing
    pmfs = _durations(durations, layout.horizon)
    states = len(sizes)
    rows = int((sizes + 1).sum()) * len(layout.actions)
    require_memory(16 * (layout.horizon + 3) * states * pmfs.shape[1], str(layout))
    joint = start_pmf(start, layout, pmfs[0])
    labels = max(pmfs.shape[1], joint.shape[1])
    fixed = 16 * (layout.horizon + 3) * states * labels + rows * (4 * len(routings) + 8 * amounts + 16)
    require_memory(fixed, str(layout))
    require_memory(fixed + len(routings) * rows * routings[0].row_bytes(), f"the routing of {layout}")

    first_cell = np.concatenate([[0], np.cumsum(sizes + 1)])
    arrays = (
        sizes,
        first_cell,
        routing_of,
        *_routing(routings, first_cell, fixed),
        np.zeros_like(routing_of),
        np.zeros((1, first_cell[-1], len(layout.actions))),
        np.zeros(states) if terminal_reward is None else layout.by_state(terminal_reward, "terminal_reward"),
        np.pad(pmfs, ((0, 0), (0, labels - pmfs.shape[1]))),
        np.pad(joint, ((0, 0), (0, labels - joint.shape[1]))),
    )
    return ModelTables._make(map(np.ascontiguousarray, arrays))


def cell_states(tables: ModelTables) -> tuple[Ints, Ints]:
    """The state and the departures of each cell."""
    states = np.repeat(np.arange(len(tables.sizes)), tables.sizes + 1)
    return states, np.arange(len(states)) - tables.first_cell[states]


def routing_matrix(tables: ModelTables) -> Any:
    """A sparse array [row, next state]."""
    from scipy.sparse import csr_array

    return csr_array((tables.chances, tables.targets, tables.row_start), (len(tables.row_start) - 1, len(tables.sizes)))


def _routing(sources: Sequence[TableSource], first_cell: Ints, spent: int) -> tuple[Indices, Indices, Indices, Floats]:
    """`rows`, `row_start`, `targets` and `chances`. `spent` is the memory that the rest of the model takes."""
    layout = sources[0].layout
    rows = np.empty((len(sources), first_cell[-1], len(layout.actions)), dtype=np.uint32)
    distinct: dict[bytes, int] = {}
    for table, source in zip(rows, sources, strict=True):
        for state, cells in enumerate(pairwise(first_cell)):
            found = _checked_rows(source, state)
            known = len(distinct)
            table[slice(*cells)].flat = [distinct.setdefault(row, len(distinct)) for row in found]
            spent += (len(distinct) - known) * (_BYTES_PER_DISTINCT_ROW + 2 * len(found[0]))
            require_memory(spent, f"the routing of {layout}")
    lengths = [0, *map(len, distinct)]
    joined = b"".join(distinct)
    distinct.clear()
    entries = np.frombuffer(joined, _ENTRY)
    if len(entries) >= 2**32:
        raise ProblemError(f"has {len(entries):,} distinct entries, and at most {2**32:,} can be numbered", "routing")
    row_start = (np.cumsum(lengths) // _ENTRY.itemsize).astype(np.uint32)
    return rows, row_start, entries["target"].copy(), entries["chance"].copy()


def _checked_rows(source: TableSource, state: int) -> list[bytes]:
    """The rows from one state, each as the bytes of its entries."""
    rows, targets, chances = source.entries(state)
    sizes = source.sizes
    layout = source.layout
    count = (sizes[state] + 1) * len(layout.actions)

    def require(holds: NDArray[np.bool_], rule: str) -> None:
        if not holds.all():
            entry = np.argmin(holds)
            place = f"{source.place(state, rows[entry])}, next {layout.name(targets[entry])}"
            raise ProblemError(f"{place}: {rule}, got {chances[entry]:.12g}", "routing")

    require(np.isfinite(chances), "must be finite")
    require(chances >= -ROUNDING, "probabilities must not be negative")
    sums = np.bincount(rows, chances, count)
    if (wrong := np.abs(sums - 1) > ROUNDING).any():
        row = np.argmax(wrong)
        raise ProblemError(f"{source.place(state, row)}: probabilities must sum to 1, got {sums[row]:.12g}", "routing")
    kept = chances > NEGLIGIBLE
    staying = sizes[state] - rows // len(layout.actions)
    require(~kept | (sizes[targets] >= staying), f"must be 0, as this {layout.word}'s size cannot hold all who stay")

    entries = np.empty(np.count_nonzero(kept), _ENTRY)
    entries["target"], entries["chance"] = targets[kept], chances[kept]
    data = entries.tobytes()
    ends = rows[kept].searchsorted(np.arange(count + 1)) * _ENTRY.itemsize
    return [data[first:last] for first, last in pairwise(ends.tolist())]


def _durations(durations: ArrayLike, horizon: int) -> Floats:
    expected = f"expected a pmf, or one for each of {horizon} periods, all of one length"
    listed: Sequence[Any] = durations if isinstance(durations, list | tuple) else [durations]
    is_ragged = len({len(pmf) for pmf in listed if isinstance(pmf, list | tuple) or np.ndim(pmf)}) > 1
    if is_ragged or any(isinstance(each, Mapping) or callable(each) for each in listed):
        raise ProblemError(f"{expected}: {USE_A_NETWORK}", "durations")
    pmfs = as_floats(durations, "durations")
    if pmfs.ndim == 0 or pmfs.shape[:-1] not in ((), (horizon,)):
        remedy = f": {USE_A_NETWORK}" if pmfs.ndim else ""
        raise ProblemError(f"{expected}; got shape {pmfs.shape}{remedy}", "durations")
    return np.broadcast_to(normalised(pmfs, "durations"), (horizon, pmfs.shape[-1]))


def start_pmf(start: ArrayLike | Mapping[Any, float] | None, layout: ModelLayout, just_begun: Floats) -> Floats:
    """Check a `start`, and return its joint pmf [state, label]. The services of a dict have the labels `just_begun`."""
    start = {layout.states[0]: 1.0} if start is None else start
    if isinstance(start, Mapping):
        for state in start:
            if state not in layout.numbers:
                raise ProblemError(f"{state!r:.60} is not a {layout.word} of the model", "start")
        start = np.outer(layout.by_state(lambda state: start.get(state, 0.0), "start"), just_begun)  # type: ignore[union-attr]
    joint = as_floats(start, "start")
    states = len(layout.states)
    if joint.ndim != 2 or len(joint) != states:
        reason = f"expected an array [{layout.word}, label] of {states} rows, or a dict of probabilities by state"
        raise ProblemError(f"{reason}; got shape {joint.shape}", "start")
    require_all(joint >= 0, joint, "probabilities must not be negative", "start")
    return normalised(joint.ravel(), "start").reshape(joint.shape)
