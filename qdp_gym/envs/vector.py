"""Many episodes stepped in one compiled call."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.seeds import derive_seed
from qdp_gym.envs.groups import Groups
from qdp_gym.envs.rendering import render
from qdp_gym.envs.shared import METADATA, SimulatedEnv, checked_render_mode, reset_option
from qdp_gym.policy.actions import all_allowed
from qdp_gym.policy.observations import Information
from qdp_gym.problem.loading import ProblemLike
from qdp_gym.simulation.simulator import Observations, Simulator

Options = Mapping[str, Any] | None

# The key under which `to_sb3` passes `reset` a list of each environment's options, for which Gymnasium has no form.
OPTIONS_BY_ENV = "_options_by_env"

# `gymnasium.make` provides these with wrappers, but `make_vec` leaves them to a native vector environment.
_AUTOMATIC_MODES = {"human": "ansi", "ansi_list": "ansi", "rgb_array_list": "rgb_array"}


class QueueVectorEnv(SimulatedEnv, VectorEnv[Any, Any, Any]):
    """Several copies of `QueueEnv` that move in step, and so all end together.

    Arrays have the episode as their first axis. `reset` takes one seed for the batch, or a list of the single
    environments' seeds. `render` gives a frame for each episode or, in a "_list" mode, those since its last call.

    Args:
        num_envs: The number of episodes.
        problem: As for `QueueEnv`.
        information: As for `QueueEnv`.
        render_mode: As for `QueueEnv`, or either mode with "_list" added, or "human", which prints the text.
        truncate: As for `QueueEnv`.
        autoreset_mode: Any of Gymnasium's. In the default, the step after the end is not a transition: it ignores its
            actions, and begins new episodes from the problem's start.
        max_episode_steps: The number of steps after which episodes are `truncated`, if any.

    Raises:
        ProblemError: An argument is not valid.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike | None = None,
        information: Information = "remaining",
        render_mode: str | None = None,
        *,
        truncate: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = require_whole("num_envs", num_envs, 1)
        self.render_mode = checked_render_mode(render_mode, [*METADATA["render_modes"], *_AUTOMATIC_MODES])
        self.metadata = deepcopy(self.metadata)
        single_spaces = self._set_up(problem, self.num_envs, information, truncate)
        self._groups: Groups | None = None  # in place of the simulator, while the episodes have starts of their own
        self._frames: list[tuple[Any, ...]] = []
        self.single_observation_space, self.single_action_space = single_spaces
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.autoreset_mode = self.metadata["autoreset_mode"] = _as_mode(autoreset_mode)
        unlimited = max_episode_steps in (None, -1)  # as for `gym.make`
        self._most_steps = None if unlimited else require_whole("max_episode_steps", max_episode_steps, 1)
        self._own_rngs: list[np.random.Generator] = []  # one for each episode, after a list of seeds
        # A row for each key of a step's info: the flows, and then revenue, violations, cost and action_mask.
        self._info_masks = np.ones((len(self._simulator._batch.shown_flows) + 4, self.num_envs), dtype=np.bool_)
        self._steps = 0
        self._ended = False

    @override
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ProblemError("these environments move in step, so all are reset together", "reset_mask")
        if isinstance(seed, Iterable) and getattr(seed, "shape", None) != ():
            self._own_rngs = self._seeded(list(seed))
        elif seed is not None:
            super().reset(seed=require_whole("seed", seed, 0))
            self._own_rngs = []
        drawn = [rng.bit_generator.random_raw() for rng in self._own_rngs] or self.np_random.bit_generator.random_raw()
        if OPTIONS_BY_ENV in options:
            seeds = drawn if isinstance(drawn, list) else [derive_seed(drawn, env) for env in range(self.num_envs)]
            observations = self._begin_each(seeds, options[OPTIONS_BY_ENV])
        else:
            observations = self._begin(drawn, options)
        self._steps = 0
        self._ended = False
        self._frames = []
        if self.render_mode in _AUTOMATIC_MODES:
            self._record_frames()
        return observations, self._masked(self._zero_info() | self._action_mask())

    @override
    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        terminated = np.zeros(self.num_envs, dtype=np.bool_)
        truncated = np.zeros(self.num_envs, dtype=np.bool_)
        if self._ended:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ProblemError("the episodes have ended, and autoreset is disabled; call reset()")
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, truncated, info
        step = (self._groups or self._simulator).step(actions)
        if self.render_mode in _AUTOMATIC_MODES:
            self._record_frames()
        info = {name: step.flows[name] for name in self._simulator._batch.shown_flows}
        info["revenue"] = step.revenue
        info["violations"] = step.violations
        info["cost"] = _row_sums(step.violations)
        info = self._masked(info | self._action_mask())
        observations = step.observations
        self._steps += 1
        if step.terminated or self._steps == self._most_steps:
            self._ended = True
            goes_on = step.terminated and self._truncate
            terminated[:] = step.terminated and not goes_on
            truncated[:] = goes_on or self._steps == self._most_steps
            if goes_on:
                observations[:, 0] = 0  # the next cycle would begin here
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = np.fromiter(observations, dtype=object, count=self.num_envs)
                observations, first_info = self.reset()
                info = first_info | self._masked({"final_obs": final, "final_info": info})
        return observations, step.rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Say which actions the next step may take.

        Returns:
            [episode, action]. Where there are several controls, a row has the menu of each in turn.
        """
        if not self._has_masks:
            return all_allowed(self.single_action_space, self.num_envs)
        simulators = self._groups.simulators if self._groups else [self._simulator]
        return np.concatenate([simulator.action_masks() for simulator in simulators])

    def _action_mask(self) -> dict[str, Any]:
        return {"action_mask": self.action_masks().view(np.int8)} if self._has_masks else {}

    @override
    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            return None
        if self.render_mode not in _AUTOMATIC_MODES:
            return self._drawn(self.render_mode)
        recorded, self._frames = self._frames, []
        return tuple([frames[env] for frames in recorded] for env in range(self.num_envs))

    def _begin(self, seed: int | list[int], options: Options) -> Observations:
        observations = self._simulator.reset(seed=seed, start=reset_option(options, "start"))
        self._groups = None
        return observations

    def _begin_each(self, seeds: list[int], options: Sequence[Options]) -> Observations:
        simulators = [Simulator(self.problem, information=self.information, seed=seed) for seed in seeds]
        pairs = zip(simulators, options, strict=True)
        observations = np.concatenate([simulator.reset(start=reset_option(own, "start")) for simulator, own in pairs])
        self._groups = Groups(simulators)
        return observations

    def _episodes(self) -> list[tuple[Simulator, int]]:
        return (self._groups or Groups([self._simulator])).episodes()

    def _drawn(self, mode: str | None) -> tuple[Any, ...]:
        return tuple(render(simulator, mode, episode) for simulator, episode in self._episodes())

    def _record_frames(self) -> None:
        frames = self._drawn(_AUTOMATIC_MODES[str(self.render_mode)])
        if self.render_mode == "human":
            print(*frames, sep="\n")
        else:
            self._frames.append(frames)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Add to `info` Gymnasium's mask of the episodes that have each key, which is all of them."""
        names = _mask_names(*info)
        info.update(zip(names, self._info_masks[: len(names)].copy(), strict=True))
        return info

    def _seeded(self, seeds: list[Any]) -> list[np.random.Generator]:
        """A generator for each episode. A seed of None leaves that episode's generator as it is."""
        if len(seeds) != self.num_envs:
            raise ProblemError(f"expected one seed or a list of {self.num_envs}, got {len(seeds)}", "seed")
        if all(seed is None for seed in seeds):
            return self._own_rngs
        kept = self._own_rngs or self.np_random.spawn(self.num_envs)
        pairs = zip(seeds, kept, strict=True)
        return [rng if seed is None else np_random(require_whole("seed", seed, 0))[0] for seed, rng in pairs]


