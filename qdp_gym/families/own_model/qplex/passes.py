"""The forward and backward passes, a period at a time, so that a user's functions can be called between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.own_model.amounts import Amount
from qdp_gym.families.own_model.distribution_reward import DistributionReward
from qdp_gym.families.own_model.qplex import kernels
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.numerics.steady_state import cycle_budget, periodic_steady_state, relative_value_iteration
from qdp_gym.solver.general.base import Flow

_ITERATION_BUDGET = 2e7  # periods times states that finding a steady state may take: some seconds
_TOLERANCE_OF_PMFS = 1e-11
_TOLERANCE_OF_VALUES = 1e-9

_forward = fixed_signature(kernels.forward)
_fill_occupation = fixed_signature(kernels.fill_occupation)
_fill_sigma = fixed_signature(kernels.fill_sigma)
_choose_best = fixed_signature(kernels.choose_best)
_q_by_state = fixed_signature(kernels.q_by_state)
_q_by_expert = fixed_signature(kernels.q_by_expert)


@dataclass(frozen=True, eq=False)
class ModelPasses:
    """The passes over a model's tables. Arguments must already be checked, as kernels have no bounds checks."""

    tables: ModelTables
    experts: Ints  # [state]
    extra: DistributionReward | None
    repeats: bool  # if so, a pass is of one cycle in the periodic steady state

    def forward(self, policy: Floats) -> Flow:
        """Return the value and the distributions of `policy` [period, expert, action]."""
        (reward, mu), settled = self.distributions(policy)
        mass = np.einsum("tzl->tz", mu)
        by_expert = np.zeros(policy.shape[:2])
        np.add.at(by_expert.T, self.experts, mass[:-1].T)
        value = reward + mass[-1] @ self.tables.terminal_reward + self.distribution_reward(policy, mu)
        return Flow(policy, float(value), by_expert, mu, settled=settled)

    def distributions(self, policy: Floats) -> tuple[tuple[float, Floats], bool]:
        """As `run`, from the start or from the steady state; and whether that was reached."""
        if not self.repeats:
            return self.run(policy, self.tables.start), True

        def apply_cycle(first: Floats) -> tuple[Floats, tuple[float, Floats]]:
            reward, mu = self.run(policy, first)
            return mu[-1], (reward, mu)

        return periodic_steady_state(apply_cycle, self.tables.start, _TOLERANCE_OF_PMFS, self._max_cycles)

    def run(self, policy: Floats, first: Floats) -> tuple[float, Floats]:
        """The periods' total reward, and mu[t = 0..T, state, label], from the `first` mu."""
        tables = self.tables
        experts = self.experts
        policy = np.array(policy, dtype=np.float64, order="C")
        mu = np.zeros((len(policy) + 1, *first.shape))
        scratch = kernels.new_scratch(tables)
        mu[0] = first
        reward = 0.0
        for t, theta in enumerate(policy):
            check_time()
            reward += _forward(tables, scratch, experts, theta, t, mu[t], np.zeros(len(experts)), mu[t + 1])
        return reward, mu

    def totals(self, policy: Floats, mu: Floats, amounts: Sequence[Amount]) -> list[float]:
        """Return the expected total of each amount, along the distributions `mu` of a forward pass."""
        if not amounts:
            return []
        scratch = kernels.new_scratch(self.tables)
        occupation = np.empty(self.tables.rows.shape[1:])
        totals = np.zeros(len(amounts))
        for t, theta in enumerate(np.array(policy, dtype=np.float64, order="C")):
            check_time()
            _fill_occupation(self.tables, scratch, self.experts, theta, t, mu[t], occupation)
            totals += [np.vdot(occupation, amount.in_period(t)) for amount in amounts]
        return list(map(float, totals))

    def distribution_reward(self, policy: Floats, mu: Floats) -> float:
        """Return the total reward of the distribution, along the distributions `mu` of a forward pass."""
        if not self.extra:
            return 0.0
        choices = [*(mu[:-1].sum(axis=2)[..., None] * policy[:, self.experts]), None]
        return sum(map(self.extra.mean, range(len(mu)), mu, choices))

    def backward(self, flow: Flow, greedy: bool = False, state_rewards: Floats | None = None) -> tuple[Floats, Floats]:
        """Q[period, expert, action] and sigma[t = 0..T, state, label].

        `state_rewards` [t, state] are added to the objective. If they stop short of T, it is taken to end there.
        In a cycle they must not, and only differences in Q and sigma have meaning.
        """
        state_rewards = np.zeros(flow.distributions.shape[:2]) if state_rewards is None else state_rewards
        if not self.repeats:
            return self._sweep(flow, greedy, state_rewards, self.tables.terminal_reward[:, None])

        def apply_cycle(later: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
            q, sigma = self._sweep(flow, greedy, state_rewards, later[0])
            return sigma[:1], (q, sigma)

        # A greedy pass on another policy's labels need not converge. A forward pass will evaluate its result.
        zeros = np.zeros((1, *self.tables.start.shape))
        return relative_value_iteration(apply_cycle, zeros, _TOLERANCE_OF_VALUES, self._max_cycles, greedy, greedy)[0]

    @property
    def _max_cycles(self) -> int:
        return cycle_budget(_ITERATION_BUDGET, len(self.tables.durations) * len(self.experts))

    def _sweep(self, flow: Flow, greedy: bool, state_rewards: Floats, later: Floats) -> tuple[Floats, Floats]:
        """One backward pass, from the values [state, label] of what comes `later`."""
        tables = self.tables
        experts = self.experts
        mu = np.ascontiguousarray(flow.distributions, np.float64)
        extra = self.extra
        mass = np.einsum("tzl->tz", mu)
        scratch = kernels.new_scratch(tables)
        end = len(state_rewards) - 1
        policy = np.array(flow.policy, dtype=np.float64, order="C")
        q = np.zeros(policy.shape)
        by_state = np.empty((len(experts), policy.shape[2]))
        sigma = np.zeros(mu.shape)
        sigma[end] = state_rewards[end, :, None] + later
        if extra:
            sigma[end] += extra.at(end)(end, mu[end]) + extra.gradient(end, mu[end], np.ones(()))
        for t in reversed(range(end)):
            check_time()
            _q_by_state(tables, scratch, t, mu[t], sigma[t + 1], by_state)
            by_state += state_rewards[t, :, None]
            if extra:
                value = extra.at(t)(t, mu[t])
                by_state += value
            _q_by_expert(scratch, experts, mass[t], by_state, q[t])
            if greedy:
                _choose_best(q[t], policy[t])
            _fill_sigma(tables, scratch, experts, policy[t], t, mu[t], by_state, sigma[t])
            if extra:
                weights = mass[t, :, None] * policy[t, experts] if value.ndim else np.ones(())
                sigma[t] += extra.gradient(t, mu[t], weights)
        return q, sigma
