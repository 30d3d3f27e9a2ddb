"""The protocols by which Monte Carlo, `Simulator` and the environments use a family's dynamics."""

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
# Totals over episodes, under names that the family chooses. Shorter arrays are padded with zeros when they are added.
# A family whose problems can repeat must give "histograms" [t = 0..T, state]. If a state can lie beyond the end of that
# histogram, it must also give the number of times that happened, as "overflowed".
Sums = Mapping[str, NDArray[Any]]

# The rows of an array of money.
REWARD = 0
REVENUE = 1
MONEY = (REWARD, REVENUE)


class Totals(NamedTuple):
    """The totals of some episodes over the measured periods: the horizon, or one cycle after the warm-up."""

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

    keys: Keys  # [episode]: determines all its random numbers; set by the caller before `reset`
    actions: Ints  # [episode], or [episode, control]: set by the caller before `step`, and already checked
    money: Floats  # [MONEY, episode], in the latest period
    flows: NDArray[Any]  # [flow, episode], in the latest period
    flow_names: Sequence[str]
    shown_flows: Sequence[str]  # the leading flows, which an environment reports

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        """Begin episodes, from a user's `start` if there is one.

        If a number of `warm_up` periods is given, the batch keeps totals of the cycle that follows them.
        """

    def observe(self, period: int, episodes: int) -> Observations:
        """Return a new array of observations of the first so many `episodes`, with `period` as their time."""

    def step(self, next_period: int) -> Observations:
        """Play a period under `actions`, and observe every episode. Cycles repeat for as long as it is called."""

    def violations(self) -> Bools:
        """Return a new array [episode, service level] of the violations in the latest period."""

    def totals(self) -> Totals:
        """Return the totals, once the measured cycle has been played."""

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        """Return the bars that a rendering of this episode shows, each as (label, places in use, places)."""


class MaskedBatch(Batch, Protocol):
    """The batch of a problem that `has_action_masks`. Its `step` refuses other actions before it changes anything."""

    def action_masks(self) -> Bools:
        """Return a new array [episode, action] of the actions that are allowed now."""


# Plays whole episodes, given a seed, the episodes' numbers and the periods of warm-up. Keys come from `fill_keys`.
# The measured cycle, and those just before it, should draw the same random numbers however long the warm-up is.
Player = Callable[[np.uint64, range, int], Totals]


class Sampler(Protocol):
    """A family's `simulator` engine, built from a problem. Several threads use it at once."""

    def batch(self, size: int, information: Information) -> Batch:
        """Allocate a batch of `size` episodes whose observations show `information`."""

    def bytes_per_episode(self, information: Information) -> int:
        """Return roughly the memory that one episode of a batch takes, with its observation."""

    def player(self, policy: Policy) -> Player | None:
        """Return a compiled player of this policy, whose totals are those of a batch, or None if there is none."""

    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        """Turn the totals of a simulation into an evaluation, with bounds at this `confidence`."""


def sampler_of(problem: BaseProblem) -> Sampler:
    """Build the problem's `simulator` engine."""
    return cast(Sampler, problem.engines.simulator(problem))
