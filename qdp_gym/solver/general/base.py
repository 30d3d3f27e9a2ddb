"""The base classes of the models that users write."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.count import one_hot
from qdp_gym.solver.general.derivatives import DistributionFunction


@dataclass(frozen=True, eq=False)
class Flow:
    """A forward pass, with the flow of the state's `distributions` at each t = 0..T. See `ForwardPass`."""

    policy: Floats
    objective: float
    mass: Floats
    distributions: Floats
    settled: bool = field(default=True, kw_only=True)  # False if a cycle did not reach its periodic steady state


class GeneralModel(ABC):
    """A `Model` that is built from a user's functions of the state's distribution, and can check their derivatives."""

    shape: tuple[int, int, int]

    @abstractmethod
    def forward(self, policy: ArrayLike) -> Flow:
        """Follow `policy` [period, expert, action] forward in time."""

    @abstractmethod
    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        """The user's functions of the distribution at time t = 0..T."""

    def check_derivatives(self, policy: ArrayLike | None = None, *, tolerance: float = 1e-4) -> None:
        """Compare the derivatives that were supplied with numerical ones.

        Args:
            policy: They are compared at the distributions that this policy [period, expert, action] leads to. By
                default it is the uniform policy.
            tolerance: The relative error that is allowed.

        Raises:
            ProblemError: A derivative is wrong. The message names the period and the state.
        """
        if not (isinstance(tolerance, float) and 0 < tolerance < 1):
            raise ProblemError(f"must be between 0 and 1, got {tolerance!r}", "tolerance")
        flow = self.forward(np.full(self.shape, 1 / self.shape[2]) if policy is None else policy)
        for t, mu in enumerate(flow.distributions):
            for function in self._functions(t):
                function.check(t, mu, tolerance)


class ExplicitKernelModel(GeneralModel):
    """A model that can give its whole transition kernel, as the exact Fisher information needs."""

    _experts: Ints  # of each state

    @abstractmethod
    def _transitions(self, t: int, mu: Floats) -> Floats:
        """The kernel [state, action, next state] in period t, when the state has the distribution mu."""

    @abstractmethod
    def _transition_slopes(self, t: int, mu: Floats) -> Iterator[Floats]:
        """Its centred derivative in each entry of mu in turn."""


def best_actions(q: Floats) -> Floats:
    """The pure policy [expert, action] that is greedy for Q [expert, action]."""
    return one_hot(q.argmax(axis=1), q.shape[1])
