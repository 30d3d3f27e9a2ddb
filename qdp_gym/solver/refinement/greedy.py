"""The improvement step of policy iteration for a count policy, made one period at a time from the last."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.classes import Blocks
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.tabular import TabularProblem

_ROUNDING = 1e-9  # an action must be better by this share in order to replace the present one


class GreedyImprovement:
    """A pure policy whose blocks each take the action of highest total Q, once a sweep has passed all their periods.

    The state in a period depends only on earlier choices. So with true Q-values, and states that are weighted as the
    old policy visits them, a sweep over single periods cannot make the policy worse.
    """

    def __init__(self, problem: TabularProblem, blocks: Blocks, policy: CountPolicy) -> None:
        self._problem = problem
        self._blocks = blocks
        self._choices = blocks.contract(policy._by_experts(problem)).argmax(axis=2)
        self._block_of_state = blocks.count_starts.searchsorted(problem.state_table.experts, side="right") - 1
        self._taken = blocks.taken[problem.state_table.experts]
        self._totals = np.zeros(blocks.shape)

    def choose(self, period: int, states: Ints, weighted_q: Floats) -> Ints:
        """Take in one period of a backward sweep, and return the action of each full state.

        `states` [full state] is what the policy observes of each, such as the count. `weighted_q` [full state, action]
        is its Q-values times its weight.
        """
        blocks = self._blocks
        period_block = blocks.period_block[period]
        count_blocks = self._block_of_state[states]
        totals, choices = self._totals[period_block], self._choices[period_block]
        columns = np.take_along_axis(weighted_q, self._taken[states], axis=1).T
        by_action = [np.bincount(count_blocks, column, len(totals)) for column in columns]
        totals += np.transpose(by_action)
        if period == blocks.period_starts[period_block]:
            present = totals[np.arange(len(totals)), choices]
            np.copyto(choices, totals.argmax(axis=1), where=totals.max(axis=1) > present + _ROUNDING * np.abs(present))
            totals[:] = 0
        return np.asarray(self._taken[states, choices[count_blocks]])

    def policy(self, exploration: float = 0.0) -> CountPolicy:
        """The epsilon-greedy policy, which takes a uniformly random action of the class with this probability."""
        pure = np.eye(len(self._blocks.actions))[self._choices]
        mixed = (1 - exploration) * pure + exploration / pure.shape[2]
        return CountPolicy._of_experts(self._problem, self._blocks.expand(mixed))
