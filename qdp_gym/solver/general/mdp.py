"""Nonlinear Markov decision problems (Section 2 of the paper).

The kernel p[s, a, s'] and the reward r[s, a] depend on the period and on mu, the distribution of the state. With
pi[s, a] the policy, the forward scheme is mu' = sum(mu pi p), and the backward scheme of Theorem 1 is

    Q = r + p sigma',    sigma[k] = sum_a pi[k, a] Q[k, a] + sum(mu pi dQ / dmu[k]).

A prime marks the next period. The adjoint sigma[k] is the marginal value of probability at state k: its own rewards,
and its effect through mu on those of every other state.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Floats, as_floats, normalised
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.solver.general.base import ExplicitKernelModel, Flow, best_actions
from qdp_gym.solver.general.checks import checked_experts, checked_pmfs, checked_policy, require_functions
from qdp_gym.solver.general.derivatives import DistributionFunction, OfDistribution


class NonlinearMDP(ExplicitKernelModel):
    """A finite-horizon decision problem whose kernel and rewards depend on the distribution `mu` of the state.

    This is the model of the paper's Section 2. Each derivative takes the same arguments as its function, and adds a
    last axis for the entry of `mu`. Give the ordinary partial derivatives; a constant added along that axis makes no
    difference. `check_derivatives` tests them.

    A derivative that is left out is found by one-sided finite differences, which call the function only on pmfs. That
    takes nine calls a period for each entry of `mu`, or one where the function does not change.

    Args:
        horizon: The number of periods.
        actions: The number of actions.
        start: The pmf of the first state, [state].
        kernel: A function of (t, mu) that gives the transition probabilities [state, action, next state]. Every row
            must be a pmf to within 1e-9, even for a state that has no probability.
        reward: A function of (t, mu) that gives the rewards [state, action].
        terminal_reward: A function of mu that gives the final rewards [state]. By default they are 0.
        experts: The number of each state's expert, from 0, as an array [state]. States with the same expert share one
            action distribution. By default each state has its own.
        kernel_derivative: The derivative of `kernel`.
        reward_derivative: The derivative of `reward`.
        terminal_reward_derivative: The derivative of `terminal_reward`.

    Attributes:
        shape: The shape (periods, experts, actions) of a policy.

    Raises:
        ProblemError: An argument is invalid.
        TooLargeError: The passes would not fit in memory.
    """

    def __init__(
        self,
        *,
        horizon: int,
        actions: int,
        start: ArrayLike,
        kernel: OfDistribution,
        reward: OfDistribution,
        terminal_reward: Callable[[Floats], ArrayLike] | None = None,
        experts: ArrayLike | None = None,
        kernel_derivative: OfDistribution | None = None,
        reward_derivative: OfDistribution | None = None,
        terminal_reward_derivative: Callable[[Floats], ArrayLike] | None = None,
    ) -> None:
        horizon, actions = require_whole("horizon", horizon, 1), require_whole("actions", actions, 1)
        start = as_floats(start, "start")
        if start.ndim != 1:
            raise ProblemError(f"expected a pmf over the states, got shape {start.shape}", "start")
        self._start = normalised(start, "start")
        states = len(start)
        require_memory(
            8 * states * actions * (8 * horizon + states * (8 if kernel_derivative is None else 3 * states)),
            f"a nonlinear MDP of {horizon:,} periods, {states:,} states and {actions:,} actions",
        )
        self._experts = checked_experts(np.arange(states) if experts is None else experts, states)
        self.shape = horizon, int(self._experts.max()) + 1, actions

        if terminal_reward is None and terminal_reward_derivative is not None:
            raise ProblemError("is missing, but its derivative is given", "terminal_reward")
        by_state = {"state": states}
        by_action = by_state | {"action": actions}
        by_transition = by_action | {"next state": states}
        self._kernel = DistributionFunction("kernel", kernel, kernel_derivative, [by_transition], by_state)
        self._reward = DistributionFunction("reward", reward, reward_derivative, [by_action], by_state)
        self._terminal = DistributionFunction(
            "terminal_reward",
            _ignoring_time("terminal_reward", terminal_reward) or (lambda t, mu: np.zeros(states)),
            _ignoring_time("terminal_reward_derivative", terminal_reward_derivative),
            [by_state],
            by_state,
        )

    def forward(self, policy: ArrayLike) -> Flow:
        """Follow a policy forward in time.

        Args:
            policy: Probabilities [period, expert, action].

        Returns:
            The pass, with its `policy`, its `objective`, its `mass` [period, expert] and its `distributions`
            [t = 0..T, state].

        Raises:
            ProblemError: The policy, or what a function returns, is invalid. The message names the period and state.
        """
        policy = checked_policy(policy, self.shape)
        path = [self._start]
        objective = 0.0
        for t, theta in enumerate(policy):
            mu = path[-1]
            choices = mu[:, None] * theta[self._experts]
            path.append(np.tensordot(choices, self._transitions(t, mu), 2))
            objective += np.vdot(choices, self._reward(t, mu))
        objective += np.vdot(path[-1], self._terminal(len(policy), path[-1]))
        mass = np.array([np.bincount(self._experts, mu) for mu in path[:-1]], dtype=np.float64)
        return Flow(policy, float(objective), mass, np.array(path))

    def backward(self, forward: Flow, greedy: bool = False) -> Floats:
        """Compute the Q-values along a forward pass.

        Args:
            forward: A result of this model's `forward`.
            greedy: Whether each period's experts switch to their best action before the period before is computed.

        Returns:
            Q [period, expert, action]. It is the mean over an expert's states, weighted by their probabilities, or
            equally if the expert is not reached.
        """
        horizon, experts = self.shape[0], self._experts
        mu = forward.distributions[horizon]
        sigma = self._terminal(horizon, mu) + self._terminal.gradient(horizon, mu, mu)
        q = np.zeros(self.shape)
        for t in reversed(range(horizon)):
            mu = forward.distributions[t]
            by_state = self._reward(t, mu) + self._transitions(t, mu) @ sigma
            weights = np.where(forward.mass[t, experts] > 0, mu, 1.0)
            np.add.at(q[t], experts, (weights / np.bincount(experts, weights)[experts])[:, None] * by_state)
            pi = (best_actions(q[t]) if greedy else forward.policy[t])[experts]
            choices = mu[:, None] * pi
            # A kernel's rows keep their sum, so a constant in sigma would only add rounding error.
            through_kernel = self._kernel.gradient(t, mu, choices[..., None] * (sigma - sigma.mean()))
            sigma = (pi * by_state).sum(axis=1) + self._reward.gradient(t, mu, choices) + through_kernel
        return q

    @override
    def _transitions(self, t: int, mu: Floats) -> Floats:
        return checked_pmfs(self._kernel(t, mu), self._kernel.layouts[0], "kernel", f"period {t}")

    @override
    def _transition_slopes(self, t: int, mu: Floats) -> Iterator[Floats]:
        return self._kernel.slopes(t, mu)

    @override
    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        return (self._kernel, self._reward) if t < self.shape[0] else (self._terminal,)


def _ignoring_time(name: str, function: Callable[[Floats], ArrayLike] | None) -> OfDistribution | None:
    if function is None:
        return None
    require_functions(**{name: function})
    return lambda t, mu: function(mu)
