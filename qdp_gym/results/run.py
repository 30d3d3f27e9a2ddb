"""What a method is given to read its caller's settings and to report back."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.clock import WORK_CLOCK
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.parallel import guarded
from qdp_gym._support.progress import progress_bar
from qdp_gym._support.seeds import derive_seed
from qdp_gym._support.time_limits import OutOfTime
from qdp_gym.numerics.round_off import denoised
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.observations import Information
from qdp_gym.results.declared import declared
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Checkpoint, Iterate, Solution

NO_POLICY_CLASS = "cannot keep to a policy class"


class Run:
    """The caller's settings for one run of a method, which also records its progress and builds its `Solution`.

    A method is a function `(problem, run, *, option=default, ...) -> Solution`. `solve` makes the run.

    The arguments `workers`, `executor`, `progress` and `policy_class` are also attributes, for the method to read.

    Args:
        method: The name of the method.
        seed: The caller's seed.
        workers: The number of threads to use, or None for every core.
        executor: A `concurrent.futures` executor on which to run simulations, or None.
        progress: Whether to show progress on standard error.
        callback: A function that is given an `Iterate` at each call of `record`.
        policy_class: The class to which the policy must belong, or None.

    Attributes:
        seed: A 64-bit seed derived from the caller's, so that what a method samples is independent of what `evaluate`
            does. For a library that takes only 32 bits, such as Stable-Baselines3, use `seed % 2**32`.
        episodes: The number of episodes simulated so far, to which the method adds.

    Raises:
        ProblemError: The seed, the executor or the callback is not valid.
    """

    def __init__(
        self,
        method: str,
        *,
        seed: int = 0,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool = False,
        callback: Callable[[Iterate], object] | None = None,
        policy_class: PolicyClass | None = None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise ProblemError(f"expected a function, got {callback!r:.60}", "callback")
        self.method = method
        self.seed = derive_seed(seed, "training")
        self.workers = workers
        self.executor = guarded(executor)
        self.progress = progress
        self.policy_class = policy_class
        self.episodes = 0
        self._callback = callback
        self._best: tuple[float, Callable[[], Any]] | None = None
        self._offered: Callable[[], Any] | None = None
        self._checkpoints: list[Checkpoint] = []
        self._bar = progress_bar(progress, method, "iterations")
        self._began = WORK_CLOCK.now()

    def refuse_policy_class(self) -> None:
        """Refuse to run if the caller gave a policy class. A method that cannot restrict its search calls this.

        Raises:
            ProblemError: There is a policy class.
        """
        if self.policy_class is not None:
            raise ProblemError(f"{self.method} {NO_POLICY_CLASS}; use qdp, q-ascent or exhaustive")

    def record(self, value: float, make_policy: Callable[[], Any], *, information: Information | None = None) -> None:
        """Record an iterate, of which the first is iteration 0. A time limit takes effect here.

        Args:
            value: The method's estimate of the iterate's value.
            make_policy: A function without arguments that builds its policy. It is called only if a callback asks for
                that, or if the run is cut short.
            information: As for `finish`.
        """

        def make_declared() -> Any:
            return declared(make_policy(), information)

        checkpoint = Checkpoint(
            iteration=len(self._checkpoints),
            value=denoised(value),
            seconds=self._seconds(),
            episodes=int(self.episodes),
        )
        self._checkpoints.append(checkpoint)
        if self._best is None or not value < self._best[0]:
            self._best = checkpoint.value, make_declared
        if self._callback is not None:
            self._callback(Iterate(checkpoint, make_declared))
        self._bar.update(remark=f"value {value:z.6g}")

    def _offer(self, make_policy: Callable[[], Any]) -> None:
        """Set the policy to return if the run is cut short, in place of the iterate of highest value."""
        self._offered = make_policy

    def _so_far(self) -> Any:
        """The policy to return if the run is cut short now, or None if there is none yet."""
        if self._offered:
            return self._offered()
        if self._best is None:
            return None
        _, make_policy = self._best
        return make_policy()

    def finish(
        self,
        policy: Any,
        value: float,
        *,
        converged: bool = True,
        message: str = "",
        verification: Evaluation | None = None,
        shadow_prices: Floats | None = None,
        details: Mapping[str, Any] | None = None,
        information: Information | None = None,
    ) -> Solution:
        """End the run.

        Args:
            policy: The policy that the method found.
            value: The method's own estimate of its value.
            converged: Whether the method met its stopping criterion.
            message: Why it did not.
            verification: The simulation on which the constraints were verified.
            shadow_prices: [service level, t = 1..T]: the value gained per unit of probability allowed.
            details: The method's other findings, by name.
            information: What the policy must be shown, for one that does not declare it, such as a function. Without
                either, it is shown remaining times.

        Returns:
            The `Solution`, for the method to return.

        Raises:
            ProblemError: The policy declares other information.
        """
        policy = declared(policy, information)
        if not self._checkpoints:
            with suppress(OutOfTime):  # a method that has finished is not cut short
                self.record(value, lambda: policy)
        self._bar.close()
        return Solution(
            method=self.method,
            policy=policy,
            value=denoised(value),
            iterations=len(self._checkpoints) - 1,
            converged=bool(converged),
            message=message,
            seconds=self._seconds(),
            episodes=int(self.episodes),
            checkpoints=tuple(self._checkpoints),
            verification=verification,
            shadow_prices=shadow_prices,
            details=dict(details or {}),
        )

    def _adopt(self, solution: Solution, remark: str) -> Solution:
        """End the run with another's `solution`, and add a `remark` to its message."""
        return self.finish(
            solution.policy,
            solution.value,
            converged=solution.converged,
            message="; ".join(filter(None, [solution.message, remark])),
            verification=solution.verification,
            shadow_prices=solution.shadow_prices,
            details=solution.details,
        )

    def _seconds(self) -> float:
        return WORK_CLOCK.now() - self._began
