"""Policies as differentiable functions of parameters, and the gradient of Theorem 1."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.solver.general.checks import checked_array, checked_experts, checked_pmfs, require_functions
from qdp_gym.solver.model import ForwardPass, Model


class Parameterisation(Protocol):
    """The protocol for a map from one period's parameters, an array of any shape, to that period's policy."""

    def probabilities(self, period: int, parameters: Floats) -> Floats:
        """Make one period's policy.

        Args:
            period: The period, from 0.
            parameters: That period's parameters.

        Returns:
            Probabilities [expert, action].
        """

    def gradient(self, period: int, parameters: Floats, weights: Floats) -> Floats:
        """Differentiate `sum(weights * probabilities)` in one period's parameters (a vector-Jacobian product).

        Args:
            period: The period, from 0.
            parameters: That period's parameters.
            weights: An array [expert, action].

        Returns:
            An array of the same shape as `parameters`.
        """


class Tabular(Parameterisation):
    """The direct parameterisation, whose parameters [expert, action] are the probabilities.

    Gradients are projected onto the simplex, so their rows sum to zero.
    """

    @override
    def probabilities(self, period: int, parameters: Floats) -> Floats:
        return parameters

    @override
    def gradient(self, period: int, parameters: Floats, weights: Floats) -> Floats:
        return np.asarray(weights - weights.mean(axis=-1, keepdims=True))


class Softmax(Parameterisation):
    """The softmax parameterisation, whose parameters [expert, action] are logits."""

    @override
    def probabilities(self, period: int, parameters: Floats) -> Floats:
        odds = np.exp(parameters - parameters.max(axis=-1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))

    @override
    def gradient(self, period: int, parameters: Floats, weights: Floats) -> Floats:
        pi = self.probabilities(period, parameters)
        # Measured from the likeliest action, so that a nearly pure policy loses no digits.
        gains = weights - np.take_along_axis(weights, pi.argmax(axis=-1, keepdims=True), axis=-1)
        return np.asarray(pi * (gains - (pi * gains).sum(axis=-1, keepdims=True)))


class StatePartitioned(Parameterisation):
    """A parameterisation in which groups of states share their parameters.

    Args:
        experts: For each state, the number of the row of `inner`'s policy that serves it, [state].
        inner: The parameterisation of those rows, whose parameters this one takes. By default it is `Tabular()`.

    Raises:
        ProblemError: The experts are not numbered from 0 without a gap, or `inner` is not a parameterisation.
    """

    def __init__(self, experts: ArrayLike, inner: Parameterisation | None = None) -> None:
        self._experts = checked_experts(experts)
        self._count = int(self._experts.max()) + 1
        self._inner = Tabular() if inner is None else _checked(inner, "inner")

    @override
    def probabilities(self, period: int, parameters: Floats) -> Floats:
        rows = np.asarray(self._inner.probabilities(period, parameters))
        if rows.shape[:-1] != (self._count,):
            reason = f"period {period}: expected a row for each of {self._count} experts, got shape {rows.shape}"
            raise ProblemError(reason, "parameters")
        return rows[self._experts]

    @override
    def gradient(self, period: int, parameters: Floats, weights: Floats) -> Floats:
        totals = np.zeros((self._count, weights.shape[1]))
        np.add.at(totals, self._experts, weights)
        return self._inner.gradient(period, parameters, totals)


def parameter_gradient(model: Model, parameterisation: Parameterisation, parameters: ArrayLike) -> Floats:
    """Compute the gradient of a model's objective with respect to a policy's parameters (the paper's Theorem 1).

    For parameters that all periods share, repeat them, and sum the gradient over periods.

    Args:
        model: A `Model`.
        parameterisation: What turns each period's parameters into its policy.
        parameters: An array [period, ...], in which `parameters[t]` belongs to period t.

    Returns:
        An array of the same shape as `parameters`.

    Raises:
        ProblemError: The parameters, or the policy that they give, do not fit the model.
    """
    point = ParameterPoint.of(model, parameterisation, parameters)
    return point.gradient(point.forward())


@dataclass(frozen=True, eq=False)
class ParameterPoint:
    """A model at given parameters. All that the parameterisation returns is checked."""

    model: Model
    parameterisation: Parameterisation
    parameters: Floats

    @classmethod
    def of(cls, model: Model, parameterisation: Parameterisation, parameters: ArrayLike) -> "ParameterPoint":
        """Check a caller's arguments."""
        if not hasattr(model, "backward"):
            raise ProblemError(f"expected a model, such as QueueModel(problem); got {type(model).__name__}", "model")
        parameterisation = _checked(parameterisation, "parameterisation")
        array = as_floats(parameters, "parameters")
        horizon = model.shape[0]
        if array.ndim < 2 or len(array) != horizon or array.size == 0:
            raise ProblemError(
                f"expected an array for each of {horizon} periods, got shape {array.shape}", "parameters"
            )
        return cls(model, parameterisation, array)

    def forward(self) -> ForwardPass:
        """The forward pass of the policy that the parameters give."""
        axes = {"expert": self.model.shape[1], "action": self.model.shape[2]}
        policy = []
        for t, parameters in enumerate(self.parameters):
            place = "parameterisation.probabilities", f"period {t}"
            rows = checked_array(self.parameterisation.probabilities(t, parameters.copy()), [axes], *place)
            policy.append(checked_pmfs(rows, axes, *place))
        return self.model.forward(np.array(policy))

    def gradient(self, forward: ForwardPass) -> Floats:
        """The gradient of the objective in the parameters, along their `forward` pass."""
        weights = forward.mass[..., None] * self.model.backward(forward)
        return np.array([self._pulled_back(t, each) for t, each in enumerate(weights)])

    def jacobian(self, t: int) -> Floats:
        """The derivative of period t's policy: [expert, action, parameter]."""
        _, experts, actions = self.model.shape
        units = (np.eye(1, experts * actions, cell).reshape(experts, actions) for cell in range(experts * actions))
        return np.reshape([self._pulled_back(t, unit) for unit in units], (experts, actions, -1))

    def _pulled_back(self, t: int, weights: Floats) -> Floats:
        axes = {f"parameter index {axis}": length for axis, length in enumerate(self.parameters.shape[1:])}
        gradient = self.parameterisation.gradient(t, self.parameters[t].copy(), weights)
        return checked_array(gradient, [axes], "parameterisation.gradient", f"period {t}")


def _checked(parameterisation: Parameterisation, field: str) -> Parameterisation:
    if isinstance(parameterisation, type):
        raise ProblemError(f"expected an instance, such as {parameterisation.__name__}()", field)
    methods = ("probabilities", "gradient")
    require_functions(**{f"{field}.{name}": getattr(parameterisation, name, None) for name in methods})
    return parameterisation
