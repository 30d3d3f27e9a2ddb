"""What every method returns."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from qdp_gym._support.arrays import Floats
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogCheck


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """A point on a method's learning curve.

    Attributes:
        iteration: The number of the iterate, from 0.
        value: The objective that the method is maximising, by its own estimate.
        seconds: The time taken up to this point, not counting compilation.
        episodes: The number of episodes simulated up to this point.
    """

    iteration: int
    value: float
    seconds: float
    episodes: int


class Iterate:
    """What a callback is given: a checkpoint, and the method's policy at that point.

    Args:
        checkpoint: The point on the learning curve, whose attributes are copied.
        make_policy: A function that builds the policy. It is called when `policy` is first read, or the iterate is
            pickled or copied.

    Attributes:
        iteration: The number of the iterate, from 0.
        value: The objective, by the method's own estimate.
        seconds: The time taken so far.
        episodes: The number of episodes simulated so far.
    """

    def __init__(self, checkpoint: Checkpoint, make_policy: Callable[[], Any]) -> None:
        self.iteration = checkpoint.iteration
        self.value = checkpoint.value
        self.seconds = checkpoint.seconds
        self.episodes = checkpoint.episodes
        self._make_policy = make_policy

    @cached_property
    def policy(self) -> Any:
        """The method's policy at this iterate."""
        return self._make_policy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_make_policy"} | {"policy": self.policy}


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A policy, and how it was found.

    Attributes:
        method: The name of the method.
        policy: The policy.
        value: The method's own estimate of the policy's value. `evaluate` gives an independent one.
        iterations: The number of iterations taken. For "qdp", an iteration is a sweep or a step of its search, whether
            or not that finds a better policy.
        converged: Whether the method met its stopping criterion.
        message: The reason if it did not, or another remark on the result.
        seconds: The time taken, not counting compilation.
        episodes: The number of episodes that the method simulated.
        checkpoints: The learning curve, as a `Checkpoint` for each iteration. The first is iteration 0.
        verification: The `Evaluation` by which the method verified the constraints, or None.
        shadow_prices: [service level, t = 1..T]: the value gained per unit of probability allowed, or None.
        details: The method's other findings, by name.
        log_check: For a staffing problem that was fitted from a log, a `LogCheck` of the plan on that log. It is None
            for any other problem, or with `check_log=False`.
    """

    method: str
    policy: Any
    value: float
    iterations: int
    converged: bool
    message: str
    seconds: float
    episodes: int
    checkpoints: tuple[Checkpoint, ...] = field(repr=False)
    verification: Evaluation | None = field(default=None, repr=False)
    shadow_prices: Floats | None = field(default=None, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    log_check: LogCheck | None = field(default=None, repr=False)

    @property
    def history(self) -> tuple[float, ...]:
        """The value at each checkpoint."""
        return tuple(checkpoint.value for checkpoint in self.checkpoints)

    def to_dict(self) -> dict[str, Any]:
        """Convert the solution to plain data.

        Returns:
            Every attribute but the policy, with the `history`, ready for JSON.
        """
        return {name: value for name, value in vars(self).items() if name != "policy"} | {
            "history": list(self.history),
            "checkpoints": [asdict(checkpoint) for checkpoint in self.checkpoints],
            "verification": self.verification and self.verification.to_dict(),
            "log_check": self.log_check and self.log_check.to_dict(),
            "shadow_prices": None if self.shadow_prices is None else self.shadow_prices.tolist(),
        }
