"""What the two general models share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.count import one_hot
from qdp_gym.solver.general.derivatives import DistributionFunction


@dataclass(frozen=True, eq=False)
class Flow:
    """A forward pass, with the distribution of the state at each t = 0..T."""

    policy: Floats
    objective: float
    mass: Floats
    distributions: Floats


class GeneralModel(ABC):
    shape: tuple[int, int, int]

    @abstractmethod
    def forward(self, policy: ArrayLike) -> Flow: ...

    @abstractmethod
    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        """The user's functions of the distribution at time t = 0..T."""

    def check_derivatives(self, policy: ArrayLike | None = None, *, tolerance: float = 1e-4) -> None:
        """Raise a `ProblemError` naming the period and state at which a supplied derivative is not the numerical one.

        They are compared along the path of `policy` (by default the uniform one), to a relative `tolerance`.
        """
        if not (isinstance(tolerance, float) and 0 < tolerance < 1):
            raise ProblemError(f"must be between 0 and 1, got {tolerance!r}", "tolerance")
        flow = self.forward(np.full(self.shape, 1 / self.shape[2]) if policy is None else policy)
        for t, mu in enumerate(flow.distributions):
            for function in self._functions(t):
                function.check(t, mu, tolerance)


def best_actions(q: Floats) -> Floats:
    """The pure policy [expert, action] that is greedy for Q [expert, action]."""
    return one_hot(q.argmax(axis=1), q.shape[1])
