"""Environments that draw a new problem for each episode, and describe it in the observation."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from typing_extensions import override

from qdp_gym._support.errors import require_whole
from qdp_gym._support.seeds import derive_seed
from qdp_gym.benchmarking.forecast import CONTEXT_WIDTH, Context, context_of
from qdp_gym.benchmarking.sampler import MOST_BUFFER, MOST_SERVERS, Split, sample_numbers, sample_problem
from qdp_gym.envs.shared import SimulatedEnv, reset_option
from qdp_gym.envs.single import QueueEnv
from qdp_gym.envs.vector import Options, QueueVectorEnv
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.simulator import Observations, Simulator

_ANY_NUMBER = 2**62

_sampled_problem = lru_cache(maxsize=64)(sample_problem)


class _SampledSimulator(Simulator):
    """Groups of episodes, each of a problem of its own. Its `problem` has the largest sizes that any of them can."""

    _batch: Any

    def __init__(
        self, episodes: int, split: Split, problems: int | None, limited: bool, information: Information
    ) -> None:
        self._split, self._limited = split, bool(limited)
        self._choices = _ANY_NUMBER if problems is None else require_whole("problems", problems, 1)
        self._indices: list[int] = []
        self._context: Context  # exists after `begin`
        largest = sample_problem(0, split, limited=limited).replace(servers=MOST_SERVERS, buffer=MOST_BUFFER)
        super().__init__(largest, episodes, information=information)

    @property
    def problems(self) -> list[Any]:
        """That of each group. They are built only on request, as that takes longer than their episodes."""
        return [_sampled_problem(index, self._split, limited=self._limited) for index in self._indices]

    def begin(self, seeds: Sequence[int], options: Sequence[Options]) -> Observations:
        """Begin new episodes, which are shared among groups: one for each seed and its options."""
        indices = [
            require_whole("index", reset_option(own, "index", derive_seed(seed, "index") % self._choices), 0)
            for seed, own in zip(seeds, options, strict=True)
        ]
        numbers = sample_numbers(indices, self._split, 0, self._limited)
        sizes = [len(range(group, self.episodes, len(seeds))) for group in range(len(seeds))]
        self._batch.vary(sizes, **{name: each for name, each in numbers._asdict().items() if name != "limit"})
        self._indices, self._context = indices, Context(numbers, sizes)
        self._seed_groups(seeds, sizes)
        return self._context.appended(self.reset(), 0)

    @override
    def _new_batch(self) -> Any:
        assert self.problem.engines.variants
        return self.problem.engines.variants(self.problem, self.episodes, self.information)

    @override
    def _advance(self) -> Observations:
        observations = super()._advance()
        return self._context.appended(observations, self._now)


class _SampledProblems(SimulatedEnv):
    """What the single and the vector environment share. Each makes its `_simulator` before it calls `_set_up`."""

    context_width = CONTEXT_WIDTH
    _simulator: _SampledSimulator

    @override
    def _set_up(self, source: Any, size: int, information: Information, truncate: bool) -> Any:
        self.information, self._truncate = information, truncate
        largest = self._simulator.problem
        high = np.append(largest.observation_space(information).high, np.ones(CONTEXT_WIDTH, dtype=np.float32))
        observations = Box(np.zeros_like(high), high, dtype=np.float32)
        # A saved model keeps its space, from which `evaluate` learns what to show it.
        vars(observations).update(information=information, context_of=context_of, context_width=CONTEXT_WIDTH)
        return observations, largest.action_space


class SampledEnv(_SampledProblems, QueueEnv):
    """Each episode is of a new `problem` from `sample_problem`: any of the `split`, or one of its first `problems`.

    Observation: float32 [t, z, h..., context...], where h is by `information`; see `with_forecast`.
    Action: the number of a price. Reward: the period's revenue less its costs.
    Start: empty; `reset(options={"index": i})` picks the problem. End: `terminated` after 48 periods.
    Info and `render_mode`: as for `qdp/Pricing-v0`. Only `limited` problems have a service level.
    """

    def __init__(
        self,
        split: Split = "train",
        problems: int | None = None,
        limited: bool = False,
        information: Information = "remaining",
        render_mode: str | None = None,
    ) -> None:
        self._simulator = _SampledSimulator(1, split, problems, limited, information)
        super().__init__(information=information, render_mode=render_mode)

    @property
    def problem(self) -> Any:  # type: ignore[override]
        """That of the latest episode, or None before the first."""
        return next(iter(self._simulator.problems), None)

    @override
    def _begin(self, seed: int, options: Options) -> Observations:
        return self._simulator.begin([seed], [options])


class SampledVectorEnv(_SampledProblems, QueueVectorEnv):
    """`num_envs` copies of `SampledEnv`, with its arguments. `autoreset_mode` and `max_episode_steps` are as for all.

    Drawing a problem takes time, so the episodes share `problems_at_once`, unless each was given a seed of its own.
    """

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
        num_envs = require_whole("num_envs", num_envs, 1)
        self._simulator = _SampledSimulator(num_envs, split, problems, limited, information)
        super().__init__(
            num_envs,
            information=information,
            render_mode=render_mode,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
        )
        self._at_once = min(num_envs, require_whole("problems_at_once", problems_at_once, 1))

    @property
    def problems(self) -> list[Any]:
        """Those of the latest episodes, in the order of the environments."""
        return self._simulator.problems

    @override
    def _begin(self, seed: int | list[int], options: Options) -> Observations:
        seeds = seed if isinstance(seed, list) else [derive_seed(seed, group) for group in range(self._at_once)]
        return self._begin_each(seeds, [options] * len(seeds))

    @override
    def _begin_each(self, seeds: list[int], options: Sequence[Options]) -> Observations:
        return self._simulator.begin(seeds, options)
