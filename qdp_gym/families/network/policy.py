"""A network's policies that give each control a table over the period and the count at one station."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, as_array, as_floats, frozen, normalised, require_all
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.families.network.policy_file import TabledControl, read_control_table, write_control_table
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.actions import as_actions
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation, is_table
from qdp_gym.policy.count import one_hot
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.base import BaseProblem


class ControlTablePolicy(StoredPolicy):
    """A policy for a network, in which each control has a table over the period and the count at one station.

    Build one with `from_settings`, `from_actions` or `from_probabilities`. The controls draw independently of each
    other. A count beyond a table acts as its last count does.

    Attributes:
        controls: For each control, its `name`, `kind` and `menu`, and the `station` that it sees.
        probabilities: [period, control, count, action], read-only. It is 0 beyond the end of a control's menu.
    """

    kind = "control-table"
    information = "count"
    _layouts: ClassVar = {
        ("period", "control", "count"): ("controls", "actions"),
        ("period", "control", "count", "action"): ("controls", "probabilities"),
    }

    def __init__(self, controls: Sequence[TabledControl], probabilities: ArrayLike) -> None:
        self.controls = tuple(controls)
        table = as_floats(probabilities, "probabilities")
        sizes = np.array([len(control.menu) for control in self.controls], dtype=np.int64)
        width = sizes.max(initial=1)
        if table.ndim != 4 or table.shape[1::2] != (len(sizes), width) or 0 in table.shape[::2]:
            raise ProblemError(
                f"expected shape [period, {len(sizes)}, count, {width}], got {table.shape}", "probabilities"
            )
        on_menu = np.arange(width) < sizes[:, None, None]
        require_all(on_menu | (table == 0), table, "must be 0 beyond the end of a control's menu", "probabilities")
        super().__init__(width, NetworkProblem.model, None)
        self.probabilities = frozen(normalised(table, "probabilities"))

    @classmethod
    def from_probabilities(
        cls, problem: BaseProblem, probabilities: ArrayLike, sees: Mapping[str, str] | None = None
    ) -> Self:
        """Build a randomised policy for a network.

        Args:
            problem: The network.
            probabilities: [period, control, count, action], with as many actions as the longest menu. One period
                stands for them all.
            sees: For any control by name, the station whose count it sees. By default that is the station to which
                it admits customers.

        Returns:
            The policy.

        Raises:
            ProblemError: The array does not fit the network, its rows are not distributions, or a name is unknown.
        """
        table = as_floats(probabilities, "probabilities")
        if table.ndim == 4 and len(table) == 1:
            table = table.repeat(problem.horizon, axis=0)
        policy = cls(_controls_of(problem, sees or {}), table)
        policy.check(problem)
        return policy

    @classmethod
    def from_actions(cls, problem: BaseProblem, actions: ArrayLike, sees: Mapping[str, str] | None = None) -> Self:
        """Build a pure (deterministic) policy for a network.

        Args:
            problem: The network.
            actions: [period, control, count]: positions in the controls' menus. One period stands for them all.
            sees: As for `from_probabilities`.

        Returns:
            The policy.

        Raises:
            ProblemError: The array does not fit the network, or a name is unknown.
        """
        return cls.from_probabilities(problem, _one_hot(actions, list(problem.menus.values())), sees)

    @classmethod
    def from_settings(cls, problem: BaseProblem, settings: Mapping[str, ArrayLike] | str) -> Self:
        """Build a policy that depends on the time alone.

        Args:
            problem: The network.
            settings: For each control by name, one of its menu's values, or one for each period.

        Returns:
            A pure policy that ignores the counts.

        Raises:
            ProblemError: A control is unknown or missing, or a value is not on its menu.
        """
        return cls.from_actions(problem, Schedule(problem, settings).actions[..., None])

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        periods, _, counts, actions = self.probabilities.shape
        return periods, counts, actions

    @property
    def watched(self) -> Ints:
        """For each control, the position of the station whose count it sees."""
        return np.array([control.position for control in self.controls], dtype=np.int64)

    @cached_property
    def actions(self) -> Ints:
        """The menu position of the most probable action, or the first of those that tie, [period, control, count]."""
        return frozen(np.asarray(self.probabilities.argmax(axis=3)))

    @cached_property
    def is_pure(self) -> bool:
        """Whether the policy is deterministic."""
        return bool(np.count_nonzero(self.probabilities) == self.actions.size)

    def pure(self) -> Self:
        """Round the policy to a deterministic one.

        Returns:
            The policy in which each control always takes its likeliest action.
        """
        return type(self)(self.controls, one_hot(self.actions, self.shape[2]))

    @override
    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        rows = as_array(observations, "observations")
        width = 2 + self.watched.max(initial=0)
        if rows.dtype.kind not in "iuf" or rows.ndim != 2 or rows.shape[1] < width:
            raise ProblemError(f"expected rows of at least {width} numbers, got shape {rows.shape}", "observations")
        seen = rows[:, [0, *(1 + self.watched)]]
        is_whole = np.isfinite(seen) & (seen >= 0) & (seen == np.floor(seen))
        require_all(is_whole, seen, "must be whole numbers from 0", "observations")
        horizon, counts, _ = self.shape
        require_all(seen[:, 0] <= horizon, seen[:, 0], f"the period must be at most {horizon}", "observations")
        periods = np.minimum(seen[:, :1], horizon - 1).astype(np.int64)
        cells = periods, np.arange(len(self.controls)), np.minimum(seen[:, 1:], counts - 1).astype(np.int64)
        if self.is_pure:
            return np.asarray(self.actions[cells])
        cumulative = self.probabilities[cells].cumsum(axis=2)
        draws = np.random.default_rng(rng).random((*cumulative.shape[:2], 1)) * cumulative[..., -1:]
        return np.asarray((cumulative <= draws).sum(axis=2))

    @override
    def check(self, problem: BaseProblem) -> None:
        """Check that the policy fits a problem.

        Args:
            problem: The problem on which it is to be used.

        Raises:
            ProblemError: The horizon, a control or its menu differs, or a station whose count matters to the policy
                has another number of places.
        """
        self._adapted_to(problem)

    def _adapted_to(self, problem: BaseProblem) -> Self:
        adapted = self._with_capacity_of(problem)
        places = {control.name: control.places for control in adapted.controls}
        uses_count = (self.probabilities != self.probabilities[:, :, :1]).any()
        for control in self.controls:
            if uses_count and control.places != places[control.name]:
                raise ProblemError(
                    f"the policy is for {control.places} places (servers and buffer) at {control.station!r}, "
                    f"and the problem has {places[control.name]}"
                )
        return adapted

    def _with_capacity_of(self, problem: BaseProblem) -> Self:
        """This policy for a network that may have other numbers of places, or list its parts in another order."""
        ours = {control.name: control for control in self.controls}
        if set(ours) != set(_as_network(problem).controls):
            raise ProblemError(f"the policy's controls are {list(ours)}, and the problem's are {list(problem.menus)}")
        if self.shape[0] != problem.horizon:
            raise ProblemError(
                f"the policy is for {self.shape[0]} periods, and the problem's horizon is {problem.horizon}"
            )
        theirs = _controls_of(problem, {name: control.station for name, control in ours.items()})
        for control in theirs:
            _require_same_menu(ours[control.name], control)
        if theirs == self.controls:
            return self
        return type(self)(theirs, self.probabilities[:, [list(ours).index(control.name) for control in theirs]])

    @property
    def _fits_table(self) -> bool:
        return self.is_pure

    @override
    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write the policy to a file that `load_policy` reads.

        Args:
            path: The file. If it ends in .csv or .tsv, it is a table that people can edit, with a row for each control
                and period. Otherwise it is JSON.
            problem: If given, a table has a column with its clock's times.

        Raises:
            ProblemError: A randomised policy is saved as a table, the problem does not fit, or the file cannot be
                written.
        """
        if not (is_table(path) and self.is_pure):
            return super().save(path)
        if problem is not None:
            self.check(problem)
        times = problem.time_labels() if problem and problem.clock else None
        return write_control_table(path, self.controls, self.actions, times)

    def _content(self) -> dict[str, Any]:
        controls = [control._asdict() for control in self.controls]
        if self.is_pure:
            return {"axes": ["period", "control", "count"], "controls": controls, "actions": self.actions.tolist()}
        axes = ["period", "control", "count", "action"]
        return {"axes": axes, "controls": controls, "probabilities": self.probabilities.tolist()}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        try:
            controls = TypeAdapter(list[TabledControl]).validate_python(content["controls"])
        except ValidationError:
            raise ProblemError(f"each needs {', '.join(TabledControl._fields)}, as it was saved", "controls") from None
        if len({control.name for control in controls}) < len(controls):
            raise ProblemError("a control is listed twice", "controls")
        if "probabilities" in content:
            return cls(controls, content["probabilities"])
        return cls(controls, _one_hot(as_floats(content["actions"], "actions"), [control.menu for control in controls]))


