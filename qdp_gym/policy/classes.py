"""Policy classes: simpler policies, whose parameters are shared over blocks of periods and counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record, numbers


class PolicyClass(Record):
    """Count policies that are constant over blocks, and use only some actions.

    `count_blocks` and `period_blocks` list where each block starts, from 0; `actions` lists action numbers. A field
    that is left out restricts nothing.
    """

    count_blocks: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    period_blocks: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    actions: Annotated[Sequence[int], numbers(1, whole=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, starts in (("count", self.count_blocks), ("period", self.period_blocks)):
            if starts and starts[0] != 0:
                raise ProblemError(f"leaves a gap: no block holds {axis} 0; start the first at 0", f"{axis}_blocks")
            for earlier, later in pairwise(starts or ()):
                if later <= earlier:
                    raise ProblemError(f"blocks overlap at {axis} {later}; list increasing starts", f"{axis}_blocks")
        if self.actions and len(set(self.actions)) < len(self.actions):
            raise ProblemError("lists an action twice", "actions")
        return self

    def blocks(self, shape: tuple[int, int, int]) -> "Blocks":
        """This class laid over policies of the given (periods, counts, actions)."""
        chosen = {"period_blocks": self.period_blocks, "count_blocks": self.count_blocks, "actions": self.actions}
        axes = []
        for (field, indices), size in zip(chosen.items(), shape, strict=True):
            if indices and max(indices) >= size:
                axis = field.removesuffix("_blocks").removesuffix("s")
                raise ProblemError(f"there is no {axis} {max(indices)}; the last is {size - 1}", field)
            axes.append(np.sort(indices) if indices else np.arange(size))
        return Blocks(shape, *axes)


def check_policy_class(policy_class: object, shape: tuple[int, int, int]) -> None:
    """Raise unless this is None, or a class that fits policies of this shape."""
    if isinstance(policy_class, PolicyClass):
        policy_class.blocks(shape)
    elif policy_class is not None:
        raise ProblemError(f"expected a PolicyClass, got {policy_class!r:.60}", "policy_class")


@dataclass(frozen=True, eq=False)
class Blocks:
    """Moves arrays between cells [period, count, action] and blocks [period block, count block, allowed action]."""

    policy_shape: tuple[int, int, int]
    period_starts: Ints
    count_starts: Ints
    actions: Ints

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.period_starts), len(self.count_starts), len(self.actions)

    @property
    def shares_parameters(self) -> bool:
        return self.shape[:2] != self.policy_shape[:2]

    def expand(self, probabilities: Floats) -> Floats:
        """The policy in which each cell acts as its block does."""
        if self.shape == self.policy_shape:
            return probabilities
        periods, counts, _ = self.policy_shape
        by_period = np.repeat(probabilities, np.diff(self.period_starts, append=periods), axis=0)
        policy = np.zeros(self.policy_shape)
        policy[..., self.actions] = np.repeat(by_period, np.diff(self.count_starts, append=counts), axis=1)
        return policy

    def contract(self, policy: Floats) -> Floats:
        """The inverse of `expand`."""
        probabilities = policy[np.ix_(self.period_starts, self.count_starts, self.actions)]
        if not np.allclose(self.expand(probabilities), policy):
            raise ProblemError("the policy is not in the policy class")
        return probabilities

    def total(self, cells: NDArray[Any]) -> Floats:
        """The sum over each block of an array [period, count] or [period, count, action]."""
        if cells.ndim == 3 and len(self.actions) < self.policy_shape[2]:
            cells = cells[..., self.actions]
        if self.shares_parameters:
            cells = np.add.reduceat(np.add.reduceat(cells, self.period_starts, axis=0), self.count_starts, axis=1)
        return cells
