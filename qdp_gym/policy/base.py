"""The protocols that policies follow, and the base class of those that can be saved."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints, as_array
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.policy.formats.json_file import KeysByAxes, write_json
from qdp_gym.policy.labour import Labour
from qdp_gym.policy.observations import Information, as_information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import MODELS
from qdp_gym.problem.menus import are_same_entries, as_menu, stored_entries
from qdp_gym.problem.state_features import StateFeatures
from qdp_gym.problem.tabular import as_tabular, features_of

_Act = TypeVar("_Act", bound=Callable[..., Ints])


class Policy(Protocol):
    """Anything that turns observations into actions.

    A policy may declare what it must be shown in an attribute `information`, which is "count", "elapsed" or
    "remaining". One that does not is shown remaining service times.
    """

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """Choose an action for each observation.

        Args:
            observations: [N, width]: a row [t, z, h...] for each of N episodes.
            rng: The generator from which to draw any random choices.

        Returns:
            Action numbers [N], or [N, control] in a problem with several controls.
        """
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
    """A policy of this package, which is made of arrays and can be saved.

    Attributes:
        information: What it must be shown: "count", "elapsed" or "remaining".
        model: The model of the problems that it is for, such as "pricing", or None if that is not known.
        action_values: What each action stands for, or None. With `model`, this guards against use on another problem.
    """

    kind: ClassVar[str]  # the name of its class in files
    _layouts: ClassVar[KeysByAxes]
    information: Information
    _exact_q_values: "Callable[[Any, NDArray[Any]], Floats] | None" = None  # of (the policy, rows); see `q_values`
    _features: StateFeatures | None = None  # what its observations show in place of z

    def __init__(self, actions: int, model: str | None, action_values: Sequence[Any] | None) -> None:
        if model is not None and str(model) not in MODELS:
            raise unknown("model", model, MODELS)
        self.model = model
        self.action_values = None if action_values is None else as_menu(action_values, "action_values")
        if self.action_values is not None and len(self.action_values) != actions:
            raise ProblemError(f"expected one for each of the {actions} actions", "action_values")

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """The shape (periods, counts, actions) of the problems that it fits."""

    @abstractmethod
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """Choose an action for each observation.

        Args:
            observations: Rows [N, width], or one observation [width].
            rng: The generator from which a randomised policy draws.

        Returns:
            Action numbers [N], or for one observation one NumPy integer.

        Raises:
            ProblemError: An observation has the wrong shape, or is out of range.
        """

    def q_values(self, observations: ArrayLike) -> Floats:
        """Compute each action's Q-value, which is the expected reward of the period plus value of the next state.

        For a lookahead policy that value is its own approximation. For a policy from `bellman` it is exact.

        Args:
            observations: Rows [N, width], or one observation [width].

        Returns:
            [N, action], or [action] for one observation. In a network, the actions are all the combinations of
            positions in the menus, with the last control's changing fastest. An action that is not allowed has -inf.

        Raises:
            ProblemError: The policy has no Q-values, or an observation has the wrong shape or is out of range.
            TooLargeError: There are too many combinations to list.
        """
        rows = as_array(observations, "observations")
        return self._q_values(rows[None])[0] if rows.ndim == 1 else self._q_values(rows)

    def _q_values(self, rows: NDArray[Any]) -> Floats:
        if self._exact_q_values is None:
            raise ProblemError(
                "only the policies of qdp-lookahead and bellman have Q-values. A file from bellman must be loaded with "
                "its problem, as in load_policy(path, problem), and one that sees only the count must be solved again"
            )
        return self._exact_q_values(self, rows)

    @abstractmethod
    def _content(self) -> dict[str, Any]:
        """The keys of the file that are this kind's own, "axes" among them."""

    @classmethod
    @abstractmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of saving, given the keys of one of `_layouts`."""

    def check(self, problem: BaseProblem) -> None:
        """Check that the policy fits a problem.

        Args:
            problem: The problem on which it is to be used.

        Raises:
            ProblemError: The problem has another model, another shape of policy, or other action values.
        """
        problem = as_tabular(problem)
        if self.model not in (None, problem.model):
            raise ProblemError(f"the policy is for {self.model}, and the problem is one of {problem.model}")
        if self.shape != problem.policy_shape:
            raise ProblemError(
                f"the policy's shape (periods, counts, actions) is {self.shape}, "
                f"and the problem needs {problem.policy_shape}"
            )
        if self.action_values and not are_same_entries(self.action_values, problem.action_values):
            raise ProblemError(
                f"the policy's {problem.action_name}s are {list(self.action_values)}, "
                f"and the problem's are {list(problem.action_values)}"
            )

    def _adapted_to(self, problem: BaseProblem) -> "StoredPolicy":
        """This policy in the form that `problem` needs. Raises `ProblemError` if it does not fit."""
        self.check(problem)
        return self._observing(features_of(problem))

    def _observing(self, features: StateFeatures | None) -> Self:
        """This policy, for observations that show these features of the state, or else its number."""
        if features == self._features:
            return self
        policy = copy.copy(self)
        policy._features = features
        return policy

    @property
    def _fits_table(self) -> bool:
        """Whether `save` takes a .csv or .tsv path."""
        return False

    def _tables(self, problem: BaseProblem) -> dict[str, list[list[str]]]:
        """Further tables for reports to show, by title. Each is rows of text, with the header first."""
        return {}

    def _labour(self, problem: BaseProblem) -> Labour | None:
        """The people who work this policy, if it is a staffing plan."""
        return None

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write the policy as JSON, which `load_policy` reads.

        Args:
            path: The file, which is replaced in one step.
            problem: Used only by the kinds of policy that can be saved as tables.

        Raises:
            ProblemError: The path ends in .csv or .tsv, or cannot be written.
        """
        if is_table(path):
            raise ProblemError("only a pure count policy fits a CSV table; save this one as .json", str(path))
        common = {
            "kind": self.kind,
            "model": self.model,
            "information": self.information,
            "action_values": self.action_values and stored_entries(self.action_values),
            **({"state_features": self._features.table.tolist()} if self._features else {}),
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
    """Whether the file's name says that it is a delimited table, and not JSON."""
    return Path(path).suffix.lower() in (".csv", ".tsv")
