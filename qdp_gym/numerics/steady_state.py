"""The periodic steady state of a repeating cycle, by fixed-point iteration with Anderson acceleration.

`periodic_steady_state` finds the stationary distribution at the start of a cycle, by power iteration.
`relative_value_iteration` finds the relative values (the bias) of an average-reward problem.

Plain iteration can take millions of periods at a load near 1, and never converges on a periodic chain. So one
*iteration* here applies a block of cycles, and Anderson's method (1965) starts the next from the combination of earlier
iterates that has the least residual. The residual is the change that an iteration makes. If that does not converge, the
method restarts with longer blocks. A block of several cycles ends on the mean of its last two, so that it has no fixed
points but those of a single cycle.

Nothing is kept between calls, so a result depends on the arguments alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from qdp_gym._support.arrays import Floats

_Outcome = TypeVar("_Outcome")

# Maps the state at one end of a cycle to that at the other end, and to whatever else the caller wants of the cycle.
CycleMap = Callable[[Floats], tuple[Floats, _Outcome]]

_ITERATIONS_PER_RESTART = 30
_BLOCK_GROWTH = 4  # each restart multiplies the cycles in an iteration by this
_STALL_WINDOW = 20  # progress has stalled if the error has not halved in this many iterations
_MIN_CYCLES = 150  # that any budget allows
_MAX_CYCLES = 20_000  # that any budget allows
_MIN_DEPTH = 3  # of Anderson's history, in iterations
_MAX_DEPTH = 30
_HISTORY_SIZE = 2e6  # between those depths, the history holds about this many numbers
_INDEPENDENCE = 1e-7  # a residual difference with a smaller share outside the history's span is mostly rounding error
_DIVERGENCE = 1e12  # the iteration has diverged once its residual is this many times the least so far

_LEAKAGE = 1e-8  # a class of states that loses less probability than this in a cycle counts as closed
_DISCOUNT = 1 - 1e-9  # per cycle; without it, values would have no limit where closed classes have different gains
_MAX_GREEDY_STEP = 20.0  # `max_step` when maximising, as other actions are likely to be best further away
_ROUNDING = 1e-13  # the relative rounding error of values


class _StoppingRule(NamedTuple):
    """When the iteration stops, and how far it may extrapolate.

    Attributes:
        error: Maps a residual and the new iterate to an error, in multiples of the tolerance.
        max_cycles: The iteration gives up after this many cycles.
        drift: The error per cycle that is accepted once progress has stalled.
        slowest_decay: Modes that decay by a smaller share in a cycle are not extrapolated.
        max_step: The longest extrapolation for each cycle of an iteration, in multiples of the residual.
    """

    error: Callable[[Floats, Floats], float]
    max_cycles: int
    drift: float = 0.0
    slowest_decay: float = 0.0
    max_step: float = math.inf


def cycle_budget(budget: float, work: float) -> int:
    """Return how many cycles to allow within `budget`, if each takes this much `work`."""
    return int(min(max(budget / work, _MIN_CYCLES), _MAX_CYCLES))


def steady_state_memory(size: int) -> int:
    """Return the bytes that the iteration needs for a state of `size` numbers."""
    return 8 * size * (2 * _depth(size) + 8)


def periodic_steady_state(
    apply_cycle: CycleMap[_Outcome], start: Floats, tolerance: float, max_cycles: int
) -> tuple[_Outcome, bool]:
    """Find the steady-state distribution that `start` leads to. For a periodic chain, that is the mean over its period.

    Args:
        apply_cycle: The map over one cycle. It is given only pmfs.
        start: The initial pmf.
        tolerance: The L1 norm of the residual at which to stop.
        max_cycles: The iteration gives up after this many cycles.

    Returns:
        The outcome of a cycle from that distribution, and whether the iteration converged.
    """

    def signed_cycle(point: Floats) -> tuple[Floats, _Outcome]:
        # Extrapolation can make entries negative. Clipping them would move probability between closed classes, so the
        # negative part is propagated separately.
        positive = np.maximum(point, 0)
        total = positive.sum()
        reached, outcome = apply_cycle(positive / total)
        reached = reached / reached.sum()
        if total - 1 > tolerance / 10:
            negative = positive - point
            deficit = negative.sum()
            if deficit > 0:
                from_negative, _ = apply_cycle(negative / deficit)
                reached += deficit * (reached - from_negative / from_negative.sum())
        return reached, outcome

    def error(residual: Floats, _: Floats) -> float:
        return float(np.abs(residual).sum() / tolerance)

    rule = _StoppingRule(error, max_cycles, drift=_LEAKAGE / tolerance, slowest_decay=_LEAKAGE)
    return _iterate(signed_cycle, start, rule)


def relative_value_iteration(
    apply_cycle: CycleMap[_Outcome],
    start: Floats,
    tolerance: float,
    max_cycles: int,
    greedy: bool = False,
    accept_stall: bool = False,
) -> tuple[_Outcome, bool]:
    """Iterate a backward pass over a cycle until the differences between values converge.

    Args:
        apply_cycle: Maps the values at the end of a cycle to those at its start.
        start: The initial values. Each row holds those of one chain.
        tolerance: The residual at which to stop, as a share of what one cycle earns.
        max_cycles: The iteration gives up after this many cycles.
        greedy: Whether `apply_cycle` maximises over actions, which makes it nonlinear.
        accept_stall: Whether a residual that has stopped falling counts as converged, however large it is.

    Returns:
        The outcome of a cycle from the final values, and whether the iteration converged.
    """
    reward_scale = 0.0
    states = tuple(range(1, start.ndim))

    def centred_cycle(values: Floats) -> tuple[Floats, _Outcome]:
        nonlocal reward_scale
        earlier, outcome = apply_cycle(_DISCOUNT * values)
        reward_scale = reward_scale or float(np.abs(earlier).max())
        return earlier - earlier.sum(axis=states, keepdims=True) / earlier[0].size, outcome

    def error(residual: Floats, values: Floats) -> float:
        return float(np.abs(residual).max() / (tolerance * reward_scale + _ROUNDING * np.abs(values).max() or 1))

    drift = math.inf if accept_stall else 10 * _LEAKAGE / tolerance
    rule = _StoppingRule(error, max_cycles, drift, max_step=_MAX_GREEDY_STEP if greedy else math.inf)
    return _iterate(centred_cycle, start, rule)


def _iterate(apply_cycle: CycleMap[_Outcome], point: Floats, rule: _StoppingRule) -> tuple[_Outcome, bool]:
    """Run restarted Anderson acceleration. Short of the tolerance, the outcome is that of the best iterate."""
    block = 1
    cycles = 0
    best = point
    least_norm = math.inf
    while True:
        history = _AndersonHistory(point.size, rule.slowest_decay * block, rule.max_step * block)
        least_errors = [math.inf]
        for _ in range(_ITERATIONS_PER_RESTART):
            reached, outcome = _apply_block(apply_cycle, point, block)
            cycles += block
            residual = reached - point
            error = rule.error(residual, reached)
            if error <= 1:
                return outcome, True

            norm = math.sqrt(np.vdot(residual, residual)) / block
            if norm < least_norm:
                best = reached
                least_norm = norm
            least_errors.append(min(error, least_errors[-1]))
            only_drifts = block > 1 and _has_stalled(least_errors) and least_errors[-1] <= rule.drift * block
            if only_drifts or cycles >= rule.max_cycles:
                return apply_cycle(best)[1], only_drifts
            if not norm < _DIVERGENCE * least_norm:
                return apply_cycle(best)[1], False
            point = history.next_start(reached.ravel(), residual.ravel()).reshape(point.shape)
        block *= _BLOCK_GROWTH


def _has_stalled(least_errors: list[float]) -> bool:
    return len(least_errors) > _STALL_WINDOW and least_errors[-1] > least_errors[-_STALL_WINDOW] / 2


def _apply_block(apply_cycle: CycleMap[_Outcome], point: Floats, cycles: int) -> tuple[Floats, _Outcome]:
    for _ in range(cycles - 1):
        point, _ = apply_cycle(point)
    reached, outcome = apply_cycle(point)
    return (reached + point) / 2 if cycles > 1 else reached, outcome


class _AndersonHistory:
    """An orthonormal basis of the differences between successive residuals, and those between iterates."""

    def __init__(self, size: int, slowest_decay: float, max_step: float) -> None:
        self._residuals, self._iterates = np.empty((2, _depth(size), size))
        self._count = 0
        self._slowest_decay = slowest_decay
        self._max_step = max_step
        self._last: tuple[Floats, Floats] | None = None

    def next_start(self, iterate: Floats, residual: Floats) -> Floats:
        """Record an iteration, and extrapolate to the point whose residual is least in the least-squares sense."""
        if self._last is not None:
            self._add(iterate - self._last[0], residual - self._last[1])
        self._last = iterate, residual
        step = (self._residuals[: self._count] @ residual) @ self._iterates[: self._count]
        if self._max_step < math.inf:
            # A step that undoes more than the iteration did could stop all progress.
            longest = self._max_step * _norm(residual) if step @ residual < residual @ residual else 0.0
            step *= min(1.0, longest / (_norm(step) or 1))
        return np.asarray(iterate - step)

    def _add(self, iterate: Floats, residual: Floats) -> None:
        """Extend the basis by Gram-Schmidt, or clear it if these differences add no usable direction."""
        full_norm = _norm(residual)
        for _ in range(2):  # a second pass removes the rounding error of the first
            coefficients = self._residuals[: self._count] @ residual
            residual -= coefficients @ self._residuals[: self._count]
            iterate -= coefficients @ self._iterates[: self._count]
        new_norm = _norm(residual)
        if not new_norm > max(_INDEPENDENCE * full_norm, self._slowest_decay * _norm(iterate)):
            self._count = 0
            return
        oldest_or_free = self._count % len(self._residuals)
        self._residuals[oldest_or_free] = residual / new_norm
        self._iterates[oldest_or_free] = iterate / new_norm
        self._count += 1


def _norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def _depth(size: int) -> int:
    return int(min(max(_HISTORY_SIZE / size, _MIN_DEPTH), _MAX_DEPTH))
