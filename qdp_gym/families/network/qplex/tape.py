"""Reverse-mode automatic differentiation of functions of arrays.

An operation on `Traced` arrays records its *pullback*, which maps the adjoints of its outputs to those of its inputs.
The adjoint of an array is the derivative of some objective in it. No pullback may change an adjoint that it is given.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, Ints

Pullback = Callable[..., Sequence[Any]]

_TINY = 1e-200  # added to a denominator, so that 0 / 0 is 0


class Tape:
    """The operations of one forward pass, in order."""

    def __init__(self) -> None:
        self._shapes: list[tuple[int, ...]] = []
        self._operations: list[tuple[range, list[int], Pullback]] = []

    def leaf(self, value: Any) -> "Traced":
        """An array that depends on no other."""
        self._shapes.append(value.shape)
        return Traced(self, len(self._shapes) - 1, value)

    def record(self, inputs: Sequence["Traced"], values: Sequence[Any], pullback: Pullback) -> list["Traced"]:
        """The outputs of an operation, given their `values`."""
        first = len(self._shapes)
        outputs = [self.leaf(value) for value in values]
        self._operations.append((range(first, len(self._shapes)), [each.index for each in inputs], pullback))
        return outputs

    def gradients(self, seeds: Iterable[tuple["Traced", Any]], leaves: Sequence["Traced"] = ()) -> list[Floats]:
        """The adjoints of the `leaves`, given those of some distinct outputs. Calls each pullback that they reach."""
        adjoints = {traced.index: adjoint for traced, adjoint in seeds}
        for outputs, inputs, pullback in reversed(self._operations):
            if adjoints.keys().isdisjoint(outputs):
                continue
            given = [adjoints.pop(index) if index in adjoints else np.zeros(self._shapes[index]) for index in outputs]
            for index, adjoint in zip(inputs, pullback(*given), strict=True):
                if adjoint is not None:
                    adjoints[index] = adjoints[index] + adjoint if index in adjoints else adjoint
        return [adjoints.get(leaf.index, np.zeros(leaf.value.shape)) for leaf in leaves]


class Traced:
    """An array on a tape. Arithmetic broadcasts as in NumPy, and the other operand may be a constant."""

    __slots__ = ("index", "tape", "value")
    __array_ufunc__ = None  # so that NumPy leaves `array * traced` to this class

    def __init__(self, tape: Tape, index: int, value: Floats) -> None:
        self.tape = tape
        self.index = index
        self.value = value

    def mapped(self, value: Any, pullback: Callable[[Any], Any]) -> "Traced":
        """The result of an operation that has this array as its only input."""
        return self.tape.record([self], [value], lambda adjoint: [pullback(adjoint)])[0]

    def _joined(self, other: Any, apply: Callable[[Any, Any], Any], pullback: Pullback) -> "Traced":
        """An elementwise operation, whose `pullback` takes the adjoint and both operands."""
        inputs = [self, other] if isinstance(other, Traced) else [self]
        operands = self.value, other.value if isinstance(other, Traced) else other
        shapes = [each.value.shape for each in inputs]
        return self.tape.record(
            inputs, [apply(*operands)], lambda adjoint: list(map(_summed_to, pullback(adjoint, *operands), shapes))
        )[0]

    def __add__(self, other: Any) -> "Traced":
        return self._joined(other, np.add, lambda adjoint, x, y: (adjoint, adjoint))

    def __sub__(self, other: Any) -> "Traced":
        return self._joined(other, np.subtract, lambda adjoint, x, y: (adjoint, -adjoint))

    def __mul__(self, other: Any) -> "Traced":
        return self._joined(other, np.multiply, lambda adjoint, x, y: (adjoint * y, adjoint * x))

    def __truediv__(self, other: "Traced") -> "Traced":
        return self._joined(other + _TINY, np.divide, lambda adjoint, x, y: (adjoint / y, -adjoint / y * (x / y)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __matmul__(self, constant: Any) -> "Traced":
        """The product with a constant vector or matrix. The matrix may be sparse."""
        if constant.ndim == 1:
            return self.mapped(self.value @ constant, lambda adjoint: np.multiply.outer(adjoint, constant))
        return self.mapped(self.value @ constant, lambda adjoint: adjoint @ constant.T)

    def __getitem__(self, key: Any) -> "Traced":
        """A part, which must not hold any entry twice."""
        shape = self.value.shape

        def pullback(adjoint: Floats) -> Floats:
            whole = np.zeros(shape)
            whole[key] = adjoint
            return whole

        return self.mapped(self.value[key], pullback)

    def reshape(self, *shape: int) -> "Traced":
        """The same entries in another shape."""
        original = self.value.shape
        return self.mapped(self.value.reshape(shape), lambda adjoint: np.reshape(adjoint, original))

    def sum(self, axis: int) -> "Traced":
        """The sum along an axis."""
        size = self.value.shape[axis]
        return self.mapped(self.value.sum(axis), lambda adjoint: np.expand_dims(adjoint, axis).repeat(size, axis))

    def scattered(self, index: Ints, shape: tuple[int, ...]) -> "Traced":
        """An array of this `shape`, to whose flat entry index[i] is added entry i. This array broadcasts to `index`."""
        original = self.value.shape
        weights = self.value if original == index.shape else np.broadcast_to(self.value, index.shape)
        value = np.bincount(index.ravel(), weights.ravel(), minlength=int(np.prod(shape))).reshape(shape)
        return self.mapped(value, lambda adjoint: _summed_to(np.ravel(adjoint)[index], original))


def stack(parts: Sequence[Traced]) -> Traced:
    """Join arrays along a new first axis. The pullback stops at those parts whose adjoint is 0."""
    value = np.array([part.value for part in parts])
    return parts[0].tape.record(parts, [value], lambda adjoint: [row if row.any() else None for row in adjoint])[0]


def concatenate(parts: Sequence[Traced]) -> Traced:
    """Join arrays along their last axis."""
    edges = np.cumsum([part.value.shape[-1] for part in parts])[:-1]
    value = np.concatenate([part.value for part in parts], axis=-1)
    return parts[0].tape.record(parts, [value], lambda adjoint: np.split(adjoint, edges, axis=-1))[0]


def weighted_sum(parts: Sequence[Traced], weights: Floats) -> Traced:
    """The sum of arrays of one shape, each times its weight."""
    value = sum(weight * part.value for part, weight in zip(parts, weights, strict=True))
    return parts[0].tape.record(parts, [value], lambda adjoint: [weight * adjoint for weight in weights])[0]


def _summed_to(adjoint: Any, shape: tuple[int, ...]) -> Any:
    """Undo broadcasting from this `shape`."""
    if adjoint.shape == shape:
        return adjoint
    adjoint = adjoint.sum(axis=tuple(range(adjoint.ndim - len(shape))))
    return adjoint.sum(axis=tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)
