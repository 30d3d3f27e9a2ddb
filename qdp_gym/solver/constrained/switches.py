"""A good pure policy under the surrogate's constraints, by local search with sequential linearisation.

A *switch* changes the action of one period and expert. One backward pass for each constraint gives its sensitivity to
every switch. For each window of periods, a knapsack problem then picks a set of switches, among those that are nearly
indifferent at the Lagrange multipliers, and a forward pass checks the result. A proximal charge on each switch keeps
the set small enough for the linearisation to hold, and rises from one step of a *descent* to the next.

Restarts begin from the best policy so far, with the randomised optimum rounded afresh in the periods before a binding
constraint whose usage is far from 1. Policies are compared by an exact penalty function, the *merit*.
"""

import math
from enum import IntEnum

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.solver.constrained.knapsack import best_subset
from qdp_gym.solver.constrained.sensitivities import Sensitivities
from qdp_gym.solver.constrained.settings import SwitchSettings
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import Observer, advantages, best_of, single_switches, ties_for_best

_ROUNDING_ODDS = (1, 0.3, 0.05, 1e-3)  # each rounding takes the most cautious action with at least these odds
_PENALTY_GROWTH = 4  # the factor on the violation penalty with each repair


class Locality(IntEnum):
    """How near to its start a search stays. Each level above NARROW skips one more of the lowest proximal weights."""

    GLOBAL = 0
    WIDE = 1
    NARROW = 2


