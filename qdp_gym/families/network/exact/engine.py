"""A network's exact engine."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact.dynamics import Dynamics, Period, Replay, joint_actions
from qdp_gym.families.network.exact import sizes
from qdp_gym.families.network.exact.census import Census
from qdp_gym.families.network.exact.drain import overhang
from qdp_gym.families.network.exact.figures import exact_evaluation
from qdp_gym.families.network.exact.period import NetworkPeriod
from qdp_gym.families.network.exact.policy import ObservationTablePolicy, outline
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.services import DiscreteServices
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.results.evaluation import Evaluation


class NetworkDynamics(Dynamics):
    """A network's `Dynamics`. Unless `exactly`, a state only counts those whose service is geometric."""

    def __init__(self, problem: NetworkProblem, information: Information, exactly: bool) -> None:
        if problem.time != "discrete":
            raise UnsupportedError("a network in continuous time has no exact chain; evaluate it by simulation")
        self._problem = problem
        is_counted = [isinstance(each, DiscreteServices) and each.is_geometric for each in problem._services]
        self._by_class: list[Information] = ["count" if each and not exactly else information for each in is_counted]
        if information == "count" and not all(is_counted):
            reason = 'the counts are a Markov chain only with geometric services; use "elapsed" or "remaining"'
            raise ProblemError(reason, "information")
        self.information: Information = "count" if set(self._by_class) == {"count"} else information
        self._bins = [
            1 if seen == "count" else each.bins for seen, each in zip(self._by_class, problem._services, strict=True)
        ]

    @property
    @override
    def size(self) -> int:
        return sizes.count_states(self._problem, self._bins)

    @property
    @override
    def memory(self) -> int:
        return sizes.memory(self._problem, self._bins)

    @property
    @override
    def building_work(self) -> int:
        return sizes.WORK_PER_EDGE * sizes.count_edges(self._problem)

    @override
    def build(self) -> Period:
        return self._period

    @cached_property
    def _period(self) -> NetworkPeriod:
        return NetworkPeriod(self._problem, self._by_class)

    @property
    def _census(self) -> Census:
        return self._period.census

    @property
    @override
    def state_costs(self) -> Floats:
        problem, census = self._problem, self._census
        waiting = (census.waiting + census.held_for) @ [each.costs.waiting for each in problem.classes]
        return np.array([*[waiting] * problem.horizon, problem.costs.terminal * census.stations.sum(axis=1)])

    @override
    def evaluation(self, count_pmf: Floats, period_flows: Floats, replays: Sequence[Replay]) -> Evaluation:
        (replay,) = replays
        flows = self._period.named_flows(period_flows)
        later = overhang(self._problem, self._period, replay)
        return replace(exact_evaluation(self._problem, self._census, count_pmf, flows, later), settled=replay.converged)

    @property
    @override
    def summaries(self) -> Ints:
        return self._census.observed

    @cached_property
    def _observed(self) -> tuple[Ints, NDArray[Any]]:
        """The entries of an observation that the states hold, and their values [state, entry]."""
        layout = self._problem._layout(self.information)
        placements = self._problem._topology.placements
        timed = [p for p, (k, _) in enumerate(placements) if self._by_class[k] != "count"]
        columns = [np.arange(1, layout.times[0]), *(np.arange(*layout.times[p : p + 2]) for p in timed)]
        times = np.concatenate([chunk.astype(np.uint16) for chunk in self._period.times()])
        return np.concatenate(columns), np.hstack([self.summaries.astype(np.uint16)[self._period.counts], times])

    @property
    @override
    def observed_as(self) -> Ints | None:
        _, first, alike = np.unique(self.summaries, axis=0, return_index=True, return_inverse=True)
        if len(first) == len(alike):
            return None
        # Configurations that look alike have as many in service, and so list the same histograms.
        counts = self._period.counts
        starts = counts.searchsorted(np.arange(len(alike)))
        twins = np.arange(len(counts)) + (starts[first[alike.ravel()]] - starts)[counts]
        return np.asarray(np.unique(twins, return_inverse=True)[1])

    @override
    def policy(self, actions: NDArray[Any]) -> StoredPolicy:
        columns, rows = self._observed
        observed_as = self.observed_as
        distinct = slice(None) if observed_as is None else np.unique(observed_as, return_index=True)[1]
        width = self._problem._layout(self.information).width
        network = outline(self._problem, self.information)
        return ObservationTablePolicy(network, self.information, width, columns, rows[distinct], actions[:, distinct])

    @override
    def actions(self, policy: Policy) -> NDArray[Any] | None:
        return policy._joint_actions(*self._observed) if isinstance(policy, ObservationTablePolicy) else None

    @override
    def rows_in(self, policy: Policy) -> Ints:
        return cast(ObservationTablePolicy, policy)._find(self._observed[1])

    @override
    def probabilities(self, policy: Policy) -> Callable[[int], Floats] | None:
        if not isinstance(policy, ControlTablePolicy):
            return None
        counts = np.minimum(self._census.stations[:, policy.watched], policy.shape[1] - 1)[:, None]
        positions = joint_actions(self._problem)
        controls = np.arange(positions.shape[1])
        return lambda period: np.ascontiguousarray(
            policy.probabilities[period, controls, counts, positions].prod(axis=2)
        )
