"""The choices of a backward sweep over a count policy."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.classes import Blocks
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.tabular import TabularProblem

_ROUNDING = 1e-9


class Greedy:
    """Each block takes the action with the best total Q, once the sweep has been through all its periods.

    Who is present in a period depends only on earlier choices. So with true Q-values, and states that are weighted as
    the old policy meets them, a sweep over single periods cannot make the policy worse.
    """

    def __init__(self, problem: TabularProblem, blocks: Blocks, policy: CountPolicy) -> None:
        self._problem, self._blocks = problem, blocks
        self._choices = blocks.contract(policy._by_experts(problem)).argmax(axis=2)
        self._block_of = blocks.count_starts.searchsorted(problem.state_table.experts, side="right") - 1
        self._totals = np.zeros(blocks.shape)

    def choose(self, period: int, states: Ints, weighted_q: Floats) -> Ints:
        """The action of each full state, from its z in `states` and its weight times its Q [full state, action]."""
        blocks, own = self._blocks, self._block_of[states]
        totals, choices = (table[blocks.period_block[period]] for table in (self._totals, self._choices))
        totals += np.transpose([np.bincount(own, weighted_q[:, action], len(totals)) for action in blocks.actions])
        if period == blocks.period_starts[blocks.period_block[period]]:
            present = totals[np.arange(len(totals)), choices]
            np.copyto(choices, totals.argmax(axis=1), where=totals.max(axis=1) > present + _ROUNDING * np.abs(present))
            totals[:] = 0
        return np.asarray(blocks.actions[choices[own]])

    def policy(self, exploration: float = 0.0) -> CountPolicy:
        """With a chance of `exploration`, it takes any action of the class."""
        pure = np.eye(len(self._blocks.actions))[self._choices]
        mixed = (1 - exploration) * pure + exploration / pure.shape[2]
        return CountPolicy._of_experts(self._problem, self._blocks.expand(mixed))
