"""The protocols by which the exact chain uses a family's dynamics.

A *full state* is (z, h). Here z is the count, a model's own state, or where a network's customers are, and h is the
histogram of the remaining or elapsed times of the customers in service. With several controls, the chain's *actions*
are the rows of `joint_actions`.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation


def joint_actions(problem: BaseProblem) -> Ints:
    """[action, control]: every combination of positions in the menus, with the last control's changing fastest."""
    return np.array(list(itertools.product(*(range(len(menu)) for menu in problem.menus.values()))), dtype=np.int64)


def action_count(problem: BaseProblem) -> int:
    """The number of `joint_actions`."""
    return math.prod(len(menu) for menu in problem.menus.values())


class Period(Protocol):
    """The transition over one period, on full states in order of z.

    States that have the same transition probabilities and rewards may share a *position*, which is their row in the
    arrays of `expect` and `advance`. Periods count from the start, so in a repeating problem they go on past the
    horizon.
    """

    counts: Ints  # [state]: its z
    positions: Ints  # [state]
    position_count: int
    start: Floats  # [state]

    def histograms(self) -> Iterator[Ints]:
        """Yield the h of every state, in chunks [state, entry]."""

    def expect(self, period: int, values: Floats) -> Floats:
        """The period's reward plus the mean of `values` over the next state: [position, action]."""

    def advance(self, period: int, mass: Floats) -> tuple[Floats, Any]:
        """Return the pmf of the next state and the period's flows, from a joint pmf [position, action].

        The flows are a sequence of expected totals, such as revenue and admissions. `mass` may be overwritten.
        """


class Replay(NamedTuple):
    """The evaluated periods at one level of demand, for an engine that needs their pmfs as well as their flows."""

    probability: float
    period: Period
    first: int  # the number of the first evaluated period
    converged: bool
    pmfs: Callable[[], Iterator[Floats]]  # recomputes the pmf of the state, for t = 0..T


class Dynamics(Protocol):
    """A family's `exact_chain` engine, built from (problem, information, exactly) without allocating anything large.

    Unless `exactly` is true, its states may hold less information than was asked for, where they are still Markov.
    """

    information: Information  # what a state holds

    @property
    def size(self) -> int:
        """The number of states."""

    @property
    def memory(self) -> int:
        """The bytes that `build` and one period need."""

    @property
    def building_work(self) -> int:
        """The time that `build` takes, in units of one state over one period, where that is more than slight."""
        return 0

    @property
    def state_costs(self) -> Floats:
        """[t = 0..T, z]: the costs that the rewards of `expect` leave out. Row T is the terminal cost."""

    def build(self) -> Period:
        """Allocate the tables of the transition."""

    def evaluation(self, count_pmf: Floats, period_flows: Floats, replays: Sequence[Replay]) -> Evaluation:
        """Build an evaluation from pmfs [t = 0..T, z] and flows [period, flow], weighted over the levels of demand."""

    def policy(self, actions: NDArray[Any]) -> StoredPolicy:
        """The policy that takes `actions` [period, state]."""

    def actions(self, policy: Policy) -> NDArray[Any] | None:
        """The inverse of `policy`; None for a policy of another kind."""

    # The defaults below are for a table of states, in which a policy sees z itself.

    @property
    def summaries(self) -> NDArray[Any]:
        """[z, entry]: what an observation shows between the period and the histograms."""
        return np.arange(self.state_costs.shape[1])[:, None]

    @property
    def observed_as(self) -> Ints | None:
        """[state]: a number from 0 that states with the same observation share. None if no two do."""
        return None

    def rows_in(self, policy: Policy) -> Ints:
        """[state]: its row in the table of a policy that `policy` gave."""
        return np.arange(self.size)

    def probabilities(self, policy: Policy) -> Callable[[int], Floats] | None:
        """A function from the period to a table's probabilities [z, action]; None for a policy of another kind."""
        return policy.probabilities.__getitem__ if isinstance(policy, CountPolicy) else None
