"""A user's QPLEX model as checked arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_floats, normalised, require_all
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.solver.general.checks import Axes, checked_array, checked_pmfs, require, require_functions

OfCell = Callable[[int, int, int, int], ArrayLike]  # (t, count, departures, action)


@dataclass(frozen=True, eq=False)
class QplexTables:
    """Entries for more departures than are in service are 0. Label l stands for l + 1 periods left."""

    sizes: Ints  # [count]
    routing: Floats  # [period, count, departures, action, next count]
    reward: Floats  # [period, count, departures, action]
    terminal_reward: Floats  # [count]
    durations: Floats  # [period, label]
    start: Floats  # [count, label]


def tabulate(
    shape: tuple[int, int, int],
    size: Callable[[int], int],
    routing: OfCell,
    durations: ArrayLike,
    reward: OfCell,
    terminal_reward: Callable[[int], float] | None,
    start: ArrayLike | None,
) -> QplexTables:
    horizon, counts, actions = shape
    terminal = (lambda count: 0.0) if terminal_reward is None else terminal_reward
    require_functions(size=size, routing=routing, reward=reward, terminal_reward=terminal)
    what = f"a QPLEX model of {horizon:,} periods, {counts:,} counts and {actions:,} actions"
    require_memory(8 * horizon * counts**2 * actions, what)
    sizes = [require_whole(f"size({count})", size(count), 0) for count in range(counts)]
    pmfs = _durations(durations, horizon)
    joint = np.eye(counts, 1) * pmfs[0] if start is None else _start(start, counts)
    labels, outcomes = max(pmfs.shape[1], joint.shape[1]), max(sizes) + 1
    require_memory(8 * (horizon + 3) * counts * (outcomes * actions * (counts + 1) + 4 * labels), what)

    tables = QplexTables(
        sizes=np.array(sizes),
        routing=np.zeros((horizon, counts, outcomes, actions, counts)),
        reward=np.zeros((horizon, counts, outcomes, actions)),
        terminal_reward=np.array(
            [checked_array(terminal(z), [{}], "terminal_reward", f"count {z}") for z in range(counts)]
        ),
        durations=np.pad(pmfs, ((0, 0), (0, labels - pmfs.shape[1]))),
        start=np.pad(joint, ((0, 0), (0, labels - joint.shape[1]))),
    )
    for t, count in np.ndindex(horizon, counts):
        axes, place = {"departures": sizes[count] + 1, "action": actions}, f"period {t}, count {count}"
        cells = t, count, slice(sizes[count] + 1)
        tables.reward[cells] = _table(reward, t, count, axes, {}, "reward")
        rows = _table(routing, t, count, axes, {"next count": counts}, "routing")
        axes |= {"next count": counts}
        rows = checked_pmfs(rows, axes, "routing", place)
        staying = sizes[count] - np.arange(sizes[count] + 1)
        fits = (tables.sizes >= staying[:, None, None]) | (rows == 0)
        require(fits, rows, "must be 0, as this count's size cannot hold all who stay", axes, "routing", place)
        tables.routing[cells] = rows
    return tables


def _table(function: OfCell, t: int, count: int, cells: Axes, entry: Axes, field: str) -> Floats:
    """[departures, action, the entry's axes]."""
    shape = tuple(cells.values())
    entries = [
        checked_array(
            function(t, count, d, a), [entry], field, f"period {t}, count {count}, departures {d}, action {a}"
        )
        for d, a in np.ndindex(shape)
    ]
    return np.reshape(entries, (*shape, *entry.values()))


def _durations(durations: ArrayLike, horizon: int) -> Floats:
    pmfs = as_floats(durations, "durations")
    if pmfs.ndim == 0 or pmfs.shape[:-1] not in ((), (horizon,)):
        raise ProblemError(f"expected a pmf, or one for each of {horizon} periods; got shape {pmfs.shape}", "durations")
    return np.broadcast_to(normalised(pmfs, "durations"), (horizon, pmfs.shape[-1]))


def _start(start: ArrayLike, counts: int) -> Floats:
    joint = as_floats(start, "start")
    if joint.ndim != 2 or len(joint) != counts:
        raise ProblemError(f"expected an array [count, label] of {counts} rows, got shape {joint.shape}", "start")
    require_all(joint >= 0, joint, "probabilities must not be negative", "start")
    return normalised(joint.ravel(), "start").reshape(joint.shape)
