"""The Fisher information of a policy's trajectories (the paper's Proposition 2), and natural gradients.

Let mu be the distribution of the state. K[t] is the information in period t's action about that period's parameters,
and M[t] the information in its transition about mu. G[t] = M[t] + A[t] G[t + 1] A[t]' accumulates the transitions from
t on, where A[t] is the derivative of the next mu in mu. With D[u] the derivative of mu at t + 1 in the parameters of
period u <= t, block (u, t) of the matrix is D[u] G[t + 1] D[t]', plus K[t] on the diagonal. The approximation keeps
only the K[t].
"""

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.solver.general.base import ExplicitKernelModel, Flow
from qdp_gym.solver.general.checks import require
from qdp_gym.solver.general.parameters import Parameterisation, ParameterPoint
from qdp_gym.solver.model import ForwardPass, Model

_RANK_TOLERANCE = 1e-13  # the pseudo-inverse ignores eigenvalues below this share of the largest
_UNDERFLOW = 1e-280  # a smaller block has lost digits, and counts as unreached
_COPIES_TO_INVERT = 6  # the memory that the pseudo-inverse takes, in matrices


def fisher_information(
    model: Model, parameterisation: Parameterisation, parameters: ArrayLike, *, approximate: bool = False
) -> Floats:
    """Compute the Fisher information matrix of a policy's trajectories (the paper's Proposition 2).

    Args:
        model: A `Model`. The exact matrix needs a `NonlinearMDP`.
        parameterisation: What turns each period's parameters into its policy.
        parameters: An array [period, ...], in which `parameters[t]` belongs to period t.
        approximate: Whether to use the block-diagonal approximation, which every model has, `QueueModel` included.

    Returns:
        A square matrix, with a row and a column for each entry of `parameters.ravel()`.

    Raises:
        ProblemError: The arguments do not fit the model, or the information is infinite.
        TooLargeError: The matrix would exceed the memory limit. This is checked before any work.
    """
    point = ParameterPoint.of(model, parameterisation, parameters)
    _require_computable(point, point.parameters.size, 1, approximate)
    return _matrix(point, point.forward(), approximate)


def natural_gradient(
    model: Model, parameterisation: Parameterisation, parameters: ArrayLike, *, approximate: bool = False
) -> Floats:
    """Compute the pseudo-inverse of `fisher_information` times the gradient of the objective.

    The pseudo-inverse drops directions with under 1e-13 of the largest information in their block of the matrix.

    Args:
        model: A `Model`. The exact matrix needs a `NonlinearMDP`.
        parameterisation: What turns each period's parameters into its policy.
        parameters: An array [period, ...], in which `parameters[t]` belongs to period t.
        approximate: Whether to use the block-diagonal approximation, which every model has, `QueueModel` included.

    Returns:
        An array of the same shape as `parameters`.

    Raises:
        ProblemError: The arguments do not fit the model, or the information is infinite.
        TooLargeError: The matrix does not fit in memory.
    """
    point = ParameterPoint.of(model, parameterisation, parameters)
    side = point.parameters[0].size if approximate else point.parameters.size
    _require_computable(point, side, _COPIES_TO_INVERT, approximate)
    forward = point.forward()
    gradient = point.gradient(forward)
    if approximate:
        return np.array([_solve(_action_information(point, forward, t), each) for t, each in enumerate(gradient)])
    return _solve(_matrix(point, forward, approximate), gradient)


def _require_computable(point: ParameterPoint, side: int, copies: int, approximate: bool) -> None:
    model = point.model
    width = point.parameters[0].size
    horizon, experts, actions = model.shape
    numbers = copies * side**2 + 3 * width * (side + experts * actions)
    if isinstance(model, ExplicitKernelModel) and not approximate:
        states = len(model._experts)
        numbers += 3 * states**3 * actions + 2 * states * (horizon * states + side + width * actions)
    require_memory(8 * numbers, f"a Fisher matrix of {side:,} by {side:,} parameters")
    if not (approximate or isinstance(model, ExplicitKernelModel)):
        raise ProblemError("the exact Fisher matrix needs a NonlinearMDP; write one, or pass approximate=True", "model")


