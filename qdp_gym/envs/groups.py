"""Stepping several simulators as one, for episodes that differ too much to share a simulator."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.actions import actions_in
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.simulation.simulator import Simulator, Transitions


class Groups:
    """The episodes of several `simulators`, numbered in order. All have the same horizon, actions and flows."""

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self.simulators = simulators

    def step(self, actions: Any) -> Transitions:
        """Take one action in every episode, as `Simulator.step` does."""
        self._require_episodes()
        *starts, episodes = accumulate(simulator.episodes for simulator in self.simulators)
        space = self.simulators[0]._action_space
        chosen = actions_in(space, actions).reshape(-1, *(space.shape or ()))
        if len(chosen) != episodes:
            raise ProblemError(f"expected {episodes}, got {len(chosen)}", "actions")
        parts = np.split(chosen, starts)
        if self.simulators[0].problem.has_action_masks:  # checked first, so that all stay in step if one refuses
            for simulator, part in zip(self.simulators, parts, strict=True):
                problem = as_tabular(simulator.problem)
                problem.check_actions(problem.state_numbers(simulator._observe(len(part))), part)
        steps = list(map(Simulator.step, self.simulators, parts))
        return Transitions(
            observations=np.concatenate([step.observations for step in steps]),
            rewards=np.concatenate([step.rewards for step in steps]),
            revenue=np.concatenate([step.revenue for step in steps]),
            flows={name: np.concatenate([step.flows[name] for step in steps]) for name in steps[0].flows},
            terminated=steps[0].terminated,
            violations=np.concatenate([step.violations for step in steps]),
        )

    def episodes(self) -> list[tuple[Simulator, int]]:
        """The simulator of each episode, and the episode's number there."""
        self._require_episodes()
        return [(simulator, number) for simulator in self.simulators for number in range(simulator.episodes)]

    def _require_episodes(self) -> None:
        if not self.simulators:
            raise ProblemError("no episode is under way; call reset()")
