"""A problem of each family, with its policy, as a continuous-time network that recorded customers can visit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import per_period
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.records import CustomerClass
from qdp_gym.families.network.simulation.trace import Trace
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.station.problem import AdmissionProblem, PricingProblem
from qdp_gym.fitting.class_names import classes_among
from qdp_gym.fitting.estimation.shrinkage import LoggedStaffing, mean_present
from qdp_gym.fitting.replaying.customers import TraceMaker, concatenated, subset
from qdp_gym.fitting.replaying.logs import ReplayedLog
from qdp_gym.fitting.replaying.periods import ReplayPeriods
from qdp_gym.fitting.units import MONDAY
from qdp_gym.harness.adapters import as_policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.schedule import Schedule
from qdp_gym.policy.tabulation import tabulated
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.service import Service

RECORDED = {"exponential": {"mean": 1}}  # a class must state a service, although a trace brings its own
_UNLIMITED = 10**9  # waiting places


class ReplaySystem(ABC):
    """A problem and a policy, in the terms of the network's simulator. Without a policy, it is run as in the log.

    Attributes:
        read_as: The model of `fit` that reads a log for it.
        problem: The problem whose prediction stands beside the replay.
        policy: The policy for that problem.
        stations: The network's stations, by the keys of its file. Servers by period cover one whole repeat.
        classes: Its classes, likewise.
        probabilities: [period, control, count, action]: the policy for that network.
        watched: [control]: the station whose count each control sees.
        arrivals: [period]: how many of the log's customers the problem expects, at a demand level of 1.
        mean_services: [1 or period, class]: their mean service in the problem, in periods.
        quick_abandon: Those who abandon within so many periods are left out of the share answered.
    """

    read_as: ClassVar[str] = "pricing"
    problem: BaseProblem
    policy: Any
    stations: Sequence[Any]
    classes: Sequence[Any] = ({"name": "all", "station": "all", "service": RECORDED},)
    probabilities: Floats = np.zeros((1, 0, 1, 1))
    watched: Ints = np.zeros(0, dtype=np.int64)
    arrivals: Floats
    mean_services: Floats
    quick_abandon: float = -np.inf

    @abstractmethod
    def __init__(self, problem: Any, policy: Any, log: ReplayedLog, periods: ReplayPeriods) -> None: ...

    def trace(self, maker: TraceMaker) -> Trace:
        """The visits of the log's customers."""
        return maker.of_stays(maker.log.all_stays)

    def drawn(self, maker: TraceMaker, trace: Trace) -> Trace:
        """Add to a trace the customers who are in the problem, and whom no log shows."""
        return trace


class _PricedStation(ReplaySystem):
    def __init__(self, problem: PricingProblem, policy: Any, log: ReplayedLog, periods: ReplayPeriods) -> None:
        demand = problem.demand
        if demand.response is None:
            raise ProblemError("this demand is given as rates, which do not say what price the log's customers paid")
        if policy is None:
            problem = problem.replace(demand=demand.replace(prices=[1], response=[1]))
        self.problem = problem
        self.policy = _count_policy(problem, 1 if policy is None else policy)
        used = self.policy.probabilities.any(axis=(0, 1))
        require_logged_prices(problem.action_values, problem.demand.response or (), used)
        self.stations = [{"name": "all", "servers": problem.servers, "buffer": problem.buffer}]
        self.arrivals = per_period(demand.base, problem.horizon)
        self.mean_services = np.array([[problem.mean_duration]])


class _AdmittingStation(ReplaySystem):
    def __init__(self, problem: AdmissionProblem, policy: Any, log: ReplayedLog, periods: ReplayPeriods) -> None:
        if policy is None:
            problem = problem.replace(demand=problem.demand.replace(quotas=[0], elective=0))
        self.problem = self._problem = problem
        self.policy = _count_policy(problem, 0 if policy is None else policy)
        self.stations = [{"name": "all", "servers": problem.servers, "buffer": problem.buffer}]
        shared = {"station": "all", "service": RECORDED}
        self.classes = [{"name": "urgent", **shared}, {"name": "elective", "quotas": problem.demand.quotas, **shared}]
        self.probabilities = self.policy.probabilities[:, None]
        self.watched = np.zeros(1, dtype=np.int64)
        self.arrivals = per_period(problem.demand.urgent, problem.horizon)
        self.mean_services = np.array([[problem.mean_duration]])

    def drawn(self, maker: TraceMaker, trace: Trace) -> Trace:
        problem = self._problem
        means = per_period(problem.demand.elective, problem.horizon)
        if not means.any():
            maker.assumptions.append("The log is the urgent stream, and no elective requests were added to it.")
            return trace
        maker.assumptions.append("The log is the urgent stream. Elective requests and their stays came from the model.")
        return concatenated(trace, maker.of_requests(means, problem.service.pmfs(), 1))


class _StaffedQueue(ReplaySystem):
    read_as = "staffing"

    def __init__(self, problem: StaffingProblem, policy: Any, log: ReplayedLog, periods: ReplayPeriods) -> None:
        self.problem = self._problem = problem
        self._is_logged = policy is None
        self.policy = _logged_plan(problem, log, periods) if policy is None else as_policy(policy, problem)
        if not isinstance(self.policy, StaffingPlan):
            raise ProblemError("only a plan that is made in advance can be replayed", "policy")
        # Outside the plan's hours its last servers stay on, for whoever still waits.
        after_hours = max(self.policy.servers[-1], int(problem.patience is None))
        servers = np.append(self.policy.servers, np.full(periods.repeat - problem.horizon, after_hours))
        self.stations = [{"name": "all", "servers": servers.tolist(), "buffer": _UNLIMITED}]
        self.arrivals = problem.arrivals
        self.mean_services = np.array([[problem.service.mean(problem.clock)]])
        if problem.quick_abandon is not None:
            self.quick_abandon = problem.periods(problem.quick_abandon)

    def trace(self, maker: TraceMaker) -> Trace:
        if self._is_logged:
            maker.assumptions.append("The plan is the log's own mean staffing in each period, less any shrinkage.")
        trace = maker.of_calls(self._problem.patience, self._problem.clock)
        return subset(trace, maker.periods.holds(maker.periods.phases < maker.periods.horizon, trace.arrival))


