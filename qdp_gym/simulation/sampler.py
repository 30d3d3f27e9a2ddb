"""The seam between a family's dynamics and everything that simulates: Monte Carlo, `Simulator` and the envs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import Keys

Observations = NDArray[np.float32]
# Totals over episodes, by the family's own names; shorter arrays are padded to add. A family whose problems can repeat
# has "histograms" [t = 0..T, state] and, if states can pass their end, the number of times that they "overflowed".
Sums = Mapping[str, NDArray[Any]]

MONEY = REWARD, REVENUE = range(2)


class Totals(NamedTuple):
    """What some episodes did in the turn that is measured."""

    money: Floats  # [MONEY, episode]
    sums: Sums


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """One policy's totals over a whole simulation. `value` and `revenue` are means."""

    episodes: int
    value: float
    standard_error: float
    revenue: float
    sums: Sums


class Batch(Protocol):
    """Episodes that are stepped together from Python. Its arrays are filled in place, and never replaced."""

    keys: Keys  # [episode]: all of its randomness; set by the caller before `reset`
    actions: Ints  # [episode], or [episode, control]: set by the caller before `step`, and already checked
    money: Floats  # [MONEY, episode], in the latest period
    flows: NDArray[Any]  # [flow, episode], in the latest period
    flow_names: Sequence[str]
    shown_flows: Sequence[str]  # the first of them, which an env reports

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        """Begin episodes, from a user's `start` if there is one. With `warm_up` periods, total the turn after them."""

    def observe(self, period: int, episodes: int) -> Observations:
        """New rows for the first so many episodes, which give the time as `period`."""

    def step(self, next_period: int) -> Observations:
        """Play a period under `actions`, and observe every episode. Turns go on for as long as it is called."""

    def violations(self) -> Bools:
        """A new array [episode, service level], for the latest period."""

    def totals(self) -> Totals:
        """Once the measured turn has been played."""

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        """What to draw: (label, used, places)."""


# From a seed, the numbers of some episodes and the periods of warm-up. Episode i's key is that of `fill_keys`.
# The measured turn, and those just before it, should draw the same numbers however long the warm-up is.
Player = Callable[[np.uint64, range, int], Totals]


class Sampler(Protocol):
    """A family's `simulator` engine, built from a problem. Several threads use it at once."""

    def batch(self, size: int, information: Information) -> Batch: ...

    def bytes_per_episode(self, information: Information) -> int:
        """Of a batch and its observations."""

    def player(self, policy: Policy) -> Player | None:
        """A compiled way to play this policy, with the totals that a batch would give; None if there is none."""

    def evaluation(self, sample: Sample, confidence: float) -> Evaluation: ...


def sampler_of(problem: BaseProblem) -> Sampler:
    return cast(Sampler, problem.engines.simulator(problem))
