"""The forms in which routing, rewards and measures may be given, read one state of one period at a time."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints, as_array
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.signatures import parameters_of
from qdp_gym.families.own_model.layout import ModelLayout
from qdp_gym.solver.general.checks import Axes, checked_array

Given = Callable[..., Any] | ArrayLike | list[Any]

_SAMPLED_STATES = 8  # the states from which the memory of a routing is estimated
_BYTES_PER_ENTRY = 32  # while building; later, with the simulator's tables, it is less


class Entries(NamedTuple):
    """The routing from one state, in order of row. Row d * actions + a is for d departures and action a."""

    rows: Ints
    targets: Ints
    chances: Floats


@dataclass(frozen=True, eq=False)
class SparseRouting:
    """One period's routing, read back from a file in the form that `ModelTables` holds."""

    rows: NDArray[np.uint32]  # [cell, action]
    first_cell: Ints
    row_start: NDArray[np.uint32]
    targets: NDArray[np.uint32]
    chances: Floats


@dataclass(frozen=True, eq=False)
class StoredOutcomes:
    """One period's reward or measure by next state, read back from a file in the form that `Amount` holds."""

    by_state: Sequence[Floats]


@dataclass(frozen=True, eq=False)
class _OfNextState:
    """A function of (state, departures, action, next state)."""

    function: Callable[..., Any]


class TableSource:
    """One period's routing, reward or measure, in the form it was given. `when` names the first period that has it.

    For an action that is not allowed, it gives the figures of the layout's substitute.
    """

    sees_next_state = False

    def __init__(self, layout: ModelLayout, sizes: Ints, field: str, when: str) -> None:
        self.layout = layout
        self.sizes = sizes
        self.field = field
        self.when = when

    def rewards(self, state: int) -> Floats:
        """Return the rewards of one state, [departures, action]."""
        raise ProblemError("is not a table of amounts", self.field)

    def entries(self, state: int) -> Entries:
        """Return the routing from one state."""
        raise ProblemError("is not a table of routing", self.field)

    def outcomes(self, state: int, entries: Entries) -> Floats:
        """Return the reward of each of the `entries` of the routing from one state."""
        return np.asarray(self.rewards(state).ravel()[entries.rows])

    def row_bytes(self) -> float:
        """Estimate the memory of one row of the routing, from a sample of states."""
        states = np.unique(np.linspace(0, len(self.sizes) - 1, _SAMPLED_STATES).astype(int)).tolist()
        entries = sum(len(self.entries(state).rows) for state in states)
        return float(_BYTES_PER_ENTRY * entries / ((self.sizes[states] + 1).sum() * len(self.layout.actions)))

    def place(self, state: int, row: int | np.integer[Any]) -> str:
        """Name the period, state, departures and action of a row, for a message."""
        departures, action = divmod(row, len(self.layout.actions))
        taken = self.layout.substitutes[state, action]
        return f"{self.when}, {self.layout.name(state)}, departures {departures}, action {taken}"

    def _stacked(self, state: int, answers: list[Any], axes: Axes, rows: Sequence[int] | None = None) -> Floats:
        """Check a function's answers for these `rows`, or else for every row."""
        try:
            return checked_array(answers, [{"row": len(answers), **axes}], self.field)
        except ProblemError:  # again one by one, to name the fault
            places = (self.place(state, row) for row in rows or range(len(answers)))
            return np.array([checked_array(a, [axes], self.field, at) for a, at in zip(answers, places, strict=True)])

    @property
    def _row_axes(self) -> Axes:
        return {f"next {self.layout.word}": len(self.sizes)}


