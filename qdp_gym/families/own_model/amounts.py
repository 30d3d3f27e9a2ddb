"""The amounts that a period yields: its reward, and the measures that the user names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.layout import ModelLayout
from qdp_gym.families.own_model.sources import Given, Sources, TableSource, entries_of_rows, sources_of
from qdp_gym.families.own_model.tables import ModelTables

# The names of a model's own metrics, and the keys that environments and their wrappers put in an info.
_TAKEN = {"in_service", "started", "departed", "revenue", "violations", "cost", "action_mask"}
_TAKEN |= {"episode", "final_obs", "final_info", "terminal_observation"}


class Amount(NamedTuple):
    """A reward or a measure. Solvers need only its means; a simulated period yields its outcome, if it has them."""

    table_of: Ints  # [period]: its table
    means: Floats  # [table, cell, action], over the next state
    outcomes: Floats | None = None  # by next state: one for each entry of the row of each [table, cell, action] in turn

    def row_lengths(self, tables: ModelTables) -> Ints:
        """[table, cell, action]: the number of `outcomes` of each."""
        routing_of = np.zeros(len(self.means), dtype=np.int64)
        routing_of[self.table_of] = tables.routing_of
        return np.asarray(np.diff(tables.row_start)[tables.rows[routing_of]], dtype=np.int64)

    def in_period(self, period: int) -> Floats:
        """The means [cell, action] of a period, which may be in any cycle."""
        return np.asarray(self.means[self.table_of[period % len(self.table_of)]])


def rewarded_by(tables: ModelTables, amount: Amount | None) -> ModelTables:
    """The tables with the means of `amount` as the periods' rewards, or with none."""
    table_of, means, _ = amount or Amount(np.zeros_like(tables.routing_of), np.zeros(tables.rows[:1].shape))
    return tables._replace(reward_of=table_of, rewards=means)


def measure_sources(measures: Mapping[str, Given] | None, layout: ModelLayout, sizes: Ints) -> dict[str, Sources]:
    """Check the names and the forms of a model's `measures`."""
    if not isinstance(measures, Mapping | None):
        raise ProblemError(f"expected a dict from each name to its function or array, got {measures!r:.60}", "measures")
    for name in measures or {}:
        if not (isinstance(name, str) and name.isprintable() and name[:1].isalpha()):
            raise ProblemError(f"a name is text that begins with a letter; got {name!r:.60}", "measures")
        if name in _TAKEN:
            raise ProblemError(f'evaluations or environments already report "{name}"; choose another name', "measures")
    return {name: sources_of(given, layout, sizes, f"measures.{name}") for name, given in (measures or {}).items()}


def amount_of(given: Sources, tables: ModelTables) -> Amount:
    """Tabulate a reward or a measure. One that depends on the next state is read only where the routing leads."""
    sources, source_of = given
    if not any(source.sees_next_state for source in sources):
        return Amount(source_of, _means(sources, tables))
    pairs, table_of = np.unique(np.column_stack([source_of, tables.routing_of]), axis=0, return_inverse=True)
    amount = Amount(table_of.ravel(), np.empty((len(pairs), *tables.rows.shape[1:])))
    entries = np.bincount(tables.rows[0].ravel(), minlength=len(tables.row_start) - 1) @ np.diff(tables.row_start)
    require_memory(24 * len(pairs) * (int(entries) + tables.rows[0].size), f"the {sources[0].field} by next state")
    outcomes = []
    for means, (source, routing) in zip(amount.means, pairs.tolist(), strict=True):
        for state, cells in enumerate(_cells(tables)):
            found = entries_of_rows(tables.rows[routing, cells], tables.row_start, tables.targets, tables.chances)
            values = sources[source].outcomes(state, found)
            _require_finite(sources[source], state, values, found.rows)
            means[cells].flat = np.bincount(found.rows, found.chances * values)
            outcomes.append(values)
    return amount._replace(outcomes=np.concatenate(outcomes))


def _means(sources: Sequence[TableSource], tables: ModelTables) -> Floats:
    means = np.empty((len(sources), *tables.rows.shape[1:]))
    for table, source in zip(means, sources, strict=True):
        for state, cells in enumerate(_cells(tables)):
            table[cells] = found = source.rewards(state)
            _require_finite(source, state, found.ravel(), range(found.size))
    return means


def _cells(tables: ModelTables) -> list[slice]:
    return list(map(slice, tables.first_cell[:-1].tolist(), tables.first_cell[1:].tolist()))


def _require_finite(source: TableSource, state: int, values: Floats, rows: Ints | range) -> None:
    if not (finite := np.isfinite(values)).all():
        at = int(np.argmin(finite))
        raise ProblemError(f"{source.place(state, rows[at])}: must be finite, got {values[at]}", source.field)
