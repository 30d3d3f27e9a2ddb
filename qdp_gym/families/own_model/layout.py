"""The states and actions of a model: what they are called, and how they are numbered."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import index
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Bools, Floats, Ints, as_array, distinct_rows
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import Record
from qdp_gym.problem.constraints import ServiceLevel, check_service_levels
from qdp_gym.problem.masks import as_masks, substitutes_under
from qdp_gym.problem.menus import as_menu, is_numeric
from qdp_gym.problem.state_features import StateFeatures
from qdp_gym.solver.general.checks import checked_array, checked_experts

OfState = Callable[[Any], float] | ArrayLike
Allowed = Callable[[Any, Any], bool] | ArrayLike
Observe = Callable[[Any], ArrayLike] | ArrayLike

USE_A_NETWORK = (
    "a QplexModel has one pool of customers in service, whose durations are all alike; for classes of customers or "
    'several stations, write a network (model = "network", a NetworkProblem)'
)

_UNORDERED = "a set has no order to number them by; give a list"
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
    actions: Sequence[Any]
    word: str  # for a state, in messages: "count" or "state"
    allowed: Bools | None = None  # [state, action], if the model has masks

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

    def with_masks(self, given: Allowed | None) -> "ModelLayout":
        """Check the argument `allowed`, and return the layout that has it."""
        if given is None:
            return self
        if callable(given):
            given = [[self._is_allowed(given, z, action) for action in self.actions] for z in range(len(self.states))]
        allowed = as_masks(given, (len(self.states), len(self.actions)))
        if not (has_action := allowed.any(axis=1)).all():
            reason = f"no action is allowed in {self.name(has_action.argmin())}; allow at least one in every state"
            raise ProblemError(reason, "allowed")
        return replace(self, allowed=allowed)

    def _is_allowed(self, function: Callable[[Any, Any], bool], number: int, action: Any) -> bool:
        answer = function(self.states[number], action)
        if not (isinstance(answer, int | np.integer | np.bool_) and answer in (0, 1)):
            reason = f"{self.name(number)}, action {action!r:.60}: expected True or False, got {answer!r:.60}"
            raise ProblemError(reason, "allowed")
        return bool(answer)

    @cached_property
    def substitutes(self) -> Ints:
        """[state, action]: the allowed action whose routing and rewards the tables hold in this one's place.

        So no maximum over actions is changed by those that are not allowed, and no kernel needs to know of masks.
        """
        shape = len(self.states), len(self.actions)
        return np.broadcast_to(np.arange(shape[1]), shape) if self.allowed is None else substitutes_under(self.allowed)

    def features(self, given: Observe | None) -> StateFeatures | None:
        """Check the argument `observe`. The result is None where observations show the state's number."""
        if given is None:
            return None
        if callable(given):
            first = as_array(given(self.states[0]), "observe")
            axes = [{"feature": first.size}, *([{}] if first.size == 1 else [])]
            given = [checked_array(given(s), axes, "observe", self.name(z)).ravel() for z, s in enumerate(self.states)]
        table = as_array(given, "observe")
        rows = {self.word: len(self.states)}
        table = checked_array(table, [rows | {"feature": table.shape[-1] if table.ndim == 2 else 1}, rows], "observe")
        return StateFeatures.of(table.reshape(len(table), -1), "observe")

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
        sizes: Any = list(map(given, self.states)) if callable(given) else given
        if _has_several_for_each(sizes):
            raise ProblemError(f"expected one number for each {self.word}: {USE_A_NETWORK}", "size")
        sizes = sizes if callable(given) else self.by_state(given, "size").tolist()
        checked = [require_whole(f"size({s!r:.60})", x, 0) for s, x in zip(self.states, sizes, strict=True)]
        if max(checked) > _LARGEST_SIZE:
            raise ProblemError(f"must be at most {_LARGEST_SIZE:,}, got {max(checked):,}", "size")
        return np.array(checked)

    def experts(self, given: Callable[[Any], Hashable] | ArrayLike | None) -> Ints:
        """The expert of each state. Those that a function names are numbered as they first appear.

        An expert whose states allow different actions is split, since a controller always knows what it may do.
        """
        if callable(given):
            names = list(map(given, self.states))
            numbers = dict[Hashable, int]()
            if not all(isinstance(name, Hashable) for name in names):
                raise ProblemError("must give something hashable, such as a number, text or a tuple", "experts")
            given = [numbers.setdefault(name, len(numbers)) for name in names]
        experts = checked_experts(np.arange(len(self.states)) if given is None else given, len(self.states))
        if self.allowed is None:
            return experts
        distinct, split = distinct_rows(np.column_stack([experts, self.allowed]))
        return split if len(distinct) > experts.max() + 1 else experts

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
        raise ProblemError(_UNORDERED, "states")
    listed = states if isinstance(states, range) else tuple(states)
    try:
        distinct = isinstance(listed, range) or len(set(listed)) == len(listed)
    except TypeError:
        raise ProblemError("each must be hashable, such as a number, text or a tuple", "states") from None
    if not (listed and distinct):
        raise ProblemError("must list at least one state, and none twice", "states")
    return listed


def _has_several_for_each(sizes: Any) -> bool:
    """Whether these are sizes by station: a dict, or a list whose entries are themselves lists, dicts or functions."""
    if isinstance(sizes, list | tuple):
        return any(isinstance(x, list | tuple | Mapping) or callable(x) or np.ndim(x) > 0 for x in sizes)
    return isinstance(sizes, Mapping) or np.ndim(sizes) > 1


def _action_values(actions: object) -> Sequence[Any]:
    if not isinstance(actions, Iterable) or isinstance(actions, str):
        return range(require_whole("actions", actions, 1))
    values = as_menu(actions, "actions")
    if isinstance(actions, set | frozenset) and not is_numeric(values):
        raise ProblemError(_UNORDERED, "actions")
    if not values or len(set(values)) < len(values):
        raise ProblemError("expected how many there are, or a list of distinct numbers, words or tuples", "actions")
    return values
