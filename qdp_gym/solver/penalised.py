"""A problem's QPLEX model with the paper's penalty on its service levels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import as_tabular, masks_by_expert
from qdp_gym.solver.model import ProblemPass, model_of

NEGLIGIBLE = 1e-30  # by default, QPLEX drops smaller probabilities


@dataclass(frozen=True, eq=False)
class QueuePass:
    """A forward pass of a `QueueModel`.

    Attributes:
        policy: The probabilities [period, expert, action].
        value: The expected total reward.
        objective: The value less the penalty.
        mass: The probability of each [period, expert].
        count_pmf: The distribution of the count, [t = 0..T, count].
        tail_probabilities: The probability that each service level bounds, [service level, t = 1..T].
        settled: False if a repeating cycle did not converge to its periodic steady state.
    """

    policy: Floats
    value: float
    objective: float
    mass: Floats
    count_pmf: Floats
    tail_probabilities: Floats
    settled: bool
    _owner: "QueueModel"
    _pass: ProblemPass


class QueueModel:
    """The QPLEX approximation of a problem, as a `Model`. At a station there is an expert for each count.

    The objective is the value less `penalty * max(P(count > above) - probability, 0) ** exponent`, summed over service
    levels and t = 1..T. For a repeating cycle, it is that of one cycle in the periodic steady state.

    Args:
        problem: A problem, or its name or file.
        penalty: The weight of the service levels in the objective, from 0.
        exponent: The power to which each violation is raised, from 1.
        negligible: Smaller probabilities are dropped. It is from 1e-40 to 1e-9.

    Attributes:
        problem: The problem.

    Raises:
        ProblemError: An argument is out of range, or the problem has no QPLEX model.
        TooLargeError: The passes do not fit in memory.
    """

    def __init__(
        self, problem: ProblemLike, *, penalty: float = 0.0, exponent: float = 1.0, negligible: float = NEGLIGIBLE
    ) -> None:
        self.problem = as_tabular(as_problem(problem))
        if not (0 <= penalty < np.inf and 1 <= exponent < np.inf and 1e-40 <= negligible <= 1e-9):
            raise ProblemError("need penalty >= 0, exponent >= 1, and negligible from 1e-40 to 1e-9")
        self._penalty = penalty
        self._exponent = exponent
        self._limits = self.problem.limits
        self._model = model_of(self.problem, negligible)
        self._shape = self._model.shape

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (periods, experts, actions) of a policy."""
        return self._shape

    def forward(self, policy: ArrayLike) -> QueuePass:
        """Follow a policy forward in time.

        Args:
            policy: Probabilities [period, expert, action].

        Returns:
            The pass, with its `value`, `objective`, `mass`, `count_pmf` and `tail_probabilities`. Its `settled` says
            whether a repeating cycle converged.

        Raises:
            ProblemError: `policy` does not hold probabilities of the model's shape.
        """
        policy = np.asarray(policy, dtype=np.float64)
        if policy.shape != self.shape or not _holds_probabilities(policy):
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
        """Compute the Q-values of the objective along a forward pass.

        Args:
            forward: A result of this model's `forward`.
            greedy: Whether each period's experts switch to their best action before the period before is computed.

        Returns:
            Q [period, expert, action].

        Raises:
            ProblemError: `forward` is a pass of another model.
        """
        if not isinstance(forward, QueuePass) or forward._owner is not self:
            raise ProblemError("this is a pass of another model; use this one's forward()", "forward")
        if not (self._penalty and self._limits.size):
            return self._model.backward(forward._pass, greedy)
        excess = self._excess(forward.tail_probabilities).ravel()
        prices = np.zeros(len(forward._pass.measures))
        prices[: len(excess)] = self._penalty * self._exponent * excess ** (self._exponent - 1) * (excess > 0)
        return self._model.backward(forward._pass, greedy, prices)

    def _expert_masks(self) -> Bools | None:
        """As in `MaskedModel`."""
        return masks_by_expert(self.problem)

    def _excess(self, tails: Floats) -> Floats:
        return np.asarray(np.maximum(tails - self._limits, 0))


def _holds_probabilities(policy: Floats) -> bool:
    actions = policy.shape[2]
    sums = policy.reshape(-1, actions) @ np.ones(actions)  # much faster than a sum over a short axis
    return bool(policy.min() >= 0 and np.abs(sums - 1).max() < 1e-2)
