"""The forms in which routing and rewards may be given, read one state of one period at a time."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints, as_array
from qdp_gym._support.errors import ProblemError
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


class TableSource(ABC):
    """One period's routing or reward, in whatever form it was given. `when` names the first period that has it."""

    def __init__(self, layout: ModelLayout, sizes: Ints, field: str, when: str) -> None:
        self.layout = layout
        self.sizes = sizes
        self.field = field
        self.when = when

    @abstractmethod
    def rewards(self, state: int) -> Floats:
        """Return the rewards of one state, [departures, action]."""

    @abstractmethod
    def entries(self, state: int) -> Entries:
        """Return the routing from one state."""

    def row_bytes(self) -> float:
        """Estimate the memory of one row of the routing, from a sample of states."""
        states = np.unique(np.linspace(0, len(self.sizes) - 1, _SAMPLED_STATES).astype(int)).tolist()
        entries = sum(len(self.entries(state).rows) for state in states)
        return float(_BYTES_PER_ENTRY * entries / ((self.sizes[states] + 1).sum() * len(self.layout.actions)))

    def place(self, state: int, row: int | np.integer[Any]) -> str:
        """Name the period, state, departures and action of a row, for a message."""
        departures, action = divmod(row, len(self.layout.actions))
        return f"{self.when}, {self.layout.name(state)}, departures {departures}, action {action}"

    @property
    def _row_axes(self) -> Axes:
        return {f"next {self.layout.word}": len(self.sizes)}


class _ArraySource(TableSource):
    def __init__(self, given: ArrayLike, *context: Any) -> None:
        super().__init__(*context)
        table = as_array(given, self.field)
        cells = {self.layout.word: len(self.sizes), "departures": int(self.sizes.max()) + 1}
        axes = {**cells, "action": len(self.layout.actions), **(self._row_axes if self.field == "routing" else {})}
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
        return self._table[state, : self.sizes[state] + 1].astype(np.float64)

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
        actions = self.layout.actions
        return (self._function(given, d, action) for d in range(self.sizes[state] + 1) for action in actions)

    def _stacked(self, state: int, answers: list[Any], axes: Axes) -> Floats:
        try:
            return checked_array(answers, [{"row": len(answers), **axes}], self.field)
        except ProblemError:  # again one by one, to name the fault
            places = (self.place(state, row) for row in range(len(answers)))
            return np.array([checked_array(a, [axes], self.field, at) for a, at in zip(answers, places, strict=True)])


class _SparseSource(TableSource):
    def __init__(self, table: SparseRouting, *context: Any) -> None:
        super().__init__(*context)
        self._table = table

    def rewards(self, state: int) -> Floats:
        raise ProblemError("a routing holds no rewards", self.field)

    def entries(self, state: int) -> Entries:
        table = self._table
        rows = table.rows[table.first_cell[state] :][: self.sizes[state] + 1].ravel()
        spans = [np.arange(*table.row_start[row : row + 2]) for row in rows.tolist()]
        entries = np.concatenate(spans)
        numbers = np.repeat(np.arange(len(rows)), list(map(len, spans)))
        entries = entries[np.lexsort((table.targets[entries], numbers))]
        return Entries(numbers, table.targets[entries].astype(np.int64), table.chances[entries])


def sources_of(given: Given, layout: ModelLayout, sizes: Ints, field: str) -> tuple[list[TableSource], Ints]:
    """Return the distinct sources of a routing or reward, and the index among them of each period's."""
    tables = _by_period(given, layout.horizon, 4 if field == "routing" else 3, field)
    sources: list[TableSource] = []
    numbers: dict[int, int] = {}
    for period, table in enumerate(tables):
        if id(table) not in numbers:
            numbers[id(table)] = len(sources)
            sources.append(_source_type(table)(table, layout, sizes, field, f"period {period}"))
    return sources, np.resize([numbers[id(table)] for table in tables], layout.horizon)


def _source_type(table: object) -> Callable[..., TableSource]:
    if callable(table):
        return _FunctionSource
    return _SparseSource if isinstance(table, SparseRouting) else _ArraySource


def _by_period(given: Given, horizon: int, axes: int, field: str) -> list[Any]:
    """An array or a function of (state, departures, action) for each period, or just one for them all."""
    tables: list[Any]
    if callable(given):
        if _takes(given, 4):
            return [partial(given, period) for period in range(horizon)]
        tables = [given]
    elif isinstance(given, list | tuple) and any(_is_table(one, axes) for one in given):
        tables = list(given)
    elif (array := as_array(given, field)).ndim == axes + 1:
        tables = [array[0]] if len(array) == horizon and array.strides[0] == 0 else list(array)
    else:
        tables = [array]
    if len(tables) not in (1, horizon):
        raise ProblemError(f"has {len(tables)} tables; give one, or one for each of the {horizon} periods", field)
    if not all(_takes(table, 3) for table in tables if callable(table)):
        reason = "a function takes (t, state, departures, action), or no t if it is in a list or serves every period"
        raise ProblemError(reason, field)
    return tables


def _is_table(given: object, axes: int) -> bool:
    return callable(given) or isinstance(given, SparseRouting) or getattr(given, "ndim", 0) == axes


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
