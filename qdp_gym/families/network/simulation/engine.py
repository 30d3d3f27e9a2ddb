"""The `simulator` engine of a network."""

from functools import cached_property, partial

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.measures import CLASS_FLOWS, COSTS, SERVER_FLOWS, NetworkMeans, network_evaluation
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.batch import NetworkBatch, room_for
from qdp_gym.families.network.simulation.kernels import PolicyTable, policy_table
from qdp_gym.families.network.simulation.model import NetworkArrays, arrays_of
from qdp_gym.families.network.simulation.state import state_bytes
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.constraints import Part
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.targets import sampled_targets
from qdp_gym.simulation.draws import fill_keys
from qdp_gym.simulation.sampler import Player, Sample, Totals
from qdp_gym.simulation.tally import joined

_BLOCK_BYTES = 2**22  # of the episodes that a player has in memory at once


class NetworkSampler:
    """The `Sampler` of a network."""

    def __init__(self, problem: NetworkProblem) -> None:
        self._problem = problem

    @cached_property
    def _model(self) -> NetworkArrays:
        return arrays_of(self._problem)

    def batch(self, size: int, information: Information) -> NetworkBatch:
        """Allocate a batch of `size` episodes whose observations show `information`."""
        return NetworkBatch(self._problem, self._model, size, information)

    def bytes_per_episode(self, information: Information) -> int:
        """Return roughly the memory that one episode of a batch takes, with its observation."""
        problem = self._problem
        room = room_for(problem, problem.horizon * problem.cycles)
        return state_bytes(problem, room, is_measured=True) + 4 * problem._layout(information).width

    def player(self, policy: Policy) -> Player | None:
        """Return a compiled player of a policy that is a table, or else None."""
        if isinstance(policy, Schedule):
            return self.table_player(schedule_table(policy))
        if isinstance(policy, ControlTablePolicy):
            return self.table_player(policy_table(policy.probabilities, policy.watched))
        return None

    def table_player(self, table: PolicyTable) -> Player:
        """Return a compiled player of this table."""
        return partial(self._play, table)

    def _play(self, table: PolicyTable, seed: np.uint64, episodes: range, warm_up: int) -> Totals:
        problem = self._problem
        periods = warm_up + problem.horizon
        most = max(_BLOCK_BYTES // state_bytes(problem, room_for(problem, periods), is_measured=True), 1)
        batch = self.batch(min(most, len(episodes)), "count")
        totals: list[Totals] = []
        for first in range(episodes.start, episodes.stop, most):
            if episodes.stop - first < len(batch.keys):
                batch = self.batch(episodes.stop - first, "count")
            fill_keys(batch.keys, len(batch.keys), seed, first)
            batch.reset(warm_up=warm_up)
            batch.play(table, periods)
            totals = [joined([*totals, batch.totals()])]
        return totals[0]

    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        """Turn the totals of a simulation into an evaluation, with bounds at this `confidence`."""
        problem = self._problem
        sums = {name: total / sample.episodes for name, total in sample.sums.items()}
        pmfs: dict[Part | None, Floats] = {None: sums["histograms"]}
        pmfs |= {part: sums[f"histograms {index}"] for index, part in enumerate(problem._parts)}
        answered = {
            target._part: sums[f"target {index} by period"]
            for index, target in reversed(list(enumerate(problem.targets)))
            if target.measure == "answered"
        }
        means = NetworkMeans(
            revenue=sample.revenue,
            costs=dict(zip(COSTS, sums["accounts"][1:], strict=True)),
            count_pmfs=pmfs,
            classes=dict(zip(CLASS_FLOWS, np.moveaxis(sums["classes"], -1, 0), strict=True)),
            placements=dict(zip(SERVER_FLOWS, np.moveaxis(sums["placements"], -1, 0), strict=True)),
            unanswered=answered,
        )
        moments = [sample.sums[f"target {index}"] for index in range(len(problem.targets))]
        return network_evaluation(
            problem,
            "simulation",
            means,
            sampled_targets(problem, moments, sample.episodes, confidence),
            standard_error=sample.standard_error,
            episodes=sample.episodes,
            confidence=confidence,
            value=sample.value,
        )


def schedule_table(schedule: Schedule) -> PolicyTable:
    """The table of a policy that does not look at any count."""
    actions = schedule.actions
    chosen = actions[:, :, None, None] == np.arange(actions.max(initial=0) + 1)
    return policy_table(chosen.astype(np.float64), np.zeros(actions.shape[1], dtype=np.int64))