def _matrix(point: ParameterPoint, forward: ForwardPass, approximate: bool) -> Floats:
    width = point.parameters[0].size
    matrix = np.zeros((point.parameters.size,) * 2)
    if not approximate:
        assert isinstance(point.model, ExplicitKernelModel)
        assert isinstance(forward, Flow)
        _add_transition_information(matrix, point, point.model, forward)
    for t in range(len(point.parameters)):
        own = slice(t * width, (t + 1) * width)
        matrix[own, own] += _action_information(point, forward, t)
    return matrix


def _action_information(point: ParameterPoint, forward: ForwardPass, t: int) -> Floats:
    """The matrix K[t]."""
    pi = forward.policy[t]
    mass = forward.mass[t, :, None]
    jacobian = point.jacobian(t)
    finite = (pi > 0) | (mass == 0) | ~jacobian.any(axis=2)
    rule = "the Fisher information is infinite unless this probability is positive"
    require(finite, pi, rule, {"expert": len(pi), "action": pi.shape[1]}, "parameters", f"period {t}")
    return _information(np.moveaxis(jacobian, -1, 0), pi, mass)


def _information(slopes: Floats, pmfs: Floats, weights: Floats) -> Floats:
    """The sum of (weights * slopes[i] * slopes[j] / pmfs) over the pmfs' support, as [i, j]."""
    scores = (slopes * (np.sqrt(weights) / np.sqrt(np.where(pmfs > 0, pmfs, np.inf)))).reshape(len(slopes), -1)
    return np.asarray(scores @ scores.T)


def _add_transition_information(matrix: Floats, point: ParameterPoint, model: ExplicitKernelModel, flow: Flow) -> None:
    """Write every D[u] G[t + 1] D[t]'."""
    states, width = len(model._experts), point.parameters[0].size
    periods = []
    accumulated = np.zeros((states, states))  # G[t + 1]
    for t in reversed(range(model.shape[0])):
        mu, pi = flow.distributions[t], flow.policy[t, model._experts]
        kernel = model._transitions(t, mu)
        slopes = np.array(list(model._transition_slopes(t, mu)))
        choices = mu[:, None] * pi
        in_mu = np.einsum("sa,say->sy", pi, kernel) + np.einsum("sa,ksay->ky", choices, slopes)
        in_parameters = np.tensordot(point.jacobian(t)[model._experts], mu[:, None, None] * kernel, ([0, 1], [0, 1]))
        periods.append((in_mu, in_parameters, accumulated))
        accumulated = _information(slopes, kernel, choices[..., None]) + in_mu @ accumulated @ in_mu.T

    derivatives = np.zeros((0, states))  # D[0], ..., D[t], stacked
    for in_mu, in_parameters, accumulated in reversed(periods):
        derivatives = np.concatenate([derivatives @ in_mu, in_parameters])
        column = derivatives @ accumulated @ in_parameters.T
        end = len(derivatives)
        matrix[:end, end - width : end] = column
        matrix[end - width : end, :end] = column.T


def _solve(matrix: Floats, gradient: Floats) -> Floats:
    """Pseudo-invert each independent block on its own scale, so that a rare expert is not taken for rounding error."""
    from scipy.sparse.csgraph import connected_components

    count, blocks = connected_components(matrix != 0, directed=False)
    direction = np.zeros(gradient.size)
    for block in range(count):
        members = np.flatnonzero(blocks == block)
        part = matrix[np.ix_(members, members)]
        if (scale := part.max()) > _UNDERFLOW:
            inverse = np.linalg.pinv(part / scale, rtol=_RANK_TOLERANCE, hermitian=True)
            direction[members] = inverse @ (gradient.flat[members] / scale)
    return direction.reshape(gradient.shape)