class _RecordedNetwork(ReplaySystem):
    read_as = "capacity"

    def __init__(self, problem: NetworkProblem, policy: Any, log: ReplayedLog, periods: ReplayPeriods) -> None:
        self.problem = self._problem = problem
        self.policy = table = as_policy({} if policy is None else policy, problem)
        if isinstance(table, Schedule):
            table = ControlTablePolicy.from_settings(problem, table.settings)
        if not isinstance(table, ControlTablePolicy):
            raise _sees_too_much()
        for each in problem.classes:
            if each.prices:
                used = table.probabilities[:, problem.controls.index(each.name)].any(axis=(0, 1))
                require_logged_prices(each.prices, each.response or (), used)
        self.stations = [
            each.replace(servers=periods.padded(per_period(each.servers, problem.horizon))) for each in problem.stations
        ]
        self.classes = [each.replace(arrivals=0, service=RECORDED, service_by_period=None) for each in problem.classes]
        self.probabilities, self.watched = table.probabilities, table.watched
        self.arrivals = np.sum([per_period(each.arrivals, problem.horizon) for each in problem.classes], axis=0)
        self.mean_services = np.column_stack([_mean_services(each, problem) for each in problem.classes])

    def trace(self, maker: TraceMaker) -> Trace:
        problem, visits = self._problem, maker.log.visits
        assert visits is not None
        assert problem.clock is not None
        names = [each.name for each in problem.classes]
        is_unlabelled = len(names) == 1 and not any([*visits.types.names, *visits.stations.names])
        classes = np.zeros(len(visits.stays), dtype=np.int64) if is_unlabelled else classes_among(visits, names)
        trace = maker.of_stays(visits.stays, classes, visits.moves_on)
        patience = trace.patience.copy()
        for position, each in enumerate(problem.classes):
            if each.patience:
                own = classes == position
                patience[own] = maker.patience(each.patience, problem.clock, np.zeros(own.sum()))
                maker.assumptions.append(f"The patience of class {each.name} was drawn from the model.")
        if visits.is_transfer.any():
            maker.assumptions.append(
                "Transfers take no time. Any time for which the log's customers were held is service."
            )
        return replace(trace, patience=patience)


_SYSTEMS: dict[str, type[ReplaySystem]] = {
    "pricing": _PricedStation,
    "admission": _AdmittingStation,
    "staffing": _StaffedQueue,
    "network": _RecordedNetwork,
}


def system_class(problem: BaseProblem) -> type[ReplaySystem]:
    """How a problem of this model is replayed. Raises `ProblemError` if it cannot be."""
    if problem.model not in _SYSTEMS:
        raise ProblemError(f"a log can be replayed only through a problem of {', '.join(_SYSTEMS)}")
    return _SYSTEMS[problem.model]


def require_logged_prices(prices: Sequence[float], response: Sequence[float], used: Any) -> None:
    """Raise `ProblemError` unless each price that is `used` is one at which demand is the log's."""
    is_logged = np.isclose(response, 1)
    if others := [
        price for price, logged, chosen in zip(prices, is_logged, used, strict=False) if chosen and not logged
    ]:
        charged = [f"{price:g}" for price, logged in zip(prices, is_logged, strict=True) if logged]
        remedy = f"only {' or '.join(charged)}, whose response is 1, can be replayed" if charged else "give no policy"
        reason = f"a price of {others[0]:g} was not charged in the log, which cannot show who would have come at it"
        raise ProblemError(f"{reason}; {remedy}")


def _count_policy(problem: BaseProblem, policy: Any) -> CountPolicy:
    adapted = as_policy(policy, problem)
    if adapted.information != "count":
        raise _sees_too_much()
    return tabulated(problem, adapted)


def _sees_too_much() -> ProblemError:
    return ProblemError("only a table over the period and the count can be replayed, and this policy is not one")


def _logged_plan(problem: StaffingProblem, log: ReplayedLog, periods: ReplayPeriods) -> StaffingPlan:
    if log.whole.staffing is None:
        raise ProblemError("give a plan to replay, since the log does not show its own staffing", "policy")
    numbers, counts = log.whole.staffing(periods.seconds)
    numbers = numbers - round((periods.origin - MONDAY) / periods.seconds)
    chosen = periods.holds(periods.measured, numbers.astype(np.float64))
    present = mean_present(numbers[chosen], counts[chosen], periods.repeat)[: problem.horizon]
    return LoggedStaffing(problem, present).plan(problem.shrinkage)


def _mean_services(customers: CustomerClass, problem: NetworkProblem) -> Floats:
    assert problem.clock is not None
    means = [
        (each.pmfs() @ np.arange(1, each.longest + 1)).mean() if isinstance(each, Service) else each.mean(problem.clock)
        for each in customers._distributions
    ]
    return np.asarray(np.take(means, customers.service_by_period or np.arange(problem.horizon), mode="wrap"))