class SwitchSearch:
    """The local search around `optimum`, the best randomised policy, whose Lagrange `multipliers` are on usage."""

    def __init__(
        self,
        surrogate: Surrogate,
        optimum: RestrictedPass,
        multipliers: Floats,
        value_scale: float,
        observe: Observer,
        settings: SwitchSettings,
    ) -> None:
        self._surrogate = surrogate
        self._optimum = optimum.policy
        self._multipliers = multipliers
        self._observe = observe
        self._settings = settings
        self._windows = math.ceil(len(optimum.policy) / settings.window)
        self._smallest_effect = settings.smallest_effect * value_scale / self._windows
        self._typical_multiplier = max(float(multipliers.max()), value_scale / 20 / multipliers.size)
        self._penalty = settings.violation_penalty * self._typical_multiplier
        self._highest_usage = np.zeros_like(multipliers)
        self._block_of_period = surrogate.model.blocks.period_block
        self._sensitivities = Sensitivities(surrogate, optimum)
        is_best = ties_for_best(surrogate.q(optimum, multipliers + self._penalty))  # with a price on every constraint
        self._is_irrelevant = is_best.all(axis=-1, keepdims=True)
        self._rng = np.random.default_rng(0)  # for the search alone: nothing is estimated with it

    def rounded(self) -> RestrictedPass:
        """The best of several roundings of the optimum, from its likeliest actions to its most cautious ones."""
        odds = self._optimum / self._optimum.max(axis=-1, keepdims=True)
        roundings = (best_of(np.where(odds >= least, -self._surrogate.crowding, -np.inf)) for least in _ROUNDING_ODDS)
        return max(map(self._surrogate.forward, roundings), key=self._merit)

    def improve(self, forward: RestrictedPass, locality: int) -> RestrictedPass:
        """The best pure policy that the search finds from `forward`. It is feasible if any repair succeeds."""
        settings = self._settings
        self._penalty = settings.violation_penalty * self._typical_multiplier
        skipped = min(max(locality - Locality.NARROW, 0), len(settings.proximal_weights) - 2)
        weights = settings.proximal_weights[skipped:]
        if locality == Locality.GLOBAL or (locality == Locality.WIDE and self._windows == 1):
            self._linearise_at(forward)
        best = self._descend(forward, weights)
        if locality == Locality.GLOBAL:
            rounded = self.rounded()
            if not np.array_equal(rounded.policy, forward.policy):
                best = max(best, self._descend(rounded, weights), key=self._merit)
        for _ in range(settings.restarts // 3**locality // self._windows):
            best = max(best, self._descend(self._rerounded(best), weights), key=self._merit)
        best = self._cautious_where_irrelevant(self._repaired(best, weights))
        self._observe(best)
        return best

    def _cautious_where_irrelevant(self, forward: RestrictedPass) -> RestrictedPass:
        """Where no action has any effect, as on a day without demand, rounding error would otherwise choose one."""
        policy = np.where(self._is_irrelevant, self._surrogate.safest.policy, forward.policy)
        return forward if np.array_equal(policy, forward.policy) else self._surrogate.forward(policy)

    def _linearise_at(self, forward: RestrictedPass) -> None:
        """Renew the sensitivities. They cost a pass for each constraint, so nearby descents share them."""
        self._sensitivities = Sensitivities(self._surrogate, self._surrogate.forward(self._surrogate.guarded(forward)))

    def _repaired(self, best: RestrictedPass, weights: tuple[float, ...]) -> RestrictedPass:
        """Descend with ever higher penalties until the policy is feasible. The first repair makes only small moves."""
        for repair in range(self._settings.repairs):
            if self._surrogate.usage(best).max() <= self._settings.tolerated_usage:
                break
            self._penalty *= _PENALTY_GROWTH
            if repair:
                self._linearise_at(best)
            starts = (best, self.rounded()) if repair == self._settings.repairs - 1 else (best,)
            repair_weights = weights[-2:] if repair == 0 else weights
            best = max((self._descend(start, repair_weights) for start in starts), key=self._merit)
        return best

    def _descend(self, start: RestrictedPass, weights: tuple[float, ...]) -> RestrictedPass:
        """Every step is taken, even one that violates a constraint, because the next can repair it."""
        best = forward = self._surrogate.forward(self._surrogate.guarded(start))
        for weight in weights:
            switched = self._switched(forward, weight)
            if switched is forward:
                break
            forward = switched
            self._highest_usage = np.maximum(self._highest_usage, self._surrogate.usage(forward))
            best = max(best, forward, key=self._merit)
        while self._settings.single_switches and (neighbour := self._best_neighbour(best)) is not best:
            best = neighbour
        self._observe(best)
        return best

    def _rerounded(self, forward: RestrictedPass) -> RestrictedPass:
        """Draw a constraint by what its misfit costs, and sample the optimum's actions in the periods before it."""
        settings = self._settings
        horizon = len(self._block_of_period)
        losses = self._multipliers * np.abs(1 - self._surrogate.usage(forward)) + 1e-7 * self._smallest_effect
        last = self._rng.choice(self._surrogate.periods, p=losses / losses.sum())
        if last < 0:
            last = self._rng.integers(horizon)
        first = max(0, last - int(settings.rerounded_share * min(horizon, settings.window)))
        blocks = np.unique(self._block_of_period[first : last + 1])
        theta = self._optimum[blocks]
        is_likely = theta >= settings.least_odds * theta.max(-1, keepdims=True)
        exponentials = self._rng.standard_exponential(theta.shape)  # the argmax of theta over these is a draw from it
        policy = forward.policy.copy()
        policy[blocks] = best_of(theta / exponentials * is_likely)
        return self._surrogate.forward(policy)

    def _best_neighbour(self, forward: RestrictedPass) -> RestrictedPass:
        neighbours = single_switches(forward, self._surrogate.brief)
        return max((forward, *map(self._surrogate.forward, neighbours)), key=self._merit)

    def _merit(self, forward: RestrictedPass) -> float:
        return forward.objective - self._penalty * float(np.maximum(self._surrogate.usage(forward) - 1, 0).sum())

    def _switched(self, forward: RestrictedPass, weight: float) -> RestrictedPass:
        """One step. Windows are taken in order, each within the slack that those before it are expected to leave."""
        usage = self._surrogate.usage(forward)
        gains = self._gains(forward, np.zeros_like(usage))
        net_gains = self._gains(forward, self._multipliers + self._penalty * np.clip(usage - 1, 0, 1))
        sizes = np.abs(gains) + np.abs(gains - net_gains)
        policy = forward.policy.copy()
        for window in np.array_split(np.arange(len(policy)), self._windows):
            blocks, experts, actions = switches = self._candidate_switches(window, net_gains, sizes)
            if len(blocks):
                constraints = self._constraints_near(window, usage)
                effects = self._sensitivities.effects(forward, switches, constraints)
                cells = blocks * policy.shape[1] + experts
                chosen = self._choose(cells, gains[switches], effects, usage[constraints], weight)
                policy[blocks[chosen], experts[chosen]] = np.eye(policy.shape[2])[actions[chosen]]
                usage[constraints] += effects[chosen].sum(axis=0)
        return forward if np.array_equal(policy, forward.policy) else self._surrogate.forward(policy)

    def _gains(self, forward: RestrictedPass, multipliers: Floats) -> Floats:
        """What each switch [block, expert, action] adds to the Lagrangian, to first order."""
        return forward.mass[..., None] * advantages(forward, self._surrogate.q(forward, multipliers))

    def _candidate_switches(self, window: Ints, net_gains: Floats, sizes: Floats) -> tuple[Ints, Ints, Ints]:
        """The switches (block, expert, action) in a window that lose least, relative to the size of their effect."""
        places, experts, actions = np.nonzero(sizes[window] > self._smallest_effect)
        blocks = window[places]
        relative_losses = -net_gains[blocks, experts, actions] / sizes[blocks, experts, actions]
        picks = np.argsort(relative_losses, kind="stable")[: self._settings.candidates]
        return blocks[picks], experts[picks], actions[picks]

    def _constraints_near(self, window: Ints, usage: Floats) -> Ints:
        """The most used constraints of this window and the next (wrapping round), and of those over the horizon."""
        periods = self._surrogate.periods
        blocks_ahead = (self._block_of_period[periods] - window[0]) % len(self._optimum)
        near = np.flatnonzero((blocks_ahead < 2 * len(window)) | (periods < 0))
        order = np.argsort(-np.maximum(usage, self._highest_usage)[near], kind="stable")
        return near[order[: self._settings.most_constraints]]

    def _choose(self, cells: Ints, gains: Floats, effects: Floats, usage: Floats, weight: float) -> Ints:
        """Solve the knapsack problem, with at most one switch in each of the `cells`."""
        can_bind = usage + np.maximum(effects, 0).sum(axis=0) > 1
        sizes = self._typical_multiplier * np.abs(effects).max(axis=1)
        return best_subset(
            groups=cells,
            gains=gains - weight * sizes,
            weights=effects[:, can_bind],
            capacities=1 - usage[can_bind],
            penalty=self._penalty,
            temperature=self._settings.temperature * float(np.quantile(sizes, 0.9)) + self._smallest_effect,
            moves=self._settings.moves_per_candidate * len(sizes),
            rng=self._rng,
        )
