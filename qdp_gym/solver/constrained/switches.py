"""A good pure policy under the surrogate's limits, by linearising in the switches of single cells.

One backward pass per limit gives its sensitivity to every switch. A knapsack then picks a set of switches among those
that are nearly indifferent at the Lagrangian's prices, and a forward pass checks the result. A fee on each switch
keeps the set small enough for the linearisation to hold, and rises from step to step of a *descent*. Further descents
start from the best policy so far, with the randomised optimum rounded afresh in periods where a limit is ill fitted.
"""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.solver.constrained.knapsack import best_subset
from qdp_gym.solver.constrained.surrogate import LOAD_TOLERANCE, Surrogate
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import Observer, advantages, best_of, single_switches

_FEES = (0.01, 0.03, 0.1, 0.3, 1.0)  # shares of what a switch's effect on the loads is worth
_RESTARTS = (6, 2)  # at caution 0 and 1; higher caution has none, and skips the lowest fees
_REROUNDED_SHARE = 0.3  # of the horizon
_LEAST_LIKELY = 0.02  # of the actions that rounding may pick
_MOST_LIMITS = 100
_CANDIDATES = 300
_MOVES_PER_CANDIDATE = 2000
_SMALLEST_EFFECT = 1e-5  # of the stakes
_TEMPERATURE = 0.1
_OVERLOAD_PRICE = 10.0  # times the largest multiplier; it rises with each repair
_REPAIRS = 5


@dataclass(frozen=True)
class _Switches:
    cells: Ints  # [switch]: its flat [period, expert]
    actions: Ints  # [switch]
    gains: Floats  # [switch]
    effects: Floats  # [switch, limit]: on the loads
    room: Floats  # [limit]: 1 - load


