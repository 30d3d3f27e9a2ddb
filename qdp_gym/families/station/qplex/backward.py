"""The backward pass of one policy at several levels of demand, over a horizon or in a periodic steady state.

Each level has its own sigma, the derivative of the objective in the joint pmf of count and label. Q is the levels' mean
given the count, so that mass * Q is the gradient of the sum over levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.qplex.kernels.backward import new_backward_scratch
from qdp_gym.families.station.qplex.passes import Rewards, StationPasses, Trajectory, as_kernel_array
from qdp_gym.numerics.steady_state import relative_value_iteration

_UNREACHED_MASS = (
    1e-200  # added to every mass, so that a count that no level reaches weights them by their probabilities
)
_ROUGH_TOLERANCE = 1e-4  # of the steady state, where `truncated_q` cannot truncate
_TRUNCATION = 2e-2  # a truncated pass stops once sigma varies by less than this share of its largest variation
_PERIODS_PER_CHECK = 8  # between tests of that
_MAX_TRUNCATED_CYCLES = 2  # the earlier cycles that a truncated pass may go back through


class DemandLevel(NamedTuple):
    """One level of demand, with the trajectory of a policy at that level."""

    probability: float
    passes: StationPasses
    trajectory: Trajectory


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The trajectory of one policy at each level of demand."""

    levels: Sequence[DemandLevel]
    policy: Floats

    @cached_property
    def average_states(self) -> list[Floats]:
        """For each level, the joint pmf [count, label], averaged over time."""
        return [
            np.einsum("tz,tzl->zl", trajectory.mass, trajectory.xi) / len(trajectory.mass)
            for *_, trajectory in self.levels
        ]

    @cached_property
    def shares(self) -> Floats:
        """P(level | count): [level, period, count]."""
        masses = np.array([level.probability * (level.trajectory.mass[:-1] + _UNREACHED_MASS) for level in self.levels])
        return np.asarray(masses / masses.sum(axis=0))