def load_table(path: PathLike, problem: BaseProblem | None) -> ControlTablePolicy:
    """The network's `table_reader` engine."""
    if problem is None:
        raise ProblemError("a network's table needs its problem: load_policy(path, problem)")
    return ControlTablePolicy.from_actions(problem, *read_control_table(path, _as_network(problem)))


def _as_network(problem: BaseProblem) -> NetworkProblem:
    if not isinstance(problem, NetworkProblem):
        raise ProblemError(f"the policy is for a network, and the problem is one of {problem.model}")
    return problem


def _controls_of(problem: BaseProblem, sees: Mapping[str, str]) -> tuple[TabledControl, ...]:
    network = _as_network(problem)
    names = [station.name for station in network.stations]
    for control, station in sees.items():
        if control not in network.menus:
            raise unknown("control", control, network.menus)
        if station not in names:
            raise ProblemError(f"the policy's {control!r} sees the station {station!r}, and the problem has {names}")
    controls = network._topology.controls
    positions = [names.index(sees.get(control.name, names[control.station])) for control in controls]
    return tuple(
        TabledControl(control.name, control.kind, control.menu, names[j], j, network.stations[j].capacity)
        for control, j in zip(controls, positions, strict=True)
    )


def _require_same_menu(ours: TabledControl, theirs: TabledControl) -> None:
    is_alike = ours.kind == theirs.kind and len(ours.menu) == len(theirs.menu)
    if not (is_alike and all(map(math.isclose, ours.menu, theirs.menu))):
        one, other = (f"{each.kind} {', '.join(f'{value:g}' for value in each.menu)}" for each in (ours, theirs))
        raise ProblemError(f"the policy's menu for {ours.name!r} has {one}, and the problem's has {other}")


def _one_hot(actions: ArrayLike, menus: Sequence[Sequence[float]]) -> Floats:
    """[period, control, count, action], from positions [period, control, count] in the `menus`."""
    table = as_array(actions, "actions")
    if not menus and table.shape[1:] == (0,):  # nested lists cannot show an axis that follows an empty one
        table = table[..., None]
    if table.ndim != 3 or table.shape[1] != len(menus):
        raise ProblemError(f"expected shape [period, {len(menus)}, count], got {table.shape}", "actions")
    for index, menu in enumerate(menus):
        as_actions(table[:, index], len(menu), f"actions of control {index}")
    return one_hot(table.astype(np.int64), max(map(len, menus), default=1))
