"""A trained neural network as a policy, in NumPy alone."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Ints, as_floats, frozen
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.inputs import Inputs, LinearInputs, Singles, loaded_inputs, saved_inputs
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.masks import as_masks
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import features_of

_CLIP = 10.0  # the bound on standardised inputs, as in Stable-Baselines3's VecNormalize
_SINGLE = np.dtype(np.float32)
_KEYS = ("inputs", "widths", "mean", "scale", "layers")


class NetworkPolicy(StoredPolicy):
    """A trained neural network (a multilayer perceptron) that takes the action whose output is highest.

    The method "ppo" returns one, and it needs only NumPy. The first layer is given
    `(inputs(observations) - mean) / scale`, clipped to [-10, 10].

    Args:
        inputs: The feature map from observations to inputs.
        layers: For each layer, its weights [in, out] and its biases [out]. There is a tanh between layers, and the last
            has an output for each action.
        mean: The mean by which inputs are centred: one number, or one for each input.
        scale: The positive scale by which they are divided, in the same form.
        information: What it must be shown: "count", "elapsed" or "remaining".
        model: The model of the problems that it is for, such as "pricing".
        action_values: What each action stands for, such as its price.
        menus: In place of that, for a problem whose actions are vectors, its `menus`. The outputs are then those of
            each control in turn, and each control takes the entry whose output is highest.
        allowed: The problem's `allowed_actions` [state, action], among which it chooses. By default it may take any.

    Raises:
        ProblemError: The arrays do not fit together, or are not finite.
    """

    kind = "network"
    _layouts: ClassVar = {
        ("input", "output"): _KEYS,
        ("input", "control", "output"): (*_KEYS, "menus"),
        ("input", "allowed output"): (*_KEYS, "allowed"),
    }

    def __init__(
        self,
        inputs: Inputs | LinearInputs,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        *,
        mean: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        information: Information = "remaining",
        model: str | None = None,
        action_values: Sequence[Any] | None = None,
        menus: Mapping[str, Sequence[float]] | None = None,
        allowed: ArrayLike | None = None,
    ) -> None:
        self.inputs = inputs
        self.information = as_information(information)
        self.mean = _per_input(mean, inputs.width, "mean")
        self.scale = _per_input(scale, inputs.width, "scale")
        if (self.scale <= 0).any():
            raise ProblemError("must be above 0", "scale")
        self.layers = tuple((_singles(weights, "layers"), _singles(biases, "layers")) for weights, biases in layers)
        if not self.layers:
            raise ProblemError("give at least one", "layers")
        width = inputs.width
        for index, (weights, biases) in enumerate(self.layers):
            if biases.ndim != 1 or not biases.size or weights.shape != (width, len(biases)):
                reason = f"expected weights [{width}, out] and biases [out], got {weights.shape} and {biases.shape}"
                raise ProblemError(reason, f"layers[{index}]")
            width = len(biases)
        super().__init__(width, model, action_values)
        self.menus = None if menus is None else _checked_menus(menus, width)
        if allowed is not None and not (menus is None and isinstance(inputs, Inputs)):
            raise ProblemError("masks are for a problem with one control and a table of states", "allowed")
        self.allowed = None if allowed is None else as_masks(allowed, self.shape[1:])

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        return self.inputs.horizon, self.inputs.capacity + 1, len(self.layers[-1][1])

    @override
    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        signal = self.inputs(observations)
        signal -= self.mean
        signal /= self.scale
        signal.clip(-_CLIP, _CLIP, out=signal)
        *hidden, (weights, biases) = self.layers
        for hidden_weights, hidden_biases in hidden:
            signal = np.tanh(signal @ hidden_weights + hidden_biases)
        outputs = signal @ weights + biases
        if self.allowed is not None and isinstance(self.inputs, Inputs):
            states = np.asarray(numbered(self.inputs._features, observations))[..., 1].astype(np.intp)
            outputs[~self.allowed[states]] = -np.inf
        if self.menus is None:
            return np.asarray(outputs.argmax(axis=-1), dtype=np.int64)
        edges = np.cumsum([0, *map(len, self.menus.values())])
        return np.stack([outputs[..., first:end].argmax(axis=-1) for first, end in pairwise(edges)], axis=-1)

    @override
    def check(self, problem: BaseProblem) -> None:
        if self.menus is None:
            super().check(problem)
        else:
            self._check_controls(self.menus, problem)
        if isinstance(self.inputs, Inputs) and self.inputs._features != features_of(problem):
            raise ProblemError("the policy was trained on observations that show other features of the state")
        own = self.inputs.observation_width
        width = observation_width(problem, self.information)
        if own != width:
            raise ProblemError(f"the policy takes observations of width {own}, and this problem's have {width}")

    def _check_controls(self, menus: Mapping[str, tuple[float, ...]], problem: BaseProblem) -> None:
        for what, ours, theirs in [
            ("model", self.model or problem.model, problem.model),
            ("controls", list(menus.items()), list(problem.menus.items())),
            ("horizon", self.inputs.horizon, problem.horizon),
        ]:
            if ours != theirs:
                raise ProblemError(f"the policy is for the {what} {ours}, and the problem has {theirs}")
        if isinstance(self.inputs, LinearInputs) and problem.engines.inputs:
            places = problem.engines.inputs(problem, "count", 0, 0).capacities
            if places != self.inputs.capacities:
                raise ProblemError(f"the policy is for {self.inputs.capacities} places, and the problem has {places}")

    def _content(self) -> dict[str, Any]:
        layout: dict[str, Any] = {"axes": ["input", "output"]}
        if self.menus is not None:
            layout = {"axes": ["input", "control", "output"], "menus": self.menus}
        elif self.allowed is not None:
            layout = {"axes": ["input", "allowed output"], "allowed": self.allowed.astype(int).tolist()}
        return {
            **layout,
            "inputs": saved_inputs(self.inputs),
            "widths": [len(biases) for _, biases in self.layers],
            "mean": packed(self.mean),
            "scale": packed(self.scale),
            "layers": [packed(np.vstack(layer)) for layer in self.layers],  # the biases are the last row
        }

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        inputs = loaded_inputs(content["inputs"])
        widths = content["widths"]
        texts = content["layers"]
        if not (isinstance(widths, list) and isinstance(texts, list) and len(widths) == len(texts)):
            raise ProblemError('expected a list with one entry for each of "widths"', "layers")
        sizes = pairwise([inputs.width, *(require_whole("widths", width, 1) for width in widths)])
        tables = [unpacked(text, (n + 1, m), _SINGLE, "layers") for text, (n, m) in zip(texts, sizes, strict=True)]
        return cls(
            inputs,
            [(table[:-1], table[-1]) for table in tables],
            mean=unpacked(content["mean"], (inputs.width,), _SINGLE, "mean"),
            scale=unpacked(content["scale"], (inputs.width,), _SINGLE, "scale"),
            information=content["information"],
            model=content["model"],
            action_values=content["action_values"],
            menus=content.get("menus"),
            allowed=content.get("allowed"),
        )


def _checked_menus(menus: Any, outputs: int) -> dict[str, tuple[float, ...]]:
    arrays = {name: as_floats(menu, "menus") for name, menu in menus.items()} if isinstance(menus, Mapping) else {}
    are_lists = all(menu.ndim == 1 and menu.size for menu in arrays.values())
    if not are_lists or sum(menu.size for menu in arrays.values()) != outputs:
        raise ProblemError(f"expected a list for each control, with {outputs} entries in all", "menus")
    return {name: tuple(menu.tolist()) for name, menu in arrays.items()}


def _singles(values: ArrayLike, field: str) -> Singles:
    return frozen(np.array(as_floats(values, field), dtype=np.float32, order="C"))


def _per_input(values: ArrayLike, width: int, field: str) -> Singles:
    array = _singles(values, field)
    if array.shape not in ((), (width,)):
        raise ProblemError(f"expected one number, or {width}; got shape {array.shape}", field)
    return np.broadcast_to(array, width)
