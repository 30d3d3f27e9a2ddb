"""A network's policies as the optimisers see them: arrays [period, expert, action] over its QPLEX model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.qplex.engine import NetworkModel
from qdp_gym.families.network.qplex.passes import Resolution
from qdp_gym.families.network.topology import caution_order
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import one_hot
from qdp_gym.solver.constrained.settings import BRIEF, LagrangianSettings, TabularSettings
from qdp_gym.solver.constrained.tables import PolicyTables, constraint_limits
from qdp_gym.solver.restricted import RestrictedModel

_NEGLIGIBLE = 1e-7  # a probability that QPLEX may drop, unless a limit is near it
_SERVICE_TAIL = 1e-3  # the share of services that may be given a geometric tail
_EXPENSIVE_PASS = 0.1  # seconds, by the model's rough estimate, beyond which the search is brief
_VERIFICATION_DRAWS = 4e7  # some five seconds of one core
_MOVES_PER_CONTROL = 3  # the most, in a search over fixed settings
_NOTABLE = 1e-3  # a fixed setting counts as safer only if it lowers the excess usage by this much

Setting = tuple[int, ...]  # a position in each control's menu
Ranking = Callable[[Sequence[ControlTablePolicy]], int]  # gives the position of the best


class NetworkTables(PolicyTables):
    """Each control has one expert for each count of its station.

    Attributes:
        restricted: The model within the policy class.
        orders: The `caution_orders`.
    """

    problem: NetworkProblem
    model: NetworkModel

    def __init__(self, problem: NetworkProblem, policy_class: PolicyClass | None, model: NetworkModel | None = None):
        self.problem = problem
        self.money_unit = 1.0
        self.most_in_service = sum(station.most_servers for station in problem.stations)
        self.limits = constraint_limits(problem)
        negligible = min(_NEGLIGIBLE, 1e-4 * self.limits.min(initial=1))
        self.model = model or NetworkModel(problem, Resolution.of(problem, negligible, _SERVICE_TAIL))
        self.settings = _settings(problem, self.model.passes.seconds)
        self.orders = caution_orders(problem, policy_class)
        self.policy_class = policy_class and self._over_experts(policy_class)
        self.restricted = RestrictedModel(self.model, self.policy_class, masks=None)

    def _over_experts(self, policy_class: PolicyClass) -> PolicyClass:
        """The same class, with its blocks of counts repeated for each control."""
        if not policy_class.count_blocks:
            return policy_class
        experts = [range(own.start, own.stop) for own in self.model.passes.experts]
        starts = [own[first] for own in experts for first in policy_class.count_blocks if first < len(own)]
        return policy_class.replace(count_blocks=starts)

    def fixed(self, setting: Setting) -> Floats:
        """The policy [period, expert, action] that always has this setting."""
        actions = np.repeat(setting, self._counts)
        return np.broadcast_to(one_hot(actions, self.model.shape[2]), self.model.shape)

    def commonest(self, policy: Floats, mass: Floats) -> Setting:
        """The action that each control takes most often, under a policy whose experts have this `mass`."""
        shares = [np.einsum("te,tea->a", mass[:, own], policy[:, own]) for own in self.model.passes.experts]
        sizes = map(len, self.problem.menus.values())
        return tuple(min(int(own.argmax()), size - 1) for own, size in zip(shares, sizes, strict=True))

    def best_setting(self, start: Setting, best: Ranking) -> Setting:
        """Local search over the fixed settings."""
        return self._climb(start, lambda settings: best([self.policy(self.fixed(each)) for each in settings]))

    def _climb(self, setting: Setting, best: Callable[[Sequence[Setting]], int]) -> Setting:
        """Move to the `best` of a setting and those that differ from it in one control, until that is not new."""
        visited: set[Setting] = set()
        while setting not in visited and len(visited) <= _MOVES_PER_CONTROL * len(setting):
            visited.add(setting)
            changes = [(c, action) for c, order in enumerate(self.orders) for action in order if action != setting[c]]
            neighbours = [setting, *((*setting[:c], action, *setting[c + 1 :]) for c, action in changes)]
            setting = neighbours[best(neighbours)]
        return setting

    def distances(self, setting: Setting) -> Floats:
        """[period, expert, action]: how many places each action is from the setting's, in the order of caution."""
        rows = np.zeros((len(setting), self.model.shape[2]))
        for row, order, chosen, menu in zip(rows, self.orders, setting, self.problem.menus.values(), strict=True):
            row[order] = np.abs(np.arange(len(order)) - order.index(chosen))
            row[len(menu) :] = row[len(menu) - 1]
        return np.broadcast_to(rows.repeat(self._counts, axis=0), self.model.shape)

    @property
    def most_cautious(self) -> Setting:
        """The setting that admits fewest."""
        return tuple(order[0] for order in self.orders)

    @override
    def crowding(self) -> Floats:
        """The distance from the safest setting. That need not admit fewest, since overflow can prevent losses."""

        @cache
        def excess(setting: Setting) -> float:
            usage = self.model.forward(self.fixed(setting)).measures / self.limits
            return float(np.log(np.maximum(usage, 1)).sum())

        def safest(settings: Sequence[Setting]) -> int:
            if excess(settings[0]) == 0:
                return 0
            return int(np.argmin([excess(each) + _NOTABLE * (each != settings[0]) for each in settings]))

        return self.distances(self._climb(self.most_cautious, safest))

    @override
    def counts_within(self) -> Floats:
        return np.ones(self.model.shape[:2])  # the model gives every count Q-values that reflect the constraints

    @override
    def policy(self, probabilities: Floats) -> ControlTablePolicy:
        return self.model.policy_of(probabilities)

    @property
    def _counts(self) -> Ints:
        """[control]: the number of its experts."""
        return np.array([own.stop - own.start for own in self.model.passes.experts])


def _settings(problem: NetworkProblem, pass_seconds: float) -> TabularSettings:
    """A network's passes and episodes cost far more than those of a station as large, so the search makes fewer."""
    usual = TabularSettings(lagrangian=LagrangianSettings(steps=60, multiplier_step=0.2, tolerance=3e-4))
    settings = BRIEF if pass_seconds > _EXPENSIVE_PASS else usual
    fewest = min(settings.margins.fewest_episodes, problem.workload.default_episodes)
    return replace(
        settings,
        margins=replace(settings.margins, fewest_episodes=fewest, most_draws=_VERIFICATION_DRAWS),
        switches=replace(settings.switches, restarts=min(settings.switches.restarts, 2), single_switches=False),
    )


def caution_orders(problem: NetworkProblem, policy_class: PolicyClass | None) -> list[list[int]]:
    """For each control, the positions in its menu that the class allows, from the one that admits fewest."""
    orders = []
    for control in problem._topology.controls:
        allowed = (policy_class and policy_class.actions) or range(len(control.menu))
        if max(allowed) >= len(control.menu):
            reason = f"{control.name!r} has no action {max(allowed)}; its last is {len(control.menu) - 1}"
            raise ProblemError(reason, "actions")
        orders.append([action for action in caution_order(control, problem.classes) if action in allowed])
    return orders
