"""A problem's QPLEX model with the paper's penalty on its service levels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.solver.model import ProblemPass, model_of

NEGLIGIBLE = 1e-30


@dataclass(frozen=True, eq=False)
class QueuePass:
    policy: Floats
    value: float
    objective: float
    mass: Floats
    count_pmf: Floats  # [t = 0..T, count]
    tail_probabilities: Floats  # [service level, t = 1..T]
    settled: bool  # false if a repeating cycle did not reach its long run
    _owner: "QueueModel"
    _pass: ProblemPass


class QueueModel:
    """The QPLEX approximation of `problem`, as a `Model`. At a station there is an expert for each count.

    The objective is the value less `penalty * max(P(count > above) - probability, 0) ** exponent`, summed over service
    levels and t = 1..T. Probabilities below `negligible` are dropped. For a repeating cycle, it is that of one turn in
    the long run. Raises `TooLargeError` if the passes do not fit in memory.
    """

    def __init__(
        self, problem: ProblemLike, *, penalty: float = 0.0, exponent: float = 1.0, negligible: float = NEGLIGIBLE
    ) -> None:
        self.problem = as_tabular(as_problem(problem))
        if not (0 <= penalty < np.inf and 1 <= exponent < np.inf and 1e-40 <= negligible <= 1e-9):
            raise ProblemError("need penalty >= 0, exponent >= 1, and negligible from 1e-40 to 1e-9")
        self._penalty, self._exponent, self._limits = penalty, exponent, self.problem.limits
        self._model = model_of(self.problem, negligible)
        self._shape = self._model.shape

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, experts, actions)."""
        return self._shape

    def forward(self, policy: ArrayLike) -> QueuePass:
        """Where `policy` [period, expert, action] leads. Raises `ProblemError` unless it holds probabilities."""
        policy = np.asarray(policy, dtype=np.float64)
        if policy.shape != self.shape or not (
            policy.min() >= 0 and np.abs(policy.reshape(-1, self.shape[2]) @ np.ones(self.shape[2]) - 1).max() < 1e-2
        ):
            raise ProblemError(f"expected probabilities of shape {self.shape}, got shape {policy.shape}", "policy")
        inner = self._model.forward(policy)
        tails = inner.measures[: self._limits.size].reshape(self._limits.shape)
        objective = inner.objective
        if self._penalty and tails.size:
            objective -= self._penalty * float((self._excess(tails) ** self._exponent).sum())
        return QueuePass(
            policy, inner.objective, objective, inner.mass, inner.count_pmf, tails, inner.settled, self, inner
        )

    def backward(self, forward: QueuePass, greedy: bool = False) -> Floats:
        """Q[period, expert, action] along one of this model's `forward` passes; see `Model` for `greedy`."""
        if not isinstance(forward, QueuePass) or forward._owner is not self:
            raise ProblemError("this is a pass of another model; use this one's forward()", "forward")
        if not (self._penalty and self._limits.size):
            return self._model.backward(forward._pass, greedy)
        excess, prices = self._excess(forward.tail_probabilities).ravel(), np.zeros(len(forward._pass.measures))
        prices[: len(excess)] = self._penalty * self._exponent * excess ** (self._exponent - 1) * (excess > 0)
        return self._model.backward(forward._pass, greedy, prices)

    def _excess(self, tails: Floats) -> Floats:
        return np.asarray(np.maximum(tails - self._limits, 0))
