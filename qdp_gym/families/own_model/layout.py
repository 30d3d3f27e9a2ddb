"""The states and actions of a model: what they are called, and how they are numbered."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import index
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_floats
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import Record
from qdp_gym.problem.constraints import ServiceLevel, check_service_levels
from qdp_gym.solver.general.checks import checked_array, checked_experts

OfState = Callable[[Any], float] | ArrayLike

_BYTES_PER_STATE = 200  # roughly, of the Python objects that name a state
_LARGEST_SIZE = 2**24  # the largest count that a float32 observation holds exactly


class _ServiceLevelList(Record):
    service_levels: Sequence[ServiceLevel]


@dataclass(frozen=True)
class ModelLayout:
    """A model's periods, states and actions.

    A user's functions are given the entries of `states` and `actions`. Arrays are indexed by their positions.
    """

    horizon: int
    states: Sequence[Hashable]
    actions: Sequence[float]
    word: str  # for a state, in messages: "count" or "state"

    @classmethod
    def of(cls, horizon: int, actions: object, capacity: int | None, states: object) -> "ModelLayout":
        """Check the arguments of `QplexModel` that have these names, and build the layout."""
        if (capacity is None) == (states is None):
            raise ProblemError("give either capacity, for states that are the counts 0 to capacity, or states")
        horizon = require_whole("horizon", horizon, 1)
        listed = _listed(states) if capacity is None else range(require_whole("capacity", capacity, 0) + 1)
        layout = cls(horizon, listed, _action_values(actions), "state" if capacity is None else "count")
        require_memory(len(listed) * (_BYTES_PER_STATE + 32 * horizon * len(layout.actions)), str(layout))
        return layout

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        """The position of each state."""
        return {state: number for number, state in enumerate(self.states)}

    def name(self, number: SupportsIndex) -> str:
        """Name a state for a message, such as "count 3" or "state 7 (2, 1)"."""
        number = index(number)
        state = self.states[number]
        return f"{self.word} {number}" + ("" if state == number else f" {state!r:.60}")

    def by_state(self, given: OfState, field: str) -> Floats:
        """A number for each state, from a function of the state or an array."""
        if not callable(given):
            return checked_array(given, [{self.word: len(self.states)}], field)
        return np.array([checked_array(given(s), [{}], field, self.name(z)) for z, s in enumerate(self.states)])

    def sizes(self, given: OfState) -> Ints:
        """How many are in service in each state."""
        sizes = map(given, self.states) if callable(given) else self.by_state(given, "size").tolist()
        checked = [require_whole(f"size({s!r:.60})", x, 0) for s, x in zip(self.states, sizes, strict=True)]
        if max(checked) > _LARGEST_SIZE:
            raise ProblemError(f"must be at most {_LARGEST_SIZE:,}, got {max(checked):,}", "size")
        return np.array(checked)

    def experts(self, given: Callable[[Any], Hashable] | ArrayLike | None) -> Ints:
        """The expert of each state. Those that a function names are numbered as they first appear."""
        if callable(given):
            names = list(map(given, self.states))
            numbers = dict[Hashable, int]()
            if not all(isinstance(name, Hashable) for name in names):
                raise ProblemError("must give something hashable, such as a number, text or a tuple", "experts")
            given = [numbers.setdefault(name, len(numbers)) for name in names]
        return checked_experts(np.arange(len(self.states)) if given is None else given, len(self.states))

    def service_levels(self, given: Any) -> tuple[ServiceLevel, ...]:
        """Check service levels against these states."""
        levels = _ServiceLevelList(service_levels=given).service_levels
        check_service_levels(levels, self.horizon, len(self.states))
        for place, level in enumerate(levels):
            if level.above is not None and any(state != number for number, state in enumerate(self.states)):
                reason = "these states are not counts; give states, the positions of those to constrain"
                raise ProblemError(reason, f"service_level[{place}].above")
        return tuple(levels)

    def __str__(self) -> str:
        sizes = f"{self.horizon:,} periods, {len(self.states):,} {self.word}s and {len(self.actions):,} actions"
        return f"a QPLEX model of {sizes}"


def _listed(states: object) -> Sequence[Hashable]:
    if not isinstance(states, Iterable) or isinstance(states, str):
        return range(require_whole("states", states, 1))
    if isinstance(states, set | frozenset):
        raise ProblemError("a set has no order to number them by; give a list", "states")
    listed = states if isinstance(states, range) else tuple(states)
    try:
        distinct = isinstance(listed, range) or len(set(listed)) == len(listed)
    except TypeError:
        raise ProblemError("each must be hashable, such as a number, text or a tuple", "states") from None
    if not (listed and distinct):
        raise ProblemError("must list at least one state, and none twice", "states")
    return listed


def _action_values(actions: object) -> Sequence[float]:
    if not isinstance(actions, Iterable) or isinstance(actions, str):
        return range(require_whole("actions", actions, 1))
    values = list(actions)
    if as_floats(values, "actions").ndim != 1 or not values or len(set(values)) < len(values):
        raise ProblemError("expected how many there are, or a list of distinct numbers", "actions")
    return tuple(np.asarray(values).tolist())
