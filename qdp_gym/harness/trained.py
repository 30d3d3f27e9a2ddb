"""An adapter for models with Stable-Baselines3's `predict`, which shows them observations as in their training."""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.signatures import parameters_of
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import features_of, has_masks

_FOR_TRAINING_ONLY = ("env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer")
_RESTORE = "restore it with model.set_env(VecNormalize.load(path, venv)), or give a function that scales and predicts"


class Predictor:
    """The model's likeliest actions, behind the `Inputs` and the `VecNormalize` that it was trained behind, if any.

    One whose `predict` takes `action_masks`, as `MaskablePPO`'s does, is given the problem's.
    """

    def __init__(self, model: Any, problem: BaseProblem) -> None:
        self._model = model
        self._masks = problem.allowed_actions if has_masks(problem) else None
        self._features = features_of(problem)
        self._inputs = trained_inputs(model)
        self._normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self._parameters = set(parameters_of(model.predict))
        if self._normaliser is None:
            _require_unscaled(model)

    def __call__(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Any:
        """For observations that are not the steps of an episode."""
        actions, state = self._predict(observations, None, first=True)
        if state is not None:
            raise ProblemError("the policy is recurrent, so it has no table of actions; evaluate it by simulation")
        return actions

    def begin(self) -> Callable[..., Any]:
        """A function to call at each step of one batch of episodes. It carries a recurrent model's state."""
        state, first = None, True

        def act(observations: ArrayLike, rng: np.random.Generator | None = None) -> Any:
            nonlocal state, first
            actions, state = self._predict(observations, state, first)
            first = False
            return actions

        return act

    def _predict(self, observations: Any, state: Any, first: bool) -> tuple[Any, Any]:
        masks = None
        if self._masks is not None:
            masks = self._masks[np.asarray(numbered(self._features, observations))[:, 1].astype(np.intp)]
        if self._inputs is not None:
            observations = self._inputs(observations)
        if self._normaliser is not None:
            observations = self._normaliser.normalize_obs(observations)
        offered = {"state": state, "episode_start": np.full(len(observations), first), "deterministic": True}
        offered |= {} if masks is None else {"action_masks": masks}
        taken = {name: value for name, value in offered.items() if name in self._parameters}
        answer = self._model.predict(observations, **taken)
        if not isinstance(answer, tuple | list):  # the actions alone, as from scikit-learn
            return answer, None
        return answer[0], answer[1] if "state" in taken and len(answer) > 1 else None

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent the model without its environments, log files and buffers."""
        model = self._model
        if hasattr(model, "get_vec_normalize_env"):
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(vars(model).keys() & _FOR_TRAINING_ONLY))
        return vars(self) | {"_model": model}


def trained_information(model: Any) -> Any:
    """What a model's environment showed it, or None. Our spaces say, and a saved model keeps its space."""
    if information := space_attribute(model, "information"):
        return information
    with suppress(AttributeError):
        if (env := model.get_env()).has_attr("information"):
            return env.get_attr("information")[0]
    return None


def trained_inputs(model: Any) -> Any:
    """The `Inputs` of the wrapper that a model was trained behind, or None. The wrapper's space holds them."""
    return space_attribute(model, "inputs")


def trained_context(model: Any) -> Any:
    """If a model was trained on many problems, the function that gives a problem's context [t, column], or None."""
    return space_attribute(model, "context_of")


def space_attribute(model: Any, name: str) -> Any:
    """An attribute of the model's observation space, or None if it has no such space or attribute."""
    return getattr(model.observation_space, name, None) if hasattr(model, "observation_space") else None


def _require_unscaled(model: Any) -> None:
    """Stable-Baselines3 saves no scaling with a model, but does save the last observations of its training."""
    last = getattr(model, "_last_obs", None)
    if isinstance(last, np.ndarray) and space_attribute(model, "state_features") is not None:
        last = last[..., :1]  # features may be any numbers, but the period is whole
    if isinstance(last, np.ndarray) and (columns := space_attribute(model, "context_width")):
        last = last[..., :-columns]  # the context is not whole numbers
    if isinstance(last, np.ndarray) and not _could_be_ours(last, trained_inputs(model)):
        raise ProblemError(f"the model was trained on scaled observations, and does not hold the scaling; {_RESTORE}")
    on_policy = hasattr(model, "rollout_buffer")  # only these keep the originals under VecNormalize alone
    if last is None and on_policy and getattr(model, "_last_original_obs", None) is not None:
        warnings.warn(
            f"the model was trained under VecNormalize; if that scaled observations, {_RESTORE}", stacklevel=2
        )


def _could_be_ours(observations: NDArray[Any], inputs: object) -> bool:
    return bool(np.all(observations == np.abs(np.round(observations)) if inputs is None else np.abs(observations) <= 1))
