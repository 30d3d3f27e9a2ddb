"""Operations on stations' states and on pmfs, each of which records its adjoint on the tape."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym.families.network.qplex.kernels import departures, starts
from qdp_gym.families.network.qplex.kernels import transition as moves
from qdp_gym.families.network.qplex.kernels.transition import LEAVING
from qdp_gym.families.network.qplex.tape import Traced


def outflow(state: Traced, slots: Ints, weights: Floats, negligible: float) -> Traced:
    """The pmf of the number of customers who are picked, if each is with the probability `weights[label]`."""
    arguments = state.value, slots, weights, negligible
    return state.mapped(
        departures.outflow(*arguments), lambda adjoint: departures.outflow_adjoint(*arguments, _contiguous(adjoint))
    )


def relabelled(state: Traced, sources: Ints, targets: Ints, shares: Floats) -> Traced:
    """Move `shares[i]` of column `sources[i]` to column `targets[i]`."""
    return state.mapped(
        departures.relabelled(state.value, sources, targets, shares),
        lambda adjoint: departures.relabelled(_contiguous(adjoint), targets, sources, shares),
    )


def leaving(state: Traced, columns: Ints, chances: Traced) -> Traced:
    """Let the customers who have the labels in these `columns` leave, with one chance for all or one for each."""
    present, shares = state.value[:, columns], chances.value
    value = state.value.copy()
    value[:, columns] -= shares * present
    value[:, LEAVING] += (shares * present).sum(axis=1)

    def pullback(adjoint: Floats) -> tuple[Floats, Floats]:
        gains = adjoint[:, LEAVING, None] - adjoint[:, columns]
        earlier = adjoint.copy()
        earlier[:, columns] += shares * gains
        return earlier, (gains * present).sum(axis=0 if shares.ndim else None)

    return state.tape.record([state, chances], [value], pullback)[0]


def transition(state: Traced, pmfs: Traced, *constants: Any) -> list[Traced]:
    """The state after departures and admissions, and the stages' rooms. The kernel describes the `constants`."""
    arguments: Sequence[Any] = state.value, pmfs.value, *constants
    adjoint: Callable[..., Any] = partial(moves.transition_adjoint, *arguments)
    outputs = moves.transition(*arguments)
    return state.tape.record(
        [state, pmfs], outputs, lambda later, rooms: adjoint(_contiguous(later), _contiguous(rooms))
    )


def started(state: Traced, *constants: Any) -> Traced:
    """The state once free servers have taken customers. The kernel describes the `constants`."""
    arguments: Sequence[Any] = state.value, *constants
    adjoint: Callable[..., Any] = partial(starts.started_adjoint, *arguments)
    return state.mapped(starts.started(*arguments), lambda later: adjoint(_contiguous(later)))


def summary(states: Sequence[Traced], leading: int) -> list[Traced]:
    """The total of each column [state, column], and the `leading` columns themselves [state, z, column]."""
    counts = len(states[0].value)

    def pullback(of_totals: Floats, of_leading: Floats) -> list[Floats | None]:
        adjoints = of_totals[:, None].repeat(counts, axis=1)
        adjoints[..., :leading] += of_leading
        return [adjoint if adjoint.any() else None for adjoint in adjoints]

    totals = np.array([state.value.sum(axis=0) for state in states])
    return states[0].tape.record(states, [totals, np.array([state.value[:, :leading] for state in states])], pullback)


def mean(pmf: Traced) -> Traced:
    """The mean of a pmf on 0, 1, 2, ..."""
    return pmf @ np.arange(float(len(pmf.value)))


def total(pmfs: Sequence[Traced], most: int) -> Traced:
    """The pmf of the sum of independent numbers, or of `most` if that is less."""
    return reduce(lambda x, y: _combined(x, y, np.add, most), pmfs)


def excess(x: Traced, y: Traced) -> Traced:
    """The pmf of max(X - Y, 0). Two tables [action, number] give the sum of that over the actions."""
    return _combined(x, y, np.subtract, x.value.shape[-1])


def least(x: Traced, y: Traced) -> Traced:
    """The pmf of min(X, Y)."""
    return _combined(x, y, np.minimum, len(x.value))


def _combined(x: Traced, y: Traced, function: Callable[[Ints, Ints], Ints], most: int) -> Traced:
    """The pmf of a `function` of independent X and Y, clipped to the range from 0 to `most`."""
    first, second = np.atleast_2d(x.value, y.value)
    shapes = x.value.shape, y.value.shape
    outcomes = _outcomes(function, first.shape[1], second.shape[1], most)

    def pullback(adjoint: Floats) -> tuple[Floats, Floats]:
        worth = adjoint[outcomes]
        return (second @ worth.T).reshape(shapes[0]), (first @ worth).reshape(shapes[1])

    return x.tape.record([x, y], [np.bincount(outcomes.ravel(), (first.T @ second).ravel())], pullback)[0]


@lru_cache(maxsize=256)
def _outcomes(function: Callable[[Ints, Ints], Ints], rows: int, columns: int, most: int) -> Ints:
    return frozen(np.clip(function(np.arange(rows)[:, None], np.arange(columns)), 0, most))


def _contiguous(adjoint: Floats) -> Floats:
    """The one type of array that the kernels are compiled for."""
    return np.ascontiguousarray(adjoint)
