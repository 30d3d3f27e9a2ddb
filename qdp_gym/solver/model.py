"""All that the optimisers know of a model.

A policy is an array theta[t, e, a]: the chance that expert e takes action a in period t. Each state belongs to one
expert; in a queue, the expert is the count. The gradient of the objective in theta[t, e, a] is mass[t, e] * Q[t, e, a].
"""

from typing import Any, Protocol

from qdp_gym._support.arrays import Floats


class ForwardPass(Protocol):
    """Where a policy leads. A model may keep in it whatever its backward pass needs."""

    @property
    def policy(self) -> Floats:
        """[period, expert, action]."""

    @property
    def objective(self) -> float:
        """The expected total reward."""

    @property
    def mass(self) -> Floats:
        """The probability of each [period, expert], for t = 0..T-1. It is exactly 0 for one that is not reached."""


class Model(Protocol):
    """What `maximise` needs. `QueueModel`, `QplexModel` and `NonlinearMDP` are such models."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, experts, actions)."""

    def forward(self, policy: Floats) -> ForwardPass: ...

    def backward(self, forward: Any, greedy: bool = False) -> Floats:
        """Q[period, expert, action] along one of this model's forward passes, finite for unreached experts too.

        If `greedy`, each period's experts switch to their best action before the period before is computed.
        """
        ...