class Switcher:
    """`optimum` is the best randomised policy, and `multipliers` are its prices of the loads."""

    def __init__(
        self, surrogate: Surrogate, optimum: RestrictedPass, multipliers: Floats, stakes: float, observe: Observer
    ) -> None:
        self._surrogate, self._optimum, self._multipliers = surrogate, optimum.policy, multipliers
        self._stakes, self._observe = stakes, observe
        self._typical_price = max(float(multipliers.max()), stakes / 20 / multipliers.size)
        self._overload_price = _OVERLOAD_PRICE * self._typical_price
        self._highest_loads = np.zeros_like(multipliers)
        self._rng = np.random.default_rng(0)  # for the search alone: nothing is estimated with it

    def rounded(self) -> RestrictedPass:
        """The best of several roundings, from the likeliest actions to the most cautious that have any weight."""
        odds, arrivals = self._optimum / self._optimum.max(axis=-1, keepdims=True), self._surrogate.action_arrivals()
        roundings = (best_of(np.where(odds >= least, -arrivals, -np.inf)) for least in (1, 0.3, 0.05, 1e-3))
        return max(map(self._surrogate.forward, roundings), key=self._merit)

    def improve(self, forward: RestrictedPass, caution: int) -> RestrictedPass:
        """The best pure policy met. It keeps the limits if any repair that was tried does."""
        self._overload_price, fees = _OVERLOAD_PRICE * self._typical_price, _FEES[min(max(caution - 2, 0), 3) :]
        best = self._descend(forward, fees)
        for _ in range(_RESTARTS[caution] if caution < len(_RESTARTS) else 0):
            best = max(best, self._descend(self._rerounded(best), fees), key=self._merit)
        for repair in range(_REPAIRS):
            if self._surrogate.loads(best).max() <= 1 + LOAD_TOLERANCE:
                break
            self._overload_price *= 4
            starts = (best, self.rounded()) if repair == _REPAIRS - 1 else (best,)
            best = max((self._descend(start, fees) for start in starts), key=self._merit)
        self._observe(best)
        return best

    def _descend(self, forward: RestrictedPass, fees: tuple[float, ...]) -> RestrictedPass:
        """Every step is taken, even one that overloads, as the next can repair it."""
        best = forward = self._surrogate.forward(self._surrogate.guarded(forward))
        for fee in fees:
            earlier, forward = forward, self._switched(forward, self._linearised(forward), fee)
            if forward is earlier:
                break
            self._highest_loads = np.maximum(self._highest_loads, self._surrogate.loads(forward))
            best = max(best, forward, key=self._merit)
        while (better := self._best_neighbour(best)) is not best:
            best = better
        return best

    def _rerounded(self, forward: RestrictedPass) -> RestrictedPass:
        losses = (self._multipliers * np.abs(1 - self._surrogate.loads(forward))).sum(axis=0) + 1e-12 * self._stakes
        time = 1 + self._rng.choice(len(losses), p=losses / losses.sum())
        starts = self._surrogate.model.blocks.period_starts
        first, end = np.searchsorted(starts, [time - _REROUNDED_SHARE * len(losses), time])
        theta = self._optimum[max(first - 1, 0) : end]
        races = self._rng.standard_exponential(theta.shape)  # the least of race / theta is a draw from theta
        policy = forward.policy.copy()
        policy[max(first - 1, 0) : end] = best_of(
            theta / races * (theta >= _LEAST_LIKELY * theta.max(-1, keepdims=True))
        )
        return self._surrogate.forward(policy)

    def _best_neighbour(self, forward: RestrictedPass) -> RestrictedPass:
        best = forward
        for policy in single_switches(forward):
            best = max(best, self._surrogate.forward(policy), key=self._merit)
        return best

    def _merit(self, forward: RestrictedPass) -> float:
        return forward.objective - self._overload_price * float(np.maximum(self._surrogate.loads(forward) - 1, 0).sum())

    def _switched(self, forward: RestrictedPass, switches: _Switches, fee: float) -> RestrictedPass:
        if not len(switches.cells):
            return forward
        sizes = self._typical_price * np.abs(switches.effects).max(axis=1)
        temperature = _TEMPERATURE * float(np.quantile(sizes, 0.9)) + _SMALLEST_EFFECT * self._stakes
        chosen = best_subset(
            switches.cells,
            switches.gains - fee * sizes,
            switches.effects,
            switches.room,
            self._overload_price,
            temperature,
            _MOVES_PER_CANDIDATE * len(sizes),
            self._rng,
        )
        if not len(chosen):
            return forward
        policy = forward.policy.reshape(-1, forward.policy.shape[2]).copy()
        policy[switches.cells[chosen]] = np.eye(policy.shape[1])[switches.actions[chosen]]
        return self._surrogate.forward(policy.reshape(forward.policy.shape))

    def _linearised(self, forward: RestrictedPass) -> _Switches:
        surrogate, loads = self._surrogate, self._surrogate.loads(forward)

        def effects(q: Floats) -> Floats:
            return (forward.mass[..., None] * advantages(forward, q)).ravel()

        gains = effects(surrogate.q(forward, np.zeros_like(loads)))
        net_gains = effects(surrogate.q(forward, self._multipliers + self._overload_price * np.clip(loads - 1, 0, 1)))
        sizes = np.abs(gains) + np.abs(gains - net_gains)
        sizeable = np.flatnonzero(sizes > _SMALLEST_EFFECT * self._stakes)
        picks = sizeable[np.argsort(-net_gains[sizeable] / sizes[sizeable], kind="stable")[:_CANDIDATES]]

        limits = np.argsort(-np.maximum(loads, self._highest_loads), axis=None, kind="stable")[:_MOST_LIMITS]
        columns = [effects(surrogate.load_q(forward, *divmod(limit, loads.shape[1])))[picks] for limit in limits]
        cells, actions = np.divmod(picks, forward.policy.shape[2])
        return _Switches(cells, actions, gains[picks], np.column_stack(columns), 1 - loads.flat[limits])
