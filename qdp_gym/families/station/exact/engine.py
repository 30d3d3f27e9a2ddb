"""The station's exact engine."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact.dynamics import Dynamics, Period, Replay
from qdp_gym.exact.state_policy import StatePolicy
from qdp_gym.families.station.exact.counts import CountDynamics
from qdp_gym.families.station.exact.services import ServiceDynamics, state_space
from qdp_gym.families.station.exact.waits import queues_of
from qdp_gym.families.station.expected import ExpectedQueues, evaluation_of
from qdp_gym.families.station.problem import Problem
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation


class StationDynamics(Dynamics):
    """The station's `Dynamics`. With `service.geometric`, the count is a Markov chain by itself."""

    def __init__(self, problem: Problem, information: Information, exactly: bool) -> None:
        self._problem = problem
        self._on_counts = bool(problem.service.geometric and not problem.start.remaining and not exactly)
        if information == "count" and not self._on_counts:
            raise ProblemError(
                "the count is a Markov chain only with geometric service and no remaining times at the start; "
                'use "elapsed" or "remaining"',
                "information",
            )
        self.information: Information = "count" if self._on_counts else information

    @property
    @override
    def size(self) -> int:
        return self._problem.capacity + 1 if self._on_counts else state_space(self._problem).size

    @property
    @override
    def memory(self) -> int:
        return (CountDynamics if self._on_counts else ServiceDynamics).memory(self._problem)

    @property
    @override
    def state_costs(self) -> Floats:
        return self._problem.tables.count_cost

    @override
    def build(self) -> Period:
        return CountDynamics(self._problem) if self._on_counts else ServiceDynamics(self._problem, self.information)

    @override
    def evaluation(self, count_pmf: Floats, period_flows: Floats, replays: Sequence[Replay]) -> Evaluation:
        flows = dict(zip(self._problem.tables.flows, period_flows.T, strict=True))

        def expected_queues() -> Iterator[ExpectedQueues]:
            for replay in replays:  # the flows are already means over the levels, so each level is given the same
                queues = list(queues_of(self._problem, replay))
                yield ExpectedQueues(replay.probability, flows["blocked"], flows["admitted"], queues)

        totals = {name: float(flow.sum()) for name, flow in flows.items()}
        return evaluation_of(
            self._problem, "exact", count_pmf, totals, all(each.converged for each in replays), expected_queues
        )

    @override
    def policy(self, actions: NDArray[Any]) -> StoredPolicy:
        if self._on_counts:
            return CountPolicy.from_actions(self._problem, actions)
        return StatePolicy.from_actions(self._problem, actions, information=self.information)

    @override
    def actions(self, policy: Policy) -> NDArray[Any] | None:
        return policy.actions if isinstance(policy, StatePolicy) else None
