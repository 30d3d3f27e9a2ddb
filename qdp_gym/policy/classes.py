"""Policy classes: simpler policies, whose parameters are shared over blocks of periods and counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record, numbers
from qdp_gym.policy.bands import period_groups
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.masks import as_masks, substitutes_under
from qdp_gym.problem.tabular import TabularProblem


class PolicyClass(Record):
    """The count policies that are constant over blocks of periods and counts, and use only some actions.

    An attribute that is left out restricts nothing. Where a state does not allow its block's action, it takes the
    nearest in the list of actions that it does allow: one of the class's if it can.

    Attributes:
        count_blocks: The first count of each block, in increasing order from 0.
        period_blocks: The first period of each block, in increasing order from 0.
        actions: The numbers of the actions that may be used.
        period_groups: In place of `period_blocks`, a number for each period. Periods with the same number act alike.
            A list that is shorter than the horizon repeats, so `range(7)` ties all Mondays together.

    Raises:
        ProblemError: Blocks overlap or leave a gap, or an action is listed twice.
    """

    count_blocks: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    period_blocks: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    actions: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    period_groups: Annotated[Sequence[int], numbers(1, whole=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, starts in (("count", self.count_blocks), ("period", self.period_blocks)):
            if starts and starts[0] != 0:
                raise ProblemError(f"leaves a gap: no block holds {axis} 0; start the first at 0", f"{axis}_blocks")
            for earlier, later in pairwise(starts or ()):
                if later <= earlier:
                    raise ProblemError(f"blocks overlap at {axis} {later}; list increasing starts", f"{axis}_blocks")
        if self.period_blocks and self.period_groups:
            raise ProblemError("give this or period_blocks, not both", "period_groups")
        if self.actions and len(set(self.actions)) < len(self.actions):
            raise ProblemError("lists an action twice", "actions")
        return self

    @classmethod
    def from_bands(
        cls,
        problem: ProblemLike,
        starts: Sequence[str | int] | None = None,
        *,
        repeat: str | int | None = None,
        count_blocks: Sequence[int] | None = (0,),
        actions: Sequence[int] | None = None,
    ) -> Self:
        """Build the class of tariffs, which have one action for each band of time.

        A band lasts until another begins, past midnight if need be. Times of day and weekdays recur.

        Args:
            problem: A problem, its name or its file.
            starts: Where each band begins, as "07:00", "Sat", "Mon-Fri 19:00", a date or a period's number. By default
                each period, or each period of the cycle `repeat`, is a band.
            repeat: "day", "week" or a number of periods, after which dates and numbered periods recur too.
            count_blocks: As for the class. By default the action does not depend on the count.
            actions: As for the class.

        Returns:
            The class, with `period_groups` if a band recurs and `period_blocks` otherwise.

        Raises:
            ProblemError: No period begins at one of the starts, or bands overlap or leave a gap.
        """
        groups = period_groups(as_problem(problem), starts, repeat)
        edges = np.flatnonzero(np.diff(groups, prepend=-1))
        if len(edges) == len(set(groups)):  # each band is one run of periods
            return cls(count_blocks=count_blocks, actions=actions, period_blocks=edges.tolist())
        return cls(count_blocks=count_blocks, actions=actions, period_groups=groups.tolist())

    def blocks(self, shape: tuple[int, int, int], allowed: Bools | None = None) -> "Blocks":
        """Work out the blocks into which this class divides a problem's policies.

        Args:
            shape: The problem's `policy_shape`: (periods, counts, actions).
            allowed: The problem's `allowed_actions`, [count, action]. By default all are.

        Returns:
            An object that describes the blocks. Its `shape` is (period blocks, count blocks, allowed actions).
            `period_starts` and `count_starts` hold where the blocks start, `period_block` the block of each period, and
            `actions` the allowed actions. Its `expand(probabilities)` turns an array of that shape into a policy
            [period, count, action].

        Raises:
            ProblemError: The class names a period, a count or an action that is outside the shape.
        """
        chosen = {"period_blocks": self.period_blocks, "count_blocks": self.count_blocks, "actions": self.actions}
        axes = []
        for (field, indices), size in zip(chosen.items(), shape, strict=True):
            if indices and max(indices) >= size:
                axis = field.removesuffix("_blocks").removesuffix("s")
                raise ProblemError(f"there is no {axis} {max(indices)}; the last is {size - 1}", field)
            axes.append(np.sort(indices) if indices else np.arange(size))
        periods, counts, actions = axes
        substitutes = None
        if allowed is not None and not (allowed := as_masks(allowed, shape[1:])).all():
            in_class = allowed & np.isin(np.arange(shape[2]), actions)
            preferred = np.where(in_class.any(axis=1, keepdims=True), in_class, allowed)
            substitutes = substitutes_under(preferred)[:, actions]
        return Blocks(shape, self._period_block(periods, shape[0]), counts, actions, substitutes)

    def _period_block(self, starts: Ints, horizon: int) -> Ints:
        if not self.period_groups:
            return starts.searchsorted(np.arange(horizon), side="right") - 1
        if len(self.period_groups) > horizon:
            raise ProblemError(f"has {len(self.period_groups)} entries, for {horizon} periods", "period_groups")
        _, firsts, groups = np.unique(np.resize(self.period_groups, horizon), return_index=True, return_inverse=True)
        # Renumber the groups in the order in which they first appear.
        return np.asarray(firsts.argsort().argsort()[groups])


def policy_shape_of(problem: BaseProblem) -> tuple[int, int, int]:
    """The `policy_shape` of a problem whose policies can be tables. Any other raises `ProblemError`."""
    return cast(TabularProblem, problem).policy_shape


def check_policy_class(policy_class: object, problem: BaseProblem) -> None:
    """Raise `ProblemError` unless `policy_class` is None, or a class that fits the problem's policies."""
    if isinstance(policy_class, PolicyClass):
        policy_class.blocks(policy_shape_of(problem))
    elif policy_class is not None:
        raise ProblemError(f"expected a PolicyClass, got {policy_class!r:.60}", "policy_class")