class _ArraySource(TableSource):
    def __init__(self, given: ArrayLike, *context: Any) -> None:
        super().__init__(*context)
        table = as_array(given, self.field)
        cells = {self.layout.word: len(self.sizes), "departures": int(self.sizes.max()) + 1}
        self.sees_next_state = self.field == "routing" or table.ndim == 4
        axes = {**cells, "action": len(self.layout.actions), **(self._row_axes if self.sees_next_state else {})}
        shape = tuple(axes.values())
        cut = table[:, : shape[1]] if table.ndim == len(shape) else table
        fits = cut.shape[3:] == shape[3:] and all(n in (1, m) for n, m in zip(cut.shape, shape, strict=False))
        if table.dtype.kind not in "biuf" or table.ndim != len(shape) or not fits:
            raise ProblemError(
                f"expected a function, or an array of numbers [{', '.join(axes)}] of shape {shape}, which may have a "
                f"first axis for the {self.layout.horizon} periods; got {table.dtype} of shape {table.shape}",
                self.field,
            )
        self._table = np.broadcast_to(cut, shape)

    def rewards(self, state: int) -> Floats:
        table = self._table[state, : self.sizes[state] + 1]
        return (table if self.layout.allowed is None else table[:, self.layout.substitutes[state]]).astype(np.float64)

    def outcomes(self, state: int, entries: Entries) -> Floats:
        if not self.sees_next_state:
            return super().outcomes(state, entries)
        return np.asarray(self.rewards(state).reshape(-1, len(self.sizes))[entries.rows, entries.targets])

    def entries(self, state: int) -> Entries:
        return _sparse(self.rewards(state).reshape(-1, len(self.sizes)))


class _FunctionSource(TableSource):
    def __init__(self, function: Callable[..., Any], *context: Any) -> None:
        super().__init__(*context)
        self._function = function

    def rewards(self, state: int) -> Floats:
        return self._stacked(state, list(map(_copied, self._answers(state))), {}).reshape(-1, len(self.layout.actions))

    def entries(self, state: int) -> Entries:
        answers = list(map(_copied, self._answers(state)))
        if not any(isinstance(answer, dict) for answer in answers):
            return _sparse(self._stacked(state, answers, self._row_axes))
        rows = []
        targets = []
        chances = []
        for row, answer in enumerate(answers):
            if not isinstance(answer, dict):
                pmf = checked_array(answer, [self._row_axes], self.field, self.place(state, row))
                answer = dict(zip(self.layout.states, pmf, strict=True))
            for target, chance in answer.items():
                if not isinstance(chance, float):
                    chance = float(checked_array(chance, [{}], self.field, self.place(state, row)))
                if chance:
                    if target not in self.layout.numbers:
                        reason = f"leads to {target!r:.60}, which is not a {self.layout.word} of the model"
                        raise ProblemError(f"{self.place(state, row)}: {reason}", self.field)
                    rows.append(row)
                    targets.append(self.layout.numbers[target])
                    chances.append(chance)
        order = np.lexsort((targets, rows))
        return Entries(np.array(rows, int)[order], np.array(targets, int)[order], np.array(chances)[order])

    def row_bytes(self) -> float:
        # Whole rows are counted in full: too many of them would take hours to ask for, however sparse they are.
        return super().row_bytes() if isinstance(next(self._answers(0)), Mapping) else 8.0 * len(self.sizes)

    def _answers(self, state: int) -> Iterator[Any]:
        given = self.layout.states[state]
        actions = [self.layout.actions[action] for action in self.layout.substitutes[state].tolist()]
        return (self._function(given, d, action) for d in range(self.sizes[state] + 1) for action in actions)


class _NextStateSource(TableSource):
    sees_next_state = True

    def __init__(self, given: _OfNextState, *context: Any) -> None:
        super().__init__(*context)
        self._function = given.function

    def outcomes(self, state: int, entries: Entries) -> Floats:
        states, actions = self.layout.states, self.layout.actions
        departures, chosen = np.divmod(entries.rows, len(actions))
        columns = departures, self.layout.substitutes[state, chosen], entries.targets
        answers = [
            self._function(states[state], d, actions[action], states[target])
            for d, action, target in np.transpose(columns).tolist()
        ]
        return self._stacked(state, answers, {}, entries.rows.tolist())


class _StoredOutcomesSource(TableSource):
    sees_next_state = True

    def __init__(self, given: StoredOutcomes, *context: Any) -> None:
        super().__init__(*context)
        self._by_state = given.by_state

    def outcomes(self, state: int, entries: Entries) -> Floats:
        if len(self._by_state[state]) != len(entries.rows):
            raise ProblemError("does not fit the routing; save the file again", self.field)
        return self._by_state[state]


class _SparseSource(TableSource):
    def __init__(self, table: SparseRouting, *context: Any) -> None:
        super().__init__(*context)
        self._table = table

    def entries(self, state: int) -> Entries:
        table = self._table
        rows = table.rows[table.first_cell[state] :][: self.sizes[state] + 1, self.layout.substitutes[state]]
        found = entries_of_rows(rows, table.row_start, table.targets, table.chances)
        order = np.lexsort((found.targets, found.rows))
        return Entries(found.rows, found.targets[order], found.chances[order])


