"""The default optimiser, which has nothing to tune: policy iteration with damping and restarts.

A *sweep* is a backward pass in which every expert switches to its best action. On a linear model one sweep is backward
induction, and gains exactly what it predicts. On a mildly nonlinear one, a few sweeps converge. A sweep that lowers the
objective has *overshot*. It is then damped, by sweeping from the average of the two policies, and failing that by
making only the switches of highest predicted gain. Large overshoots show that the objective is far from linear and may
have several local optima. Then Q-ascent from the uniform policy, at several learning rates, gives further starts.

A policy class can have several local optima even on a linear model. So its search restarts too, unless the best policy
is already close to an upper bound: the result of a sweep that is free of the class. An ascent is cut short as soon as
it is seen to lead back to the best policy.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.solver.ascent import adaptive_ascent
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass
from qdp_gym.solver.steps import (
    LOGIT_FLOOR,
    AscentResult,
    Observer,
    advantages,
    best_of,
    can_try_every_switch,
    q_deviation,
    regrets,
    single_switches,
    softmax,
    stepped,
)

# Shares of the objective.
_SWEEP_TOLERANCE = 1e-8  # a sweep that predicts a smaller gain is not made
_DAMPED_TOLERANCE = 1e-5  # the same for a damped sweep
_ASCENT_TOLERANCE = 1e-4  # the same for a step of Q-ascent towards a new start
_LARGE_OVERSHOOT = 3e-3  # losing more suggests nonlinearity in a whole sweep, and shows it in a damped one
_LARGE_MISPREDICTION = 1e-2  # a first sweep that misses its predicted gain by more suggests it too
_NEAR_BOUND = 3e-3  # the search of a class ends at a local optimum that would gain less by leaving the class

_MOST_SWEEPS = 200  # from one start
_AVERAGINGS = 3  # damped sweeps from running averages, after one overshoot
_SINGLE_SWITCHES = 8  # the most promising switches that are then tried one at a time
_SMALL_MODEL = 50_000  # parameters; a larger model restarts only if nonlinearity is shown, and then only once

# Restarts. A learning rate is given as the typical change in the logits at the first step.
_RATES = (0.5, 2.0, 8.0, 32.0)
_STEPS = 150
_SINGLE_RATE = 4.0
_SINGLE_RATE_STEPS = 40
_AGREEMENT = 0.6  # the probability of the best policy's action above which an ascent may be cut short


def untuned_ascent(
    model: RestrictedModel, observe: Observer, randomized: bool = False, brief: bool = False
) -> AscentResult:
    """Maximise the model's objective over pure policies or, if `randomized`, over all.

    `observe` sees the uniform policy, and then the best so far after each sweep or step of ascent. A `brief` search
    makes as few passes as it can.
    """
    search = _PolicyIteration(model, observe, brief)
    search.iterate(search.best)
    is_small = math.prod(model.cells.shape) <= _SMALL_MODEL and not brief
    may_be_trapped = search.is_nonlinear() or (is_small and search.may_be_nonlinear())
    if may_be_trapped and not search.is_near_bound(search.best):
        rates, steps = (_RATES, _STEPS) if is_small else ((_SINGLE_RATE,), _SINGLE_RATE_STEPS)
        for rate in rates:
            search.restart(rate, steps)
    if randomized:
        search.randomise()
    if search.unconverged is search.best:
        return AscentResult(search.best, False, f"still improving at the limit of {_MOST_SWEEPS} sweeps")
    if search.uniform.objective - search.best.objective > _LARGE_OVERSHOOT * search.scale:
        message = "the uniform policy beats every pure one that was found; set randomized"
        return AscentResult(search.best, False, message)
    return AscentResult(search.best)


class _PolicyIteration:
    """The `best` policy so far, from any start. `unconverged` is the last one at which sweeps ran out."""

    def __init__(self, model: RestrictedModel, observe: Observer, brief: bool) -> None:
        self._model = model
        self._observe = observe
        self._brief = brief
        self.uniform = model.forward(np.full(model.shape, 1 / model.shape[2]))
        observe(self.uniform)
        q = model.backward(self.uniform, greedy=True)
        self.best = model.forward(best_of(q))
        self.unconverged: RestrictedPass | None = None
        self._misprediction = abs(self.best.objective - self.uniform.objective - regrets(self.uniform, q).sum())
        self._overshoot = 0.0
        self._damped_overshoot = 0.0
        self._local_optima: set[bytes] = set()
        self._gain_if_free = lru_cache(maxsize=1)(partial(_gain_if_free, model))

    @property
    def scale(self) -> float:
        """The size of the objective, which is meaningful even where its best value is near 0."""
        return max(abs(self.best.objective), abs(self.best.objective - self.uniform.objective) / 100)

    def is_nonlinear(self) -> bool:
        return self._damped_overshoot > _LARGE_OVERSHOOT * self.scale

    def may_be_nonlinear(self) -> bool:
        evidence = max(self._overshoot / _LARGE_OVERSHOOT, self._misprediction / _LARGE_MISPREDICTION)
        return not self._model.is_unrestricted or evidence > self.scale

    def is_near_bound(self, forward: RestrictedPass) -> bool:
        """Whether a policy is restricted to a class, and yet about as good as any outside it."""
        return not self._model.is_unrestricted and self._gain_if_free(forward) < _NEAR_BOUND * self.scale

    def iterate(self, forward: RestrictedPass) -> None:
        """Improve a pure policy until no move does."""
        for _ in range(_MOST_SWEEPS):
            self._keep_if_best(forward)
            actions = forward.policy.argmax(axis=2).tobytes()
            improved = None if actions in self._local_optima else self._first_improvement(forward)
            if improved is None:
                self._local_optima.add(actions)
                return
            forward = improved
        self._keep_if_best(forward)
        self.unconverged = forward

    def restart(self, rate: float, steps: int) -> None:
        """Improve the pure policy that Q-ascent from the uniform one leads to."""
        logits = np.zeros(self._model.shape)
        forward = self.uniform
        q = self._model.backward(forward)
        learning_rate = rate / q_deviation(forward, q)
        for _ in range(steps):
            if regrets(forward, q).sum() <= _ASCENT_TOLERANCE * self.scale or self._leads_to_best(forward, q):
                break
            logits = stepped(logits, learning_rate * advantages(forward, q), LOGIT_FLOOR)
            forward = self._model.forward(softmax(logits))
            q = self._model.backward(forward)
            self._observe(self.best)
        self.iterate(self._model.forward(best_of(logits)))

    def randomise(self) -> None:
        """Look for a better randomised policy. One may exist if the best pure policy still has regrets."""
        self._keep_if_best(self.uniform)
        tolerance = _DAMPED_TOLERANCE * self.scale
        if regrets(self.best, self._model.backward(self.best)).sum() > tolerance:
            learning_rate = _SINGLE_RATE / q_deviation(self.uniform, self._model.backward(self.uniform))
            adaptive_ascent(self._model, self._keep_if_best, learning_rate, tolerance, 2 * _STEPS)

    def _leads_to_best(self, forward: RestrictedPass, q: Floats) -> bool:
        """Whether a policy of a class mostly acts as the best one does, and its Q-values favour no other action."""
        if self._model.is_unrestricted:
            return False
        best = self.best.policy
        agreement = np.einsum("te,tea,tea", forward.mass, forward.policy, best) / forward.mass.sum()
        return bool(
            agreement > _AGREEMENT and regrets(replace(forward, policy=best), q).sum() <= _DAMPED_TOLERANCE * self.scale
        )

    def _first_improvement(self, forward: RestrictedPass) -> RestrictedPass | None:
        for index, policy in enumerate(self._moves(forward)):
            candidate = self._model.forward(policy)
            loss = forward.objective - candidate.objective
            if loss < 0:
                return candidate
            self._overshoot = max(self._overshoot, loss)
            if index:
                self._damped_overshoot = max(self._damped_overshoot, loss)
        return None

    def _moves(self, forward: RestrictedPass) -> Iterator[Floats]:
        """The whole sweep; sweeps from running averages; ever smaller parts of it; in a tiny model, any switch."""
        model = self._model
        q = model.backward(forward, greedy=True)
        greedy = best_of(q)
        gains = regrets(forward, q)
        if gains.sum() > _SWEEP_TOLERANCE * self.scale:
            yield greedy

        if gains.sum() > _DAMPED_TOLERANCE * self.scale:
            average, latest = forward.policy, greedy
            for _ in range(_AVERAGINGS):
                average = (average + latest) / 2
                latest = best_of(model.backward(model.forward(average), greedy=True))
                yield latest

        gaining = np.count_nonzero(gains > _SWEEP_TOLERANCE * self.scale)
        cells = np.argsort(-gains, axis=None, kind="stable")[:gaining]
        halves = [cells[: len(cells) >> halvings] for halvings in range(1, len(cells).bit_length() - 1)]
        for part in (*halves, *cells[:_SINGLE_SWITCHES, None]):
            if gains.flat[part].sum() < _DAMPED_TOLERANCE * self.scale:
                break
            switching = forward.mass == 0
            switching.flat[part] = True
            yield np.where(switching[..., None], greedy, forward.policy)

        if can_try_every_switch(forward) and not self.is_near_bound(forward):
            yield from single_switches(forward, self._brief)

    def _keep_if_best(self, forward: RestrictedPass) -> None:
        if forward.objective > self.best.objective:
            self.best = forward
        self._observe(self.best)


def _gain_if_free(model: RestrictedModel, forward: RestrictedPass) -> float:
    """What a sweep would gain without the policy class. On a linear model, no policy can gain more.

    To allow for nonlinearity, it is the predicted gain plus the error of that prediction.
    """
    q = model.cells.backward(forward.cells, True)
    predicted = float(regrets(forward.cells, q).sum())
    actual = model.cells.forward(best_of(q)).objective - forward.objective
    return predicted + abs(actual - predicted)