@dataclass(frozen=True, eq=False)
class Blocks:
    """Converts arrays between cells [period, count, action] and blocks [period block, count block, allowed action].

    Attributes:
        policy_shape: The shape of an array of cells.
        period_block: [period]: the number of its block, in order of first appearance. A block need not be contiguous.
        count_starts: The first count of each block.
        actions: The actions that are allowed.
        substitutes: The same as `taken` under action masks, and otherwise None.
    """

    policy_shape: tuple[int, int, int]
    period_block: Ints
    count_starts: Ints
    actions: Ints
    substitutes: Ints | None = None

    @property
    def taken(self) -> Ints:
        """[count, allowed action]: the action that the count takes when its block has that one."""
        shape = self.policy_shape[1], len(self.actions)
        return np.broadcast_to(self.actions, shape) if self.substitutes is None else self.substitutes

    @cached_property
    def period_starts(self) -> Ints:
        """The first period of each block."""
        return np.unique(self.period_block, return_index=True)[1]

    @cached_property
    def _run_starts(self) -> Ints:
        """The periods in which the block changes."""
        return np.flatnonzero(np.diff(self.period_block, prepend=-1))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array of blocks."""
        return len(self.period_starts), len(self.count_starts), len(self.actions)

    @property
    def shares_parameters(self) -> bool:
        """Whether some block holds more than one cell."""
        return self.shape[:2] != self.policy_shape[:2]

    def expand(self, probabilities: Floats) -> Floats:
        """The policy in which each cell acts as its block does."""
        if self.shape == self.policy_shape and self.substitutes is None:
            return probabilities
        widths = np.diff(self.count_starts, append=self.policy_shape[1])
        policy = np.zeros(self.policy_shape)
        by_cell = np.repeat(probabilities[self.period_block], widths, axis=1)
        if self.substitutes is None:
            policy[..., self.actions] = by_cell
        else:
            for taken, column in zip(self.substitutes.T, np.moveaxis(by_cell, 2, 0), strict=True):
                policy[:, np.arange(len(taken)), taken] += column
        return policy

    def contract(self, policy: Floats) -> Floats:
        """The inverse of `expand`. Raises `ProblemError` if the policy is not in the class."""
        probabilities = policy[np.ix_(self.period_starts, self.count_starts, self.actions)]
        if self.substitutes is not None and not np.allclose(self.expand(probabilities), policy):
            probabilities = self._fitted(policy)
        if not np.allclose(self.expand(probabilities), policy):
            raise ProblemError("the policy is not in the policy class")
        return probabilities

    def _fitted(self, policy: Floats) -> Floats:
        """Each block's probabilities by least squares, since under masks no one count need show them all."""
        from scipy.optimize import nnls

        probabilities = np.empty(self.shape)
        for block, counts in enumerate(map(slice, self.count_starts, [*self.count_starts[1:], None])):
            takes = self.taken[counts, None] == np.arange(self.policy_shape[2])[:, None]
            matrix = takes.reshape(-1, len(self.actions)).astype(np.float64)
            probabilities[:, block] = [nnls(matrix, cells.ravel())[0] for cells in policy[self.period_starts, counts]]
        return probabilities

    def total(self, cells: NDArray[Any]) -> Floats:
        """The sum over each block of an array [period, count] or [period, count, action]."""
        if cells.ndim == 3 and self.substitutes is not None:
            cells = np.take_along_axis(cells, self.substitutes[None], axis=2)
        elif cells.ndim == 3 and len(self.actions) < self.policy_shape[2]:
            cells = cells[..., self.actions]
        if not self.shares_parameters:
            return cells
        by_run = np.add.reduceat(np.add.reduceat(cells, self._run_starts, axis=0), self.count_starts, axis=1)
        totals = np.zeros((len(self.period_starts), *by_run.shape[1:]), by_run.dtype)
        np.add.at(totals, self.period_block[self._run_starts], by_run)
        return totals
