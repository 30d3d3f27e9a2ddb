"""The interface that every family of problems offers to the code above it. See docs/architecture.md."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from gymnasium import spaces

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import per_period
from qdp_gym.problem.clock import Clock
from qdp_gym.problem.constraints import ServiceLevel, Target
from qdp_gym.problem.engines import Engines
from qdp_gym.problem.profile import Description, Workload


class BaseProblem(ABC):
    """A system that is observed, and given an action, at the start of each of `horizon` periods.

    An action picks one entry from the menu of each control. The first number of an observation is the period. Stations,
    networks, staffing problems and your own models all have these members.

    Attributes:
        model: The name of this kind of problem, as its files give it, such as "pricing" or "admission".
        horizon: The number of periods, T.
        cycles: Above 1, the horizon repeats for ever, and an environment's episode lasts this many horizons.
        clock: The length of a period and the time of the first, or None.
        service_levels: Chance constraints on the state.
        targets: Constraints on what customers experience.
    """

    model: ClassVar[str]
    engines: ClassVar[Engines]  # the simulator, and whichever models and solvers the family has
    is_open_loop: ClassVar[bool] = False  # whether its policies are plans made in advance, as in staffing
    _family: ClassVar[str]

    if TYPE_CHECKING:  # hidden from pydantic, so that each family orders its own fields
        horizon: int
        cycles: int
        clock: Clock | None
        service_levels: Sequence[ServiceLevel]
        targets: Sequence[Target]

    # What a family defines

    @property
    @abstractmethod
    def menus(self) -> Mapping[str, tuple[float, ...]]:
        """For each control by name, the values that it can take, such as prices."""

    @abstractmethod
    def _observation_high(self, information: str) -> Ints:
        """The largest value of each entry of an observation."""

    @property
    @abstractmethod
    def workload(self) -> Workload:
        """Rough sizes from which simulations are budgeted."""

    @property
    @abstractmethod
    def description(self) -> Description:
        """How reports and renderings present the problem."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Convert the problem to plain data.

        Returns:
            Its content, ready for JSON. `load_problem` takes it back.
        """

    @classmethod
    @abstractmethod
    def _from_content(cls, content: Mapping[str, Any]) -> "BaseProblem":
        """The inverse of `to_dict`."""

    @property
    def demand_levels(self) -> tuple[Floats, Floats]:
        """The factors on demand that an episode may draw, and their probabilities. Both are [level]."""
        return np.ones(1), np.ones(1)

    @property
    def has_action_masks(self) -> bool:
        """Whether the actions that are allowed depend on the state, as a `TabularProblem`'s `allowed_actions` say."""
        return False

    # Spaces

    def observation_space(self, information: str = "remaining") -> spaces.Box:
        """Build the Gymnasium space of one observation.

        Args:
            information: What is seen of the services under way: "remaining" times, "elapsed" times, or only the
                "count".

        Returns:
            A float32 box of shape [width], whose entries start at 0. The first entry is the period.

        Raises:
            ProblemError: The information is unknown.
        """
        high = np.maximum(self._observation_high(information), 1).astype(np.float32)  # Gymnasium warns of [0, 0]
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        """The Gymnasium space of one action, which has a position in the menu of each control."""
        return spaces.MultiDiscrete([len(menu) for menu in self.menus.values()])

    @property
    def env_id(self) -> str:
        """The Gymnasium id of the environments that take this problem."""
        return f"qdp_gym:qdp/{self.model.title()}-v0"

    # Constraints

    @property
    def thresholds(self) -> Ints:
        """The threshold `above` of each service level, [level, t = 1..T]. It is -1 for one on a set of states."""
        return self._by_level([-1 if each.above is None else each.above for each in self.service_levels]).astype(int)

    @property
    def limits(self) -> Floats:
        """The greatest `probability` that each service level allows, [level, t = 1..T]."""
        return self._by_level([level.probability for level in self.service_levels])

    @property
    def constraint_count(self) -> int:
        """The number of scalar constraints. One that applies in every period counts once for each."""
        sizes = (self.horizon if target.over == "period" else 1 for target in self.targets)
        return len(self.service_levels) * self.horizon + sum(sizes)

    @property
    def features(self) -> frozenset[str]:
        """Its family, and which of "cycles", "levels", "service levels" and "targets" it uses. See `supports`."""
        used = {
            "cycles": self.cycles > 1,
            "levels": len(self.demand_levels[0]) > 1,
            "service levels": self.service_levels,
            "targets": self.targets,
        }
        return frozenset([self._family, *filter(used.get, used)])

    def _by_level(self, fields: Sequence[object]) -> Floats:
        return np.array([per_period(field, self.horizon) for field in fields]).reshape(-1, self.horizon)

    # Time

    @property
    def reported_periods(self) -> slice:
        """The periods of the middle cycle, in an episode that runs through all `cycles`."""
        first = self.cycles // 2 * self.horizon
        return slice(first, first + self.horizon)

    def time_labels(self) -> list[str]:
        """Name the start of each period, and the end of the last.

        Returns:
            For each t = 0..T, its clock time or date, or without a clock its number.
        """
        return self.clock.labels(self.horizon) if self.clock else [str(t) for t in range(self.horizon + 1)]


class NotTabularError(ProblemError, AttributeError):
    """Something that needs a table of states was asked of a problem that has none."""

    @classmethod
    def of(cls, problem: BaseProblem) -> "NotTabularError":
        """The error for this `problem`."""
        return cls(f"a problem of {problem.model} has no table of states and actions")


def _tabular_only(problem: BaseProblem) -> Any:
    """Defined by `TabularProblem`. Any other problem raises `ProblemError`."""
    raise NotTabularError.of(problem)


# These names were released on the base class, so they stay there, out of the type checker's sight.
for _name in ("action_name", "action_values", "caution_order", "policy_shape", "most_in_service"):
    setattr(BaseProblem, _name, property(_tabular_only))
