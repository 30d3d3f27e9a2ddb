"""What the optimisers share: softmax policies, rounding, and the measure of how far a policy is from optimal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.policy.count import one_hot
from qdp_gym.solver.model import ForwardPass
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass

Observer = Callable[[RestrictedPass], None]

# An action whose logit may fall without limit can take any number of steps to come back when it should.
LOGIT_FLOOR = -20.0
_TIE = 1e-13  # Q-values that differ by less than this share of the largest are equal
_TINY_MODEL = 300  # parameters; up to this size, every single switch of action can be tried
_VANISHED = -200.0  # a lower logit gives a probability of 0, which avoids slow subnormal numbers


@dataclass(frozen=True)
class AscentResult:
    """The forward pass of the policy that an optimiser ended with, and why it did not converge, if it did not."""

    forward: RestrictedPass
    converged: bool = True
    message: str = ""


def softmax(logits: Floats) -> Floats:
    """The probabilities of logits whose largest is 0."""
    weights = np.exp(np.maximum(logits, _VANISHED)) * (logits > _VANISHED)
    return np.asarray(weights / np.einsum("...a->...", weights)[..., None])


def stepped(logits: Floats, step: Floats, floor: float = -np.inf) -> Floats:
    """The logits after a step, shifted so that the largest is 0."""
    moved = logits + step
    return np.asarray(np.maximum(moved - moved.max(axis=-1, keepdims=True), floor))


def advantages(forward: ForwardPass, q: Floats) -> Floats:
    """Q less its mean under the policy."""
    return np.asarray(q - np.einsum("tea,tea->te", forward.policy, q)[..., None])


def regrets(forward: ForwardPass, q: Floats) -> Floats:
    """What each [period, expert] would add to the objective, to first order, by switching to its best action."""
    return np.asarray(forward.mass * np.maximum(q.max(axis=-1) - np.einsum("tea,tea->te", forward.policy, q), 0))


def total_variance(forward: ForwardPass, gains: Floats) -> float:
    """The sum of mass * Var(Q) under the policy, where `gains` is Q's `advantages`."""
    return float(np.einsum("te,tea,tea,tea", forward.mass, forward.policy, gains, gains))


def q_deviation(forward: ForwardPass, q: Floats) -> float:
    """The typical standard deviation of an expert's Q under the policy, which scales a step. It is never 0."""
    return float(np.sqrt(total_variance(forward, advantages(forward, q)) / forward.mass.sum())) or 1.0


def can_try_every_switch(forward: ForwardPass) -> bool:
    """Whether the model is tiny enough for `single_switches`."""
    return forward.policy.size <= _TINY_MODEL


def single_switches(forward: ForwardPass, brief: bool = False) -> Iterator[Floats]:
    """Every policy that gives one reached expert another action, if the model is tiny enough to try them all.

    A `brief` search tries only the actions on either side.
    """
    if can_try_every_switch(forward):
        distances = np.abs(np.arange(forward.policy.shape[2]) - forward.policy.argmax(axis=2, keepdims=True))
        tried = (forward.policy < 1) & (forward.mass[..., None] > 0) & ((distances <= 1) | (not brief))
        for period, expert, action in np.argwhere(tried):
            policy = forward.policy.copy()
            policy[period, expert] = np.arange(policy.shape[2]) == action
            yield policy


def best_of(scores: Floats) -> Floats:
    """The pure policy that takes each expert's highest score; of equals, the first."""
    return one_hot(np.asarray(scores.argmax(axis=-1)), scores.shape[-1])


def ties_for_best(q: Floats) -> Bools:
    """Which actions have their expert's highest Q-value, apart from rounding."""
    return np.asarray(q >= q.max(axis=-1, keepdims=True) - _TIE * np.abs(q).max())


def with_irrelevant_actions_chosen(
    model: RestrictedModel, forward: RestrictedPass, order: Sequence[int] | None
) -> Floats:
    """The same policy wherever the action matters to the objective, and a greedy action for unreached experts.

    An `order` of caution breaks ties, and also decides for experts whose actions all tie. That is for queues, in which
    such a tie means that nobody can enter. In another model it may mark a randomised optimum.
    """
    q = model.backward(forward, greedy=True)
    is_irrelevant = forward.mass == 0
    if order is not None:
        is_best = ties_for_best(q)
        q = np.where(is_best, -np.argsort(order)[model.blocks.actions], -np.inf)
        is_irrelevant |= is_best.all(axis=-1)
    return np.where(is_irrelevant[..., None], best_of(q), forward.policy)