class BackwardPass:
    """Backward passes along given trajectories. It holds scratch space, so only one thread may use it.

    An objective is given as one `Rewards` for each level.
    """

    def __init__(self, trajectories: Trajectories) -> None:
        self.levels = trajectories.levels
        self.policy = trajectories.policy
        self._trajectories = trajectories
        self._scratch = new_backward_scratch(self.levels[0].passes.queue)

    def q(self, rewards: Sequence[Rewards], greedy: bool = False, tolerance: float = 0.0) -> Floats:
        """Return Q[period, count, action]."""
        return self._mixed(self._solve(rewards, greedy, 2, tolerance)[0])

    def sigma(self, rewards: Sequence[Rewards], greedy: bool) -> Floats:
        """Return sigma[t = 0..T, count, label], weighted by the levels' probabilities. In a cycle, up to a constant."""
        _, sigmas = self._solve(rewards, greedy, len(self.policy) + 1, 0.0)
        return np.asarray(np.tensordot([level.probability for level in self.levels], sigmas, 1))

    def truncated_q(self, rewards: Sequence[Rewards], period: int) -> Floats:
        """Return Q, up to a constant in each period, for rewards that depend only on one `period` and its next count.

        The pass is truncated: Q is taken to be 0 in periods so early that the state says almost nothing about them.
        """
        qs = np.zeros((len(self.levels), *self.policy.shape))
        for index, (own, q) in enumerate(zip(rewards, qs, strict=True)):
            if not self._add_truncated_q(index, own, period, q):
                return self.q(rewards, tolerance=_ROUGH_TOLERANCE)
        return self._mixed(qs)

    def _solve(self, rewards: Sequence[Rewards], greedy: bool, kept: int, tolerance: float) -> tuple[Floats, Floats]:
        """Return each level's Q, and the last `kept` of its sigmas. A repeating problem is iterated to convergence."""
        periods = len(self.policy)
        _, passes, trajectory = self.levels[0]
        qs = np.empty((len(self.levels), *self.policy.shape))
        sigmas = np.empty((len(self.levels), kept, *trajectory.xi.shape[1:]))

        def apply_cycle(later: Floats) -> tuple[Floats, None]:
            for sigma, own, values in zip(sigmas, rewards, later, strict=True):
                sigma[periods % kept] = values + own.of_count[-1, :, None]
            if greedy and len(self.levels) > 1:
                self._sweep_together(rewards, sigmas, qs)
            else:
                self._step(self.policy, rewards, range(periods), sigmas, qs, greedy)
            return sigmas[:, 0], None

        zeros = np.zeros_like(sigmas[:, 0])
        if not passes.repeats:
            apply_cycle(zeros)
        else:
            # A greedy pass on another policy's labels need not converge. A forward pass will evaluate its result.
            tolerance = max(tolerance, passes.tolerance_of_values)
            relative_value_iteration(apply_cycle, zeros, tolerance, passes.max_cycles, greedy, accept_stall=greedy)
        return qs, sigmas

    def _step(
        self, policy: Floats, rewards: Sequence[Rewards], span: range, sigmas: Floats, qs: Floats, greedy: bool = False
    ) -> None:
        for (_, passes, trajectory), own, sigma, q in zip(self.levels, rewards, sigmas, qs, strict=True):
            passes.backward(self._scratch, trajectory, policy, own, span, sigma, q, greedy)

    def _sweep_together(self, rewards: Sequence[Rewards], sigmas: Floats, qs: Floats) -> None:
        """Make a greedy pass. No policy observes the level, so all levels take the action that is best on average."""
        policy = self.policy.copy()
        pure = np.eye(self.policy.shape[2])
        view = as_kernel_array(policy)
        for period in reversed(range(len(policy))):
            self._step(view, rewards, range(period, period + 1), sigmas, qs)
            best = pure[np.einsum("kz,kza->za", self._trajectories.shares[:, period], qs[:, period]).argmax(axis=1)]
            if (best != policy[period]).any():
                policy[period] = best
                self._step(view, rewards, range(period, period + 1), sigmas, qs)

    def _add_truncated_q(self, index: int, rewards: Rewards, period: int, q: Floats) -> bool:
        """Fill one level's truncated Q. Return False if the effect of the state lasts for too many cycles."""
        _, passes, trajectory = self.levels[index]
        sigma = np.empty((2, *trajectory.xi.shape[1:]))
        periods = len(q)
        sigma[(period + 1) % 2] = rewards.of_count[period + 1, :, None]
        span = range(period, period + 1)
        found = q
        largest_variation = 0.0
        for cycle in range(_MAX_TRUNCATED_CYCLES + 1):
            while span:
                passes.backward(self._scratch, trajectory, self.policy, rewards, span, sigma, found)
                if cycle:
                    q[span.start : span.stop] += found[span.start : span.stop]
                variation = self._variation(index, span.start, sigma[span.start % 2])
                largest_variation = max(largest_variation, variation)
                if variation < _TRUNCATION * largest_variation:
                    return True
                span = range(max(span.start - _PERIODS_PER_CHECK, 0), span.start)
            if not passes.repeats:
                return True
            sigma[periods % 2] = sigma[0]
            span = range(max(periods - _PERIODS_PER_CHECK, 0), periods)
            found = np.empty_like(q)
            rewards = rewards.zeroed()
        return False

    def _variation(self, index: int, t: int, sigma: Floats) -> float:
        """Return sigma's mean absolute deviation, over the states of time t and those of the average period."""
        trajectory = self.levels[index].trajectory
        weights = (trajectory.mass[t, :, None] * trajectory.xi[t] + self._trajectories.average_states[index]) / 2
        return float(np.vdot(weights, np.abs(sigma - np.vdot(weights, sigma))))

    def _mixed(self, qs: Floats) -> Floats:
        return np.asarray(qs[0] if len(qs) == 1 else np.einsum("ktz,ktza->tza", self._trajectories.shares, qs))