def _row_sums(violations: Bools) -> Floats:
    """The number of violations in each row. They are added by columns, since NumPy is slow to sum short rows."""
    episodes, levels = violations.shape
    sums = violations[:, 0].astype(np.float64) if levels else np.zeros(episodes)
    for level in range(1, levels):
        sums += violations[:, level]
    return sums


@cache
def _mask_names(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


def _as_mode(given: object) -> AutoresetMode:
    """The mode that is given as Gymnasium's enum, as its value ("SameStep"), or in any spelling ("same-step")."""
    for mode in AutoresetMode:
        if given is mode or str(given).lower().replace("-", "").replace("_", "") == mode.value.lower():
            return mode
    raise unknown("autoreset_mode", given, [mode.value for mode in AutoresetMode])


class PricingVectorEnv(QueueVectorEnv):
    """The vector environment qdp/Pricing-v0, whose default problem is "paper/large"."""

    _id = "qdp/Pricing-v0"


class AdmissionVectorEnv(QueueVectorEnv):
    """The vector environment qdp/Admission-v0, whose default problem is "ward"."""

    _id = "qdp/Admission-v0"


class ModelVectorEnv(QueueVectorEnv):
    """The vector environment qdp/Model-v0, whose default problem is "balking"."""

    _id = "qdp/Model-v0"


class StaffingVectorEnv(QueueVectorEnv):
    """The vector environment qdp/Staffing-v0, whose default problem is "call-centre"."""

    _id = "qdp/Staffing-v0"


class NetworkVectorEnv(QueueVectorEnv):
    """The vector environment qdp/Network-v0, whose default problem is "ward-classes"."""

    _id = "qdp/Network-v0"
