"""Staffing's simulation engine."""

from functools import partial

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.batch import StaffingBatch, bytes_per_episode
from qdp_gym.families.staffing.simulation.customers import stream_of
from qdp_gym.families.staffing.simulation.kernels import new_desk, play_plan
from qdp_gym.families.staffing.simulation.measures import evaluation_of, totals_of
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.draws import fill_keys
from qdp_gym.simulation.sampler import Player, Sample, Sampler, Totals
from qdp_gym.simulation.tally import joined

_RECORDS_AT_ONCE = 2**18  # numbers; episodes are played in parts whose records stay in the processor's cache


class StaffingSampler(Sampler):
    """The family's `simulator` engine."""

    def __init__(self, problem: StaffingProblem) -> None:
        self._problem = problem
        self._stream = stream_of(problem)
        self._constraints = StaffingConstraints.of(problem)

    @override
    def batch(self, size: int, information: Information) -> StaffingBatch:
        return StaffingBatch(self._problem, self._stream, self._constraints, size, information)

    @override
    def bytes_per_episode(self, information: Information) -> int:
        return bytes_per_episode(self._problem)

    @override
    def player(self, policy: Policy) -> Player | None:
        return self.plan_player(policy) if type(policy) is StaffingPlan else None

    def plan_player(self, plan: StaffingPlan) -> Player:
        """The compiled player of a plan."""
        return partial(self._play, np.array(plan.servers), plan._costs(self._problem))

    @override
    def evaluation(self, sample: Sample, confidence: float) -> Evaluation:
        return evaluation_of(self._problem, sample, confidence)

    def _play(self, servers: Ints, costs: Floats, seed: np.uint64, episodes: range, warm_up: int) -> Totals:
        problem = self._problem
        desk = new_desk(problem, int(servers.max()))
        keys = np.empty(len(episodes), dtype=np.uint64)
        fill_keys(keys, len(keys), seed, episodes.start)
        parts = min(len(keys) * desk.records.size // _RECORDS_AT_ONCE + 1, len(keys))
        totals = []
        for part in np.array_split(keys, parts):
            records = np.zeros((len(part), *desk.records.shape))
            levels = np.zeros(len(part), dtype=np.int64)
            play_plan(self._stream, desk, servers, problem.cycles > 1, warm_up, part, records, levels)
            episode_costs = np.broadcast_to(costs, (len(part), len(costs)))
            totals.append(totals_of(problem, self._constraints, records, levels, episode_costs))
        return joined(totals)
