"""What a constrained search needs to know of a problem's policy tables, and its implementation for a list of states."""

from typing import Protocol

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.policy.base import Policy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.solver.constrained.settings import TabularSettings, settings_for
from qdp_gym.solver.model import MeasuredModel, model_of

SMALLEST_LIMIT = 1e-24  # stands in for a limit of 0, because measures are divided by their limits


class PolicyTables(Protocol):
    """A problem's policies as arrays [period, expert, action], with their QPLEX model.

    Attributes:
        problem: The problem.
        settings: Those of the search.
        model: The QPLEX model.
        policy_class: The class to keep to, over the model's experts.
        money_unit: The model's unit of value.
        most_in_service: The most customers who can be in service at once.
        limits: The limit of each constraint, which is above 0.
    """

    problem: BaseProblem
    settings: TabularSettings
    model: MeasuredModel
    policy_class: PolicyClass | None
    money_unit: float
    most_in_service: int
    limits: Floats

    def crowding(self) -> Floats:
        """[period, expert, action]: it is least for the most cautious action. Only differences matter."""

    def counts_within(self) -> Floats:
        """[period, expert]: 0 if all the expert's states are known to be over a service level's threshold."""

    def policy(self, probabilities: Floats) -> Policy:
        """The stored form of a policy [period, expert, action]."""


class StateTables(PolicyTables):
    """The tables of a problem with one control. The search is chaotic, so money is rescaled to a standard unit."""

    problem: TabularProblem

    def __init__(self, problem: TabularProblem, policy_class: PolicyClass | None) -> None:
        self.problem = problem
        self.settings = settings_for(problem)
        self.policy_class = policy_class
        self.most_in_service = problem.most_in_service
        self.limits = constraint_limits(problem, np.asarray(problem.state_table.violations.any(axis=2)))
        normalised, self.money_unit = problem.normalised()
        negligible = min(self.settings.negligible, self.limits.min() * 1e-6)
        self.model = model_of(normalised.reduced() if self.settings.brief else normalised, negligible)

    @override
    def crowding(self) -> Floats:
        return np.broadcast_to(self.problem.action_crowding[:, None], self.model.shape)

    @override
    def counts_within(self) -> Floats:
        states = self.problem.state_table
        return states.sum_by_expert(np.asarray(~states.violations.any(axis=0)))

    @override
    def policy(self, probabilities: Floats) -> CountPolicy:
        return CountPolicy._of_experts(self.problem, probabilities)


def constraint_limits(problem: BaseProblem, can_fail: Bools | bool = True) -> Floats:
    """The limit of each constraint. It is 1 wherever a service level [level, t = 1..T] cannot fail."""
    limits = [np.where(can_fail, problem.limits, 1.0).ravel()]
    for target in problem.targets:
        limits.append(np.full(problem.horizon if target.over == "period" else 1, target._allowed(problem.clock)))
    return np.asarray(np.maximum(np.concatenate(limits), SMALLEST_LIMIT))


def constraint_periods(problem: BaseProblem) -> Ints:
    """The last period whose action bears on each constraint, or -1 for one over the horizon."""
    every_period = np.arange(problem.horizon)
    by_target = [every_period if target.over == "period" else np.array([-1]) for target in problem.targets]
    return np.concatenate([*[every_period] * len(problem.service_levels), *by_target])
