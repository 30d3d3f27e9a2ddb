"""Episodes stepped together from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.actions import actions_in, all_allowed
from qdp_gym.policy.observations import Information, as_information
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.simulation.draws import fill_keys
from qdp_gym.simulation.sampler import Batch, MaskedBatch, sampler_of
from qdp_gym.simulation.sampler import Observations as Observations

_fill_keys = fixed_signature(fill_keys)


@dataclass(frozen=True, eq=False)
class Transitions:
    """What one period did to each episode of a `Simulator`.

    Attributes:
        observations: [episode, width], after the period.
        rewards: [episode], the revenue less the costs.
        revenue: [episode], the revenue alone.
        flows: Numbers of customers [episode], by name. A station's are admitted, blocked, departed, urgent_blocked and
            declined.
        terminated: Whether this was the last period. All episodes end together.
        violations: [episode, service level], whether the new count is above the service level's threshold, or the new
            state is among its `states`.
    """

    observations: Observations
    rewards: Floats
    revenue: Floats
    flows: Mapping[str, NDArray[Any]]
    terminated: bool
    violations: Bools = field(default_factory=lambda: np.zeros((0, 0), dtype=np.bool_))


class Simulator:
    """Independent episodes of a problem that advance together, one period at a time.

    An episode of a repeating problem runs through all its cycles, and the observed time t is the period within the
    cycle.

    It has the dynamics of the vector environments, without Gymnasium's conventions. Its attribute `problem` is the
    loaded problem.

    Args:
        problem: A problem, its name, or its file.
        episodes: How many episodes each `reset` begins.
        information: What observations show: "count", "elapsed" or "remaining".
        seed: Determines every random number.

    Raises:
        ProblemError: An argument is not valid.
        TooLargeError: The episodes do not fit in memory.
    """

    def __init__(
        self, problem: ProblemLike, episodes: int = 1, *, information: Information = "remaining", seed: int = 0
    ) -> None:
        self.problem = as_problem(problem)
        self.episodes = require_whole("episodes", episodes, 1)
        self.information = as_information(information)
        self._batch = self._new_batch()
        self._horizon = self.problem.horizon
        self._action_space = self.problem.action_space
        self._now = self._end = self._horizon * self.problem.cycles
        self._seed(seed)

    @property
    def running(self) -> bool:
        """Whether the episodes have begun and not ended."""
        return self._now < self._end

    def reset(self, *, seed: int | Sequence[int] | None = None, start: Any = None) -> Observations:
        """Begin new episodes.

        Args:
            seed: Restarts the random numbers. Given a seed for each episode, each goes on as a simulator of one episode
                would with that seed.
            start: Replaces the problem's start, for these episodes only.

        Returns:
            The first observations, [episode, width].

        Raises:
            ProblemError: The seed or the start is not valid.
        """
        if seed is not None:
            self._seed(seed)
        first = 0
        for each, size in self._seeds:
            _fill_keys(self._batch.keys[first:], size, each, self._resets * size)
            first += size
        self._batch.reset(start)
        self._resets += 1
        self._now = 0
        return self._observe(self.episodes)

    def step(self, actions: ArrayLike) -> Transitions:
        """Play one period.

        Args:
            actions: [episode], or [episode, control] where there are several controls.

        Returns:
            The period's rewards and flows, and the observations after it.

        Raises:
            ProblemError: An action is not valid or not allowed, or no episode is under way.
        """
        batch = self._batch
        chosen = actions_in(self._action_space, actions)
        if chosen.shape != batch.actions.shape:
            raise ProblemError(f"expected shape {batch.actions.shape}, got {chosen.shape}", "actions")
        batch.actions[:] = chosen
        observations = self._advance()
        rewards, revenue = batch.money.copy()
        flows = dict(zip(batch.flow_names, batch.flows.astype(np.promote_types(batch.flows.dtype, int)), strict=True))
        return Transitions(observations, rewards, revenue, flows, not self.running, batch.violations())

    def action_masks(self) -> Bools:
        """Say which actions the next step may take.

        Returns:
            [episode, action]. Where there are several controls, a row has the menu of each in turn.
        """
        if self.problem.has_action_masks:
            return cast(MaskedBatch, self._batch).action_masks()
        return all_allowed(self._action_space, self.episodes)

    def _new_batch(self) -> Batch:
        return sampler_of(self.problem).batch(self.episodes, self.information)

    def _advance(self) -> Observations:
        """Play the actions that are in the batch."""
        if self._now == self._end:
            raise ProblemError("no episode is under way: it has ended, or has not begun; call reset()")
        observations = self._batch.step(self._period(self._now + 1))
        self._now += 1  # not before, as the batch may refuse the actions
        return observations

    def _observe(self, episodes: int) -> Observations:
        return self._batch.observe(self._period(self._now), episodes)

    def _period(self, now: int) -> int:
        return self._horizon if now == self._end else now % self._horizon

    def _seed(self, seed: int | Sequence[int]) -> None:
        is_one_each = isinstance(seed, list | tuple) or np.ndim(seed) > 0
        seeds: Any = seed if is_one_each else [seed]
        if is_one_each and len(seeds) != self.episodes:
            raise ProblemError(
                f"expected one seed, or one for each of {self.episodes} episodes; got {len(seeds)}", "seed"
            )
        self._seed_groups(seeds, [self.episodes // len(seeds)] * len(seeds))

    def _seed_groups(self, seeds: Sequence[int], sizes: Sequence[int]) -> None:
        """Each group of consecutive episodes goes on as a simulator of its size would with its seed."""
        self._seeds = [
            (np.uint64(derive_seed(each, "episodes")), size) for each, size in zip(seeds, sizes, strict=True)
        ]
        self._resets = 0
