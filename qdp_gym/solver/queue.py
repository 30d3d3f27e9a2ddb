"""A problem as a QPLEX model, on the compiled passes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, lumped, tail_sums
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.problem.loading import ProblemLike, load_problem
from qdp_gym.problem.problem import Problem
from qdp_gym.problem.start import remaining_pmfs
from qdp_gym.results.evaluation import Evaluation, expected_flows, summarise
from qdp_gym.results.service_levels import exceeding
from qdp_gym.solver import qplex_kernels as kernels

NEGLIGIBLE = 1e-30
_NEGLIGIBLE_IN_AN_ESTIMATE = 1e-18
_STEPS_PER_CALL = 2e8  # Ctrl-C is answered between calls


@dataclass(frozen=True, eq=False)
class QueuePass:
    """A forward pass. Its public arrays cover the reported periods; the rest cover every cycle."""

    policy: Floats
    value: float
    objective: float
    count_pmf: Floats  # [t = 0..T, count]
    tail_probabilities: Floats  # [service level, t = 1..T]
    _queue: kernels.Queue
    _unrolled_policy: Floats
    _mass: Floats
    _xi: Floats
    _usage: Floats

    @property
    def mass(self) -> Floats:
        return self.count_pmf[:-1]


class QueueModel:
    """The QPLEX approximation of a problem, with an expert for each count.

    The objective is the value less `penalty * max(P(count > above) - probability, 0) ** exponent`, summed over service
    levels and t = 1..T. Probabilities below `negligible` are dropped. For a repeating cycle, the passes run through
    every cycle under the same policy and report the middle one.
    """

    def __init__(
        self, problem: ProblemLike, *, penalty: float = 0.0, exponent: float = 1.0, negligible: float = NEGLIGIBLE
    ) -> None:
        self.problem = load_problem(problem)
        if not (0 <= penalty < np.inf and 1 <= exponent < np.inf and 1e-40 <= negligible <= 1e-9):
            raise ProblemError("need penalty >= 0, exponent >= 1, and negligible from 1e-40 to 1e-9")
        self._penalty, self._exponent = penalty, exponent
        unrolled = self.problem.unrolled()
        periods, counts, actions = unrolled.policy_shape
        longest = min(unrolled.longest_duration, periods + 1)  # services that outlast the horizon are all alike
        require_memory(8 * periods * counts * (3 * longest + 10 * actions), "QPLEX on this problem")
        self._queue = _kernel_tables(unrolled, longest, negligible)
        self._count_reward = -unrolled.tables.count_cost
        self._exceeding = exceeding(self.problem).astype(np.float64)
        self._limits = self.problem.limits
        self._periods_per_call = max(1, int(_STEPS_PER_CALL / (counts**2 * (longest + self.problem.servers**0.5 * 8))))
        first_pmf = unrolled.tables.duration_pmf[unrolled.tables.duration_row[0]]
        in_service = remaining_pmfs(self.problem.start, self.problem.servers, first_pmf)
        self._first_labels = lumped(in_service.mean(axis=0) if len(in_service) else first_pmf, longest - 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.problem.policy_shape

    @property
    def _caution(self) -> Floats:
        """Higher for an action that brings fewer customers."""
        return np.asarray(-self.problem.tables.flows["admitted"][..., -1].sum(axis=0))

    def forward(self, policy: ArrayLike) -> QueuePass:
        problem, queue, reported = self.problem, self._queue, self.problem.reported_periods
        policy = np.asarray(policy, dtype=np.float64)
        if policy.shape != self.shape or not (
            policy.min() >= 0 and np.abs(policy @ np.ones(self.shape[2]) - 1).max() < 1e-2
        ):
            raise ProblemError(f"expected probabilities of shape {self.shape}, got shape {policy.shape}", "policy")
        unrolled_policy = np.concatenate([policy] * problem.cycles)
        periods, counts, actions = unrolled_policy.shape
        mass, xi = np.zeros((periods + 1, counts)), np.zeros((periods + 1, counts, len(self._first_labels)))
        usage = np.zeros((periods, actions, counts))
        mass[0, problem.start.present], xi[0, problem.start.present] = 1.0, self._first_labels
        scratch = kernels.new_scratch(queue)
        for first, last in self._spans(0, periods):
            kernels.forward(queue, scratch, unrolled_policy, first, last, mass, xi, usage)

        count_pmf, usage = mass[reported.start : reported.stop + 1], usage[reported]
        value = float(np.einsum("tas,tas", usage, queue.reward[queue.demand_row[reported]]))
        value -= float(np.einsum("tz,tz", count_pmf, problem.tables.count_cost))
        tails = np.einsum("ktz,tz->kt", self._exceeding, count_pmf[1:])
        objective = value - self._penalty * float((np.maximum(tails - self._limits, 0) ** self._exponent).sum())
        return QueuePass(policy, value, objective, count_pmf, tails, queue, unrolled_policy, mass, xi, usage)

    def backward(self, forward: QueuePass, greedy: bool = False) -> Floats:
        if getattr(forward, "_queue", None) is not self._queue:
            raise ProblemError("this is a pass of another model; use this one's forward()", "forward")
        excess = np.maximum(forward.tail_probabilities - self._limits, 0)
        tail_prices = self._penalty * self._exponent * excess ** (self._exponent - 1) * (excess > 0)
        return self._priced_backward(forward, tail_prices, greedy)

    def _priced_backward(self, forward: QueuePass, tail_prices: Floats, greedy: bool = False) -> Floats:
        """Q for the value less `tail_prices * tail_probabilities`."""
        count_reward = self._count_reward.copy()
        count_reward[1:] -= np.tile(np.einsum("kt,ktz->tz", tail_prices, self._exceeding), (self.problem.cycles, 1))
        return self._backward(self._queue, forward, count_reward, len(count_reward) - 1, greedy)[0]

    def _label_values(self, forward: QueuePass) -> Floats:
        """sigma[t = 1..T, z, remaining time - 1], of the value."""
        _, sigma = self._backward(
            self._queue, forward, self._count_reward, len(self._count_reward) - 1, keep_sigma=True
        )
        return np.pad(sigma[1:], ((0, 0), (0, 0), (0, self.problem.longest_duration - sigma.shape[2])), mode="edge")

    def _tail_q(self, forward: QueuePass, level: int, index: int) -> Floats:
        """Q for `tail_probabilities[level, index]` as the objective."""
        count_reward, last = np.zeros_like(self._count_reward), self.problem.reported_periods.start + index + 1
        count_reward[last] = self._exceeding[level, index]
        queue = self._queue._replace(reward=np.zeros_like(self._queue.reward))
        return self._backward(queue, forward, count_reward, last, every_cycle=True)[0]

    def _backward(
        self,
        queue: kernels.Queue,
        forward: QueuePass,
        count_reward: Floats,
        end: int,
        greedy: bool = False,
        keep_sigma: bool = False,
        every_cycle: bool = False,
    ) -> tuple[Floats, Floats]:
        reported, policy = self.problem.reported_periods, forward._unrolled_policy
        policy = policy.copy() if greedy else policy
        q, sigma = np.zeros(policy.shape), np.empty((end + 1 if keep_sigma else 2, *forward._xi.shape[1:]))
        sigma[end % len(sigma)] = count_reward[end, :, None]
        scratch = kernels.new_scratch(queue)
        for first, last in reversed(self._spans(0 if every_cycle else reported.start, end)):
            kernels.backward(
                queue, scratch, policy, greedy, first, last, forward._mass, forward._xi, count_reward, sigma, q
            )
        if every_cycle:  # a cell acts in each cycle, where its mass is much the same
            return q.reshape(-1, *self.shape).sum(axis=0), sigma
        return q[reported], sigma[reported.start : reported.stop + 1]

    def _evaluation(self, forward: QueuePass) -> Evaluation:
        flows = expected_flows(self.problem, forward._usage[..., ::-1])
        return summarise(self.problem, "qplex", forward.count_pmf, flows)

    def _spans(self, start: int, end: int) -> list[tuple[int, int]]:
        step = self._periods_per_call
        return [(first, min(first + step, end)) for first in range(start, end, step)]


def estimate(problem: Problem, policy: Floats) -> Evaluation:
    """An optimiser needs the labels of even very unlikely counts; an evaluation can drop whatever is small."""
    model = QueueModel(problem, negligible=_NEGLIGIBLE_IN_AN_ESTIMATE)
    model._queue = model._queue._replace(least_share=_NEGLIGIBLE_IN_AN_ESTIMATE)
    return model._evaluation(model.forward(policy))


def _kernel_tables(problem: Problem, longest: int, negligible: float) -> kernels.Queue:
    tables = problem.tables
    matters = tables.arrival_pmf > negligible
    window = np.stack([matters.argmax(axis=2), matters.shape[2] - matters[..., ::-1].argmax(axis=2)], axis=-1)
    return kernels.Queue(
        servers=problem.servers,
        capacity=problem.capacity,
        negligible=negligible,
        least_share=0.0,
        demand_row=tables.demand_row,
        arrival_pmf=tables.arrival_pmf,
        arrival_tail=tail_sums(tables.arrival_pmf),
        arrival_window=window,
        reward=tables.reward[..., ::-1].copy(),
        duration_row=tables.duration_row,
        duration_pmf=lumped(tables.duration_pmf, longest - 1),
        reciprocals=1 / np.maximum(np.arange(problem.servers + 2), 1),
        stride=max(1, math.isqrt(problem.servers) // 3),
    )
