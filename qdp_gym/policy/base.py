"""What every policy offers, and what those that can be saved share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Ints, as_array, as_floats
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.policy.formats.json_file import KeysByAxes, write_json
from qdp_gym.policy.observations import Information, as_information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import MODELS
from qdp_gym.problem.tabular import as_tabular

_Act = TypeVar("_Act", bound=Callable[..., Ints])


class Policy(Protocol):
    """Anything that turns observations into actions. It may declare what it needs as `information`."""

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """`observations` [N, width] to actions [N], or [N, control]. Random choices are drawn from `rng`."""
        ...


class InformedPolicy(Policy, Protocol):
    """A policy that declares which observations it must be shown."""

    @property
    def information(self) -> Information:
        """What it sees of the services under way: "remaining" times, "elapsed" times, or only the "count"."""
        ...


def declares_information(policy: object) -> TypeGuard[InformedPolicy]:
    """Whether the policy has `information`. Unlike `isinstance`, this finds an attribute that a wrapper passes on."""
    return hasattr(policy, "information")


def information_of(policy: Policy, default: Information = "remaining") -> Information:
    """The information that the policy declares, or else `default`."""
    return as_information(policy.information) if declares_information(policy) else default


class StoredPolicy(ABC):
    """A policy made of tables. `model` and `action_values`, where known, guard against use on another problem."""

    kind: ClassVar[str]
    _layouts: ClassVar[KeysByAxes]
    information: Information

    def __init__(self, actions: int, model: str | None, action_values: Sequence[float] | None) -> None:
        if model is not None and str(model) not in MODELS:
            raise unknown("model", model, MODELS)
        self.model = model
        self.action_values: tuple[float, ...] | None = None
        if action_values is not None:
            if as_floats(action_values, "action_values").shape != (actions,):
                raise ProblemError(f"expected one for each of the {actions} actions", "action_values")
            self.action_values = tuple(np.asarray(action_values).tolist())

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """(periods, counts, actions) of the problems that it fits."""

    @abstractmethod
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """`observations` [N, width] to actions [N], or one observation [width] to one NumPy integer.

        A policy that acts at random draws from `rng`.
        """

    @abstractmethod
    def _content(self) -> dict[str, Any]:
        """The keys of the file that are this kind's own, "axes" among them."""

    @classmethod
    @abstractmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of saving, given the keys of one of `_layouts`."""

    def check(self, problem: BaseProblem) -> None:
        """Raise `ProblemError` unless this policy fits `problem`."""
        problem = as_tabular(problem)
        if self.model not in (None, problem.model):
            raise ProblemError(f"the policy is for {self.model}, and the problem is one of {problem.model}")
        if self.shape != problem.policy_shape:
            raise ProblemError(
                f"the policy's shape (periods, counts, actions) is {self.shape}, "
                f"and the problem needs {problem.policy_shape}"
            )
        if self.action_values and not all(map(math.isclose, self.action_values, problem.action_values)):
            raise ProblemError(
                f"the policy's {problem.action_name}s are {list(self.action_values)}, "
                f"and the problem's are {list(problem.action_values)}"
            )

    def _adapted_to(self, problem: BaseProblem) -> "StoredPolicy":
        """This policy as `problem` needs it, or `ProblemError`."""
        self.check(problem)
        return self

    @property
    def _fits_table(self) -> bool:
        """Whether `save` takes a .csv or .tsv path."""
        return False

    def _tables(self, problem: BaseProblem) -> dict[str, list[list[str]]]:
        """What people should see of it besides its actions: rows of text, the heading first, by title."""
        return {}

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write the policy to `path` as JSON. `problem` matters only to the kinds that can be saved as tables."""
        if is_table(path):
            raise ProblemError("only a pure count policy fits a CSV table; save this one as .json", str(path))
        common = {
            "kind": self.kind,
            "model": self.model,
            "information": self.information,
            "action_values": self.action_values,
        }
        write_json(path, common | self._content())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.shape}, seeing {self.information}>"


def accepts_one_observation(act: _Act) -> _Act:
    """Extend an `act` method for rows [N, width] to the observation [width] of a single environment."""

    @wraps(act)
    def extended(self: object, observations: ArrayLike, rng: np.random.Generator | None = None) -> Any:
        array = as_array(observations, "observations")
        if array.ndim != 1:
            return act(self, observations, rng)
        action = np.ravel(act(self, array[None], rng))
        return action[0] if len(action) == 1 else action

    return cast(_Act, extended)


def is_table(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".csv", ".tsv")
