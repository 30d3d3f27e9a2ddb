"""A trained neural network as a policy, in NumPy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Ints, as_floats, frozen
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.inputs import Inputs, Singles
from qdp_gym.policy.observations import Information, as_information, observation_width
from qdp_gym.problem.base import BaseProblem

_CLIP = 10.0  # the bound on standardised inputs, as in Stable-Baselines3's VecNormalize
_SINGLE = np.dtype(np.float32)


class NetworkPolicy(StoredPolicy):
    """A multilayer perceptron that takes the action whose output is highest.

    The first layer is given (`inputs`(observations) - `mean`) / `scale`, clipped to [-10, 10].

    Args:
        inputs: The feature map from observations to inputs.
        layers: For each layer, its weights [in, out] and its biases [out]. There is a tanh between layers, and the last
            has an output for each action.
        mean: One number, or one for each input.
        scale: One positive number, or one for each input.
        information: What it must be shown: "count", "elapsed" or "remaining".
        model: The model of the problems that it is for, such as "pricing".
        action_values: What each action stands for, such as its price.

    Raises:
        ProblemError: The arrays do not fit together, or are not finite.
    """

    kind = "network"
    _layouts: ClassVar = {("input", "output"): ("inputs", "widths", "mean", "scale", "layers")}

    def __init__(
        self,
        inputs: Inputs,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        *,
        mean: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        information: Information = "remaining",
        model: str | None = None,
        action_values: Sequence[float] | None = None,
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
        return np.asarray((signal @ weights + biases).argmax(axis=-1), dtype=np.int64)

    @override
    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        own = self.inputs.observation_width
        width = observation_width(problem, self.information)
        if own != width:
            raise ProblemError(f"the policy takes observations of width {own}, and this problem's have {width}")

    def _content(self) -> dict[str, Any]:
        return {
            "axes": ["input", "output"],
            "inputs": asdict(self.inputs),
            "widths": [len(biases) for _, biases in self.layers],
            "mean": packed(self.mean),
            "scale": packed(self.scale),
            "layers": [packed(np.vstack(layer)) for layer in self.layers],  # the biases are the last row
        }

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        names = [field.name for field in fields(Inputs)]
        widths = content["widths"]
        texts = content["layers"]
        if not isinstance(content["inputs"], dict) or set(content["inputs"]) != set(names):
            raise ProblemError(f"expected the keys {', '.join(names)}", "inputs")
        if not (isinstance(widths, list) and isinstance(texts, list) and len(widths) == len(texts)):
            raise ProblemError('expected a list with one entry for each of "widths"', "layers")
        inputs = Inputs(**content["inputs"])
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
        )


def _singles(values: ArrayLike, field: str) -> Singles:
    return frozen(np.array(as_floats(values, field), dtype=np.float32, order="C"))


def _per_input(values: ArrayLike, width: int, field: str) -> Singles:
    array = _singles(values, field)
    if array.shape not in ((), (width,)):
        raise ProblemError(f"expected one number, or {width}; got shape {array.shape}", field)
    return np.broadcast_to(array, width)
