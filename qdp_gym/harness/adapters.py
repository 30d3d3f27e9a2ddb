"""Whatever a user hands over as a policy, made into one that declares its information and fits the problem."""

import inspect
import os
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.loading import load_policy
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.policy.tabulation import tabulated
from qdp_gym.problem.problem import Problem


def as_policy(policy: Any, problem: Problem, information: Information | None = None) -> Policy:
    """`information` is what to show a policy that does not declare it."""
    if information is not None:
        as_information(information)
    if isinstance(policy, str | os.PathLike):
        return load_policy(policy, problem)
    if isinstance(policy, StoredPolicy):
        policy.check(problem)
        return policy
    return _Adapted(policy, problem, information)


def as_count_policy(policy: Any, problem: Problem, purpose: str) -> CountPolicy:
    adapted = as_policy(policy, problem)
    if getattr(adapted, "information", None) != "count":
        raise ProblemError(f"{purpose} needs a policy that sees only the count; evaluate this one by simulation")
    return tabulated(problem, adapted)


class _Adapted:
    """An object with `act(observations[, rng])`, or with Stable-Baselines3's `predict`."""

    def __init__(self, policy: Any, problem: Problem, information: Information | None) -> None:
        self._policy = policy
        self._acts = callable(getattr(policy, "act", None))
        if not self._acts and not callable(getattr(policy, "predict", None)):
            raise ProblemError(f"a policy needs an act or a predict method; got {policy!r:.60}")
        parameters = inspect.signature(policy.act if self._acts else policy.predict).parameters
        self._takes_rng = len(parameters) > 1
        self._predict_options = {"deterministic": True} if "deterministic" in parameters else {}

        shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        default = "count" if shape == (2,) else "remaining"
        self.information = as_information(getattr(policy, "information", None) or information or default)
        if shape not in (None, (width := observation_width(problem, self.information),)):
            raise ProblemError(f"the policy takes observations of shape {shape}, and this problem's are ({width},)")

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        if not self._acts:
            return cast(Ints, self._policy.predict(observations, **self._predict_options)[0])
        return cast(Ints, self._policy.act(observations, rng) if self._takes_rng else self._policy.act(observations))
