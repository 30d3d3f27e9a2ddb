"""Environments that draw a new problem for each episode, and describe it in the observation."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import AutoresetMode

from qdp_gym._support.errors import require_whole
from qdp_gym._support.seeds import derive_seed
from qdp_gym.benchmarking.forecast import CONTEXT_WIDTH, context_of
from qdp_gym.benchmarking.sampler import HORIZON, LONGEST, MOST_BUFFER, MOST_SERVERS, PRICES, Split, sample_problem
from qdp_gym.envs.groups import Groups
from qdp_gym.envs.rendering import render
from qdp_gym.envs.shared import METADATA, checked_render_mode, reset_option
from qdp_gym.envs.vector import Options, QueueVectorEnv
from qdp_gym.policy.inputs import Singles
from qdp_gym.policy.observations import Information, as_information
from qdp_gym.simulation.simulator import Simulator, Transitions

_ANY_NUMBER = 2**62


class _SampledSimulator:
    """Stands in for a `Simulator`: groups of episodes that move in step, each group on a problem of its own."""

    def __init__(self, split: Split, problems: int | None, limited: bool, information: Information) -> None:
        self._split, self._limited, self._information = split, limited, as_information(information)
        self._choices = _ANY_NUMBER if problems is None else require_whole("problems", problems, 1)
        self.groups = Groups([])
        self._contexts: list[Singles] = []
        self._batch = Simulator(_sampled_problem(0, split, limited)[0])._batch  # for the names of its flows
        durations = [MOST_SERVERS] * (0 if information == "count" else LONGEST)
        high = np.array([HORIZON, MOST_SERVERS + MOST_BUFFER, *durations, *[1] * CONTEXT_WIDTH], dtype=np.float32)
        self.spaces: tuple[Any, Any] = Box(np.zeros_like(high), high, dtype=np.float32), Discrete(len(PRICES))

    @property
    def problems(self) -> list[Any]:
        return [simulator.problem for simulator in self.groups.simulators]

    def reset(self, seeds: Sequence[int], episodes: int, options: Sequence[Options]) -> Singles:
        """The episodes are shared among groups, one for each seed and its options."""
        simulators, contexts = [], []
        for group, (seed, own) in enumerate(zip(seeds, options, strict=True)):
            index = require_whole("index", reset_option(own, "index", derive_seed(seed, "index") % self._choices), 0)
            problem, context = _sampled_problem(index, self._split, self._limited)
            size = len(range(group, episodes, len(seeds)))
            simulators.append(Simulator(problem, size, information=self._information, seed=seed))
            contexts.append(context)
        self.groups, self._contexts = Groups(simulators), contexts
        return self._with_context(np.concatenate([simulator.reset() for simulator in simulators]))

    def step(self, actions: Any) -> Transitions:
        step = self.groups.step(actions)
        shown = {name: step.flows[name] for name in self._batch.shown_flows}
        return replace(step, observations=self._with_context(step.observations), flows=shown)

    def _with_context(self, observations: Singles) -> Singles:
        period, sizes = int(observations[0, 0]), [simulator.episodes for simulator in self.groups.simulators]
        return np.hstack([observations, np.repeat([context[period] for context in self._contexts], sizes, axis=0)])


@lru_cache(maxsize=64)
def _sampled_problem(index: int, split: Split, limited: bool) -> tuple[Any, Singles]:
    problem = sample_problem(index, split, limited=limited)
    return problem, context_of(problem)


class SampledEnv(gymnasium.Env[Singles, Any]):
    """Each episode is of a new `problem` from `sample_problem`: any of the `split`, or one of its first `problems`.

    Observation: float32 [t, z, h..., context...], where h is by `information`; see `with_forecast`.
    Action: the number of a price. Reward: the period's revenue less its costs.
    Start: empty; `reset(options={"index": i})` picks the problem. End: `terminated` after 48 periods.
    Info and `render_mode`: as for `qdp/Pricing-v0`. Only `limited` problems have a service level.
    """

    metadata = METADATA
    context_width = CONTEXT_WIDTH

    def __init__(
        self,
        split: Split = "train",
        problems: int | None = None,
        limited: bool = False,
        information: Information = "remaining",
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.metadata = deepcopy(self.metadata)  # Gymnasium's vector envs write to it
        self._sampled = _SampledSimulator(split, problems, limited, information)
        self.observation_space, self.action_space = self._sampled.spaces

    @property
    def problem(self) -> Any:
        """That of the latest episode, or None before the first."""
        return next(iter(self._sampled.problems), None)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Draw a problem, or take the one numbered `options["index"]`, and begin an episode of it."""
        super().reset(seed=seed)
        return self._sampled.reset([self.np_random.bit_generator.random_raw()], 1, [options])[0], {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play one period at the price with this number."""
        step = self._sampled.step(action)
        info = {name: values.item() for name, values in {**step.flows, "revenue": step.revenue}.items()}
        info |= {"violations": step.violations[0], "cost": float(step.violations.sum())}
        return step.observations[0], step.rewards.item(), step.terminated, False, info

    def render(self) -> Any:
        """Draw the current state, as `render_mode` says."""
        ((simulator, episode),) = self._sampled.groups.episodes()
        return render(simulator, self.render_mode, episode)


class SampledVectorEnv(QueueVectorEnv):
    """`num_envs` copies of `SampledEnv`, with its arguments. `autoreset_mode` and `max_episode_steps` are as for all.

    Building a problem takes time, so the episodes share `problems_at_once`, unless each was given a seed of its own.
    """

    context_width = CONTEXT_WIDTH

    def __init__(
        self,
        num_envs: int = 1,
        split: Split = "train",
        problems: int | None = None,
        limited: bool = False,
        information: Information = "remaining",
        render_mode: str | None = None,
        *,
        problems_at_once: int = 16,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self._sampled = _SampledSimulator(split, problems, limited, information)
        super().__init__(
            num_envs,
            information=information,
            render_mode=render_mode,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
        )
        self._at_once = min(self.num_envs, require_whole("problems_at_once", problems_at_once, 1))

    @property
    def problems(self) -> list[Any]:
        """Those of the latest episodes, in the order of the environments."""
        return self._sampled.problems

    def _set_up(self, source: Any, size: int, information: Information, truncate: bool) -> Any:
        self._simulator, self.information, self._truncate = cast(Simulator, self._sampled), information, truncate
        return self._sampled.spaces

    def _begin(self, seed: int | list[int], options: Options) -> Singles:
        seeds = seed if isinstance(seed, list) else [derive_seed(seed, group) for group in range(self._at_once)]
        return self._begin_each(seeds, [options] * len(seeds))

    def _begin_each(self, seeds: list[int], options: Sequence[Options]) -> Singles:
        return self._sampled.reset(seeds, self.num_envs, options)

    def _episodes(self) -> list[tuple[Simulator, int]]:
        return self._sampled.groups.episodes()