def entries_of_rows(rows: NDArray[Any], row_start: NDArray[Any], targets: NDArray[Any], chances: Floats) -> Entries:
    """The routing from one state, given its `rows` [departures, action] and these arrays of `ModelTables`."""
    starts, ends = (row_start[rows.ravel() + step].astype(np.int64) for step in (0, 1))
    numbers = np.repeat(np.arange(rows.size), ends - starts)
    entries = np.arange(len(numbers)) + (ends - np.cumsum(ends - starts))[numbers]
    return Entries(numbers, targets[entries].astype(np.int64), chances[entries])


class Sources(NamedTuple):
    """The distinct sources of a routing, a reward or a measure."""

    distinct: list[TableSource]
    of_period: Ints  # [period]: the index of its source


_SOURCE_TYPES: dict[type, Callable[..., TableSource]] = {
    SparseRouting: _SparseSource,
    StoredOutcomes: _StoredOutcomesSource,
    _OfNextState: _NextStateSource,
}


def sources_of(given: Given, layout: ModelLayout, sizes: Ints, field: str) -> Sources:
    """Check the form of a routing, a reward or a measure."""
    tables = _by_period(given, layout.horizon, field)
    sources: list[TableSource] = []
    numbers: dict[int, int] = {}
    for period, table in enumerate(tables):
        if id(table) not in numbers:
            numbers[id(table)] = len(sources)
            if callable(table):
                table = _checked_function(table, field)
            source_type = _FunctionSource if callable(table) else _SOURCE_TYPES.get(type(table), _ArraySource)
            sources.append(source_type(table, layout, sizes, field, f"period {period}"))
    return Sources(sources, np.resize([numbers[id(table)] for table in tables], layout.horizon))


def _by_period(given: Given, horizon: int, field: str) -> list[Any]:
    """An array or a function without t for each period, or just one for them all."""
    axes = (4,) if field == "routing" else (3, 4)  # of one period's array
    tables: list[Any]
    if callable(given):
        tables = _functions_by_period(given, horizon, field)
    elif isinstance(given, list | tuple) and any(_is_table(one, axes) for one in given):
        tables = list(given)
    elif (array := as_array(given, field)).ndim - 1 in axes:
        tables = [array[0]] if len(array) == horizon and array.strides[0] == 0 else list(array)
    else:
        tables = [array]
    if len(tables) not in (1, horizon):
        raise ProblemError(f"has {len(tables)} tables; give one, or one for each of the {horizon} periods", field)
    return tables


def _functions_by_period(function: Callable[..., Any], horizon: int, field: str) -> list[Any]:
    """Four arguments could include t or the next state. They include t, unless one is named `next_state`."""
    names = list(parameters_of(function))
    if field != "routing" and _takes(function, 5) and ("next_state" in names or not _takes(function, 4)):
        return [_OfNextState(partial(function, period)) for period in range(horizon)]
    if "next_state" in names or not _takes(function, 4):
        return [function]
    if names[1:2] == ["departures"]:
        reason = "a function of four arguments is given (t, state, departures, action)"
        raise ProblemError(reason + ("" if field == "routing" else ", unless the last is named next_state"), field)
    return [partial(function, period) for period in range(horizon)]


def _checked_function(function: Callable[..., Any], field: str) -> Any:
    if field != "routing" and "next_state" in parameters_of(function) and _takes(function, 4):
        return _OfNextState(function)
    if not _takes(function, 3):
        reason = "a function takes (t, state, departures, action), or no t if it is in a list or serves every period"
        raise ProblemError(reason + ("" if field == "routing" else "; next_state may follow"), field)
    return function


def _is_table(given: object, axes: tuple[int, ...]) -> bool:
    return callable(given) or type(given) in _SOURCE_TYPES or getattr(given, "ndim", 0) in axes


def _takes(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def _copied(answer: Any) -> Any:
    """Copy a function's answer, because it may fill the same object on every call."""
    if isinstance(answer, np.ndarray | list):
        return answer.copy()
    return dict(answer) if not isinstance(answer, float) and isinstance(answer, Mapping) else answer


def _sparse(pmfs: Floats) -> Entries:
    rows, targets = np.nonzero(pmfs)
    return Entries(rows, targets, pmfs[rows, targets])
