"""The network's QPLEX engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.families.network.measures import CLASS_FLOWS, COSTS, NetworkMeans, classes_of, network_evaluation
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.qplex.flows import Accounts, History
from qdp_gym.families.network.qplex.passes import NetworkPasses, Resolution, TapedPass
from qdp_gym.families.network.qplex.tape import Traced, concatenate, stack, weighted_sum
from qdp_gym.policy.base import Policy
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.clock import in_periods
from qdp_gym.problem.constraints import Part, Target
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.targets import computed_targets

_UNREACHED = 1e-20  # a count that has no more probability than this has only what the kernels give to every count
_NOBODY = 1e-9  # customers, who are added to a target's denominator so that its derivative stays bounded
_FULL = 1e-12  # the probability at which, in an estimate, the waiting places that are modelled count as too few


@dataclass(frozen=True, eq=False)
class NetworkPass:
    """The result of a network's forward pass, as the solver's `MeasuredPass` describes it."""

    policy: Floats
    objective: float
    mass: Floats
    measures: Floats  # [constraint]
    settled: bool
    _trajectory: TapedPass
    _flows: Sequence[dict[str, Traced]]  # [level]
    _money: dict[str, Traced]
    _measures: Traced

    @property
    def turnover(self) -> float:
        """The revenue plus the costs, which is a scale for the value even where that is near 0."""
        return sum(abs(float(amount.value)) for amount in self._money.values())


class NetworkModel:
    """A network as a model for the optimisers. The experts are each control's counts, one control after another.

    Every expert has as many actions as the longest menu, and those beyond its own menu stand for the last entry. Sums
    are weighted over the levels of demand. In a repeating problem, they are those of the periodic steady state.
    """

    def __init__(self, problem: NetworkProblem, resolution: Resolution) -> None:
        self.problem = problem
        self._resolution = resolution

    @cached_property
    def passes(self) -> NetworkPasses:
        """The passes, which are built on first use."""
        return NetworkPasses(self.problem, self._resolution)

    @cached_property
    def _accounts(self) -> Accounts:
        return Accounts(self.passes.steps, self.passes.stations)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, experts, actions)."""
        experts = sum(each.stop - each.start for each in self.passes.experts)
        return self.problem.horizon, experts, max(map(len, self.problem.menus.values()), default=1)

    def forward(self, policy: Floats) -> NetworkPass:
        """Follow `policy` [period, expert, action] forward in time."""
        trajectory, settled = self.passes.forward(policy)
        histories = trajectory.histories
        flows = [self._accounts.flows(history, level) for level, history in enumerate(histories)]
        by_level = list(map(self._accounts.money, histories, flows))
        money = {name: self._mixed([each[name] for each in by_level]) for name in by_level[0]}
        value = float(money["revenue"].value - sum(money[name].value for name in COSTS))
        measures = concatenate([trajectory.tape.leaf(np.zeros(0)), *self._constraint_measures(histories, flows)])
        mass = trajectory.choices.mass * (trajectory.choices.mass > _UNREACHED)
        return NetworkPass(
            policy, value, mass, np.maximum(measures.value, 0), settled, trajectory, flows, money, measures
        )

    def backward(self, forward: NetworkPass, greedy: bool = False, prices: Floats | None = None) -> Floats:
        """Q [period, expert, action] for the value less `prices @ measures`."""
        seeds = [(amount, np.float64(1 if name == "revenue" else -1)) for name, amount in forward._money.items()]
        priced: list[tuple[Traced, Any]] = [] if prices is None else [(forward._measures, -prices)]
        return self.passes.backward(forward._trajectory, [*seeds, *priced], greedy)

    def measure_q(self, forward: NetworkPass, constraint: int, /) -> Floats:
        """Q for one of the measures as the objective."""
        weights = np.eye(1, len(forward.measures), constraint)[0]
        return self.passes.backward(forward._trajectory, [(forward._measures, weights)], greedy=False)

    def costs_q(self, forward: NetworkPass) -> Floats:
        """Q for the costs of congestion (waiting, blocking and abandonment) as the objective."""
        seeds = [(forward._money[name], np.float64(1)) for name in ("waiting", "blocking", "abandonment")]
        return self.passes.backward(forward._trajectory, seeds, greedy=False)

    def admissions_q(self, forward: NetworkPass, control: int) -> Floats:
        """Q for the number of customers whom one control admits as the objective."""
        topology = self.problem._topology
        name, counted = "overflowed", np.array([route.control == control for route in topology.routes])
        if not counted.any():
            name = "outside_admitted"
            counted = np.arange(len(topology.home)) == topology.controls[control].customer_class
        admitted = self._mixed([flows[name] for flows in forward._flows])
        weights = np.broadcast_to(counted * self.passes.steps.weight, admitted.value.shape)
        return self.passes.backward(forward._trajectory, [(admitted, weights)], greedy=False)

    def finer(self, forward: NetworkPass, full: float) -> "NetworkModel | None":
        """A model with twice the waiting places, if this pass fills the last of them with probability `full`."""
        places, histories = self._resolution.waiting_places, forward._trajectory.histories
        for j, station in enumerate(self.problem.stations):
            last = station.most_servers + places
            filled = sum(each.leading[j].value[:, last:, 0].sum() for each in histories)
            if station.buffer > places and forward.settled and filled > full:
                return NetworkModel(self.problem, self._resolution._replace(waiting_places=2 * places))
        return None

    # Policies

    def policy_of(self, policy: Floats) -> ControlTablePolicy:
        """The stored form of a `policy` [period, expert, action]."""
        experts = self.passes.experts
        counts = max((each.stop - each.start for each in experts), default=1)
        table = np.zeros((len(policy), len(experts), counts, policy.shape[2]))
        for control, (own, menu) in enumerate(zip(experts, self.problem.menus.values(), strict=True)):
            rows = np.minimum(own.start + np.arange(counts), own.stop - 1)
            table[:, control, :, : len(menu)] = np.add.reduceat(policy[:, rows], np.arange(len(menu)), axis=2)
        return ControlTablePolicy.from_probabilities(self.problem, table)

    def table_of(self, policy: Policy) -> Floats:
        """The probabilities [period, control, count, action] of a policy that QPLEX can evaluate."""
        if isinstance(policy, Schedule):
            policy = ControlTablePolicy.from_settings(self.problem, policy.settings)
        if not isinstance(policy, ControlTablePolicy):
            raise ProblemError("QPLEX needs fixed settings or a ControlTablePolicy; evaluate this policy by simulation")
        own_stations = [each.station for each in self.problem._topology.controls]
        if policy.shape[1] > 1 and policy.watched.tolist() != own_stations:
            reason = "QPLEX needs each control to see the station to which it admits customers"
            raise ProblemError(f"{reason}; evaluate this policy by simulation")
        return policy.probabilities

    def by_experts(self, table: Floats) -> Floats:
        """[period, expert, action], from a `table` [period, control, count, action]."""
        policy = np.zeros(self.shape)
        for control, own in enumerate(self.passes.experts):
            policy[:, own] = table[:, control, np.minimum(np.arange(own.stop - own.start), table.shape[2] - 1)]
        return policy

    # Evaluations

    def estimate(self, table: Floats) -> Evaluation:
        """QPLEX's evaluation of a `table` [period, control, count, action]."""
        forward = self.forward(self.by_experts(table))
        finer = self.finer(forward, _FULL)
        return finer.estimate(table) if finer else self.evaluation(forward)

    def evaluation(self, forward: NetworkPass) -> Evaluation:
        """The evaluation that a forward pass gives."""
        problem, histories = self.problem, forward._trajectory.histories
        by_level = [{name: flow.value for name, flow in flows.items()} for flows in forward._flows]
        at_servers = list(map(self._accounts.server_flows, histories, by_level))
        ratios = [[each.value for each in self._ratio(target, histories, forward._flows)] for target in problem.targets]
        most = sum(station.counts for station in self.passes.stations)
        means = NetworkMeans(
            revenue=float(forward._money["revenue"].value),
            costs={name: float(forward._money[name].value) for name in COSTS},
            count_pmfs={part: self._count_pmfs(histories, part, most).value for part in (None, *problem._parts)},
            classes={name: self._mean_flow(by_level, name) for name in CLASS_FLOWS if name in by_level[0]},
            placements={name: self._mean_flow(at_servers, name) for name in at_servers[0]},
        )
        targets = computed_targets(problem, [(np.maximum(x, 0), y) for x, y in ratios])
        return replace(network_evaluation(problem, "qplex", means, targets), settled=forward.settled)

    def _mean_flow(self, by_level: Sequence[dict[str, Floats]], name: str) -> Floats:
        """[period, part]: one flow, whose name says whether it is a time, averaged over the levels."""
        steps = self.passes.steps
        by_step = np.tensordot(self.problem.demand_levels[1], [flows[name] for flows in by_level], 1)
        sums = by_step.reshape(self.problem.horizon, steps.per_period, -1).sum(axis=1)
        return np.asarray(np.maximum(sums, 0) * steps.weight * (steps.length if name.endswith("_time") else 1))

    # Constraints

    def _constraint_measures(self, histories: Sequence[History], flows: Sequence[dict[str, Traced]]) -> list[Traced]:
        measures = []
        for level, thresholds in zip(self.problem.service_levels, self.problem.thresholds, strict=True):
            pmfs = self._count_pmfs(histories, level._part, int(thresholds.max()) + 1)[1:]
            measures.append((pmfs * (np.arange(pmfs.value.shape[1]) > thresholds[:, None])).sum(1))
        for target in self.problem.targets:
            x, y = self._ratio(target, histories, flows)
            if target.over == "horizon":
                x, y = x.sum(0).reshape(1), y.sum(0).reshape(1)
            measures.append(x / (y + _NOBODY))
        return measures

    def _count_pmfs(self, histories: Sequence[History], part: Part | None, most: int) -> Traced:
        """[t = 0..T, count]."""
        return self._mixed(
            [stack([self._accounts.count_pmf(at, part, most) for at in each.states]) for each in histories]
        )

    def _ratio(self, target: Target, histories: Sequence[History], flows: Sequence[dict[str, Traced]]) -> list[Traced]:
        """The numerator and the denominator [period] of a target. Waits are counted when they pass, by Little's law."""
        problem, steps = self.problem, self.passes.steps
        counted = np.isin(np.arange(len(problem.classes)), classes_of(problem, target._part)).astype(np.float64)
        terms = []
        for history, own in zip(histories, flows, strict=True):
            x, y = own["blocked"], own["admitted"] + own["blocked"]
            if target.measure == "mean_wait":
                x, y = own["waiting_time"] * steps.length, own["admitted"]
            elif target.measure == "abandoned":
                x = own["abandoned"]
            elif target.measure == "answered":
                x += own["abandoned"] + self._accounts.late_starts(
                    history, in_periods(target.within or 0, problem.clock)
                )
            elif target._part is None:
                y = own["outside_admitted"] + own["outside_blocked"]
            terms.append((stack([x, y]) @ counted).reshape(2, problem.horizon, -1).sum(2))
        both = self._mixed(terms)
        return [both[0], both[1]]

    def _mixed(self, by_level: Sequence[Traced]) -> Traced:
        return weighted_sum(by_level, self.problem.demand_levels[1])


def network_model(problem: NetworkProblem, negligible: float) -> NetworkModel:
    """The network's `qplex` engine."""
    return NetworkModel(problem, Resolution.of(problem, negligible))
