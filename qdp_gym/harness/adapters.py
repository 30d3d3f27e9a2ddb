"""Adapters from whatever a user gives as a policy to one that declares its information and fits the problem."""

import inspect
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.signatures import parameters_of
from qdp_gym.harness.trained import Predictor, space_attribute, trained_context, trained_information, trained_inputs
from qdp_gym.policy.base import InformedPolicy, StoredPolicy, accepts_one_observation, declares_information
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.inputs import Singles
from qdp_gym.policy.loading import load_policy
from qdp_gym.policy.observations import Information, as_information, observation_width, with_context
from qdp_gym.policy.schedule import Schedule, needs_no_policy, only_policy, open_loop_policy
from qdp_gym.policy.tabulation import tabulated
from qdp_gym.policy.tariffs import is_tariff
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.declared import Declared, declared_information


def as_policy(policy: Any, problem: BaseProblem, information: Information | None = None) -> InformedPolicy:
    """Adapt any form of policy that `evaluate` takes. `information` is shown to one that does not declare its own."""
    if information is not None:
        as_information(information)
    if policy is None and needs_no_policy(problem):
        return only_policy(problem)
    if isinstance(policy, Declared):
        policy, information = policy._policy, policy.information
    policy = _owner(policy)
    if is_tariff(policy, problem):
        return open_loop_policy(problem, policy)
    if isinstance(policy, Schedule):
        return Schedule(problem, policy.settings)
    if isinstance(policy, str | os.PathLike):
        return load_policy(policy, problem)
    if isinstance(policy, StoredPolicy):
        return policy._adapted_to(problem)
    return _Adapted(policy, problem, information)


def as_count_policy(policy: Any, problem: BaseProblem, purpose: str) -> CountPolicy:
    """The policy as a table over periods and counts. If it sees more, the error says that `purpose` needs this."""
    adapted = as_policy(policy, problem)
    require_only_counts(adapted, purpose)
    return tabulated(problem, adapted)


def require_only_counts(policy: InformedPolicy, purpose: str) -> None:
    """Raise `ProblemError`, which says that `purpose` needs this, unless the policy sees only periods and counts."""
    if policy.information != "count":
        raise ProblemError(f"{purpose} needs a policy that sees only the count; evaluate this one by simulation")


def is_policy_function(function: Callable[..., Any]) -> bool:
    """Whether it is `f(observations[, rng])`, and not a method, `f(problem, run)`."""
    if _owner(function) is not function:
        return True
    if _is_variadic(function):  # such as a torch module, or a decorated method
        return declares_information(function) or hasattr(function, "forward")
    match _positional(function):
        case [first, second, *_]:
            optional = second.default is not second.empty and first.name != "problem" and second.name != "run"
            return optional or first.name.startswith("obs") or second.name == "rng"
        case fewer:
            return [parameter.name for parameter in fewer] != ["problem"]


class _Adapted:
    """An object with `act(observations[, rng])` or with Stable-Baselines3's `predict`, or a function like `act`."""

    def __init__(self, policy: Any, problem: BaseProblem, information: Information | None) -> None:
        self.information = _information(policy, information)
        self._context_of: Any = policy._context_of if isinstance(policy, _Adapted) else trained_context(policy)
        self._context = self._context_of(problem) if self._context_of else None
        width = observation_width(problem, self.information) + (0 if self._context is None else self._context.shape[1])
        if (shape := _observation_shape(policy)) not in (None, (width,)):
            raise ProblemError(f"the policy takes observations of shape {shape}, and this problem's are ({width},)")
        self._act: Callable[..., Any] = policy._act if isinstance(policy, _Adapted) else _acting(policy, problem)

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return cast(Ints, self._shown_context(self._act)(observations, rng))

    def begin(self) -> Callable[..., Any]:
        """`act`, for the steps of one new batch of episodes."""
        return self._shown_context(self._act.begin() if isinstance(self._act, Predictor) else self._act)

    def _shown_context(self, act: Callable[..., Any]) -> Callable[..., Any]:
        return act if self._context is None else partial(_with_context, act, self._context)


def _acting(policy: Any, problem: BaseProblem) -> Callable[..., Any]:
    """A function of observations and a generator."""
    if callable(act := getattr(policy, "act", None)):
        takes_rng = len(_positional(act)) > 1 or (_is_variadic(act) and len(parameters_of(act)) > 1)
    elif callable(getattr(policy, "predict", None)):
        return Predictor(policy, problem)
    elif callable(act := policy):
        # Another optional parameter is the function's own, as in `lambda observations, limit=limit: ...`.
        takes_rng = any(second.name == "rng" or second.default is second.empty for second in _positional(act)[1:2])
    else:
        raise ProblemError(f"a policy needs an act or a predict method, or to be a function; got {policy!r:.60}")
    if (rng := parameters_of(act).get("rng")) and rng.kind is rng.KEYWORD_ONLY:
        return partial(_with_named_rng, act)
    return act if takes_rng else partial(_without_rng, act)


def _with_context(
    act: Callable[..., Any], context: Singles, observations: ArrayLike, rng: np.random.Generator | None = None
) -> Any:
    return act(with_context(observations, context), rng)


def _without_rng(act: Callable[..., Any], observations: ArrayLike, rng: np.random.Generator | None) -> Any:
    return act(observations)


def _with_named_rng(act: Callable[..., Any], observations: ArrayLike, rng: np.random.Generator | None) -> Any:
    return act(observations, rng=rng)


def _information(policy: Any, given: Information | None) -> Information:
    if declared := declared_information(policy):
        return declared
    trained, shape = trained_information(policy), _observation_shape(policy)
    if given and trained and given != trained:
        warnings.warn(f'the model was trained on "{trained}" information, and is shown "{given}"', stacklevel=2)
    if given or trained:
        return as_information(given or trained)
    if shape == (2,):
        return "count"
    if hasattr(policy, "get_env"):
        remedy = 'set model.information to "remaining" or "elapsed"'
        warnings.warn(f"the model does not say what it saw, so it is shown remaining times; {remedy}", stacklevel=2)
    return "remaining"


def _observation_shape(policy: Any) -> Any:
    """Of the raw observations that it takes, where it says. `Inputs` check their own."""
    return None if trained_inputs(policy) else space_attribute(policy, "shape")


def _owner(policy: Any) -> Any:
    """`model.predict` and `policy.act` stand for their objects, which know what they see."""
    return policy.__self__ if inspect.ismethod(policy) and policy.__name__ in ("act", "predict") else policy


def _positional(function: Callable[..., Any]) -> list[inspect.Parameter]:
    parameters = parameters_of(function).values()
    return [parameter for parameter in parameters if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD]


def _is_variadic(function: Callable[..., Any]) -> bool:
    return any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters_of(function).values())
