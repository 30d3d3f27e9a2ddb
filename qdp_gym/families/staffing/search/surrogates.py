"""The two surrogates of the staffing search: QPLEX, and a sample average on common random numbers.

QPLEX misjudges the effect of one server by some tenths of it, which decides the last server of each period. So where
episodes are cheap, the last steps of the search use the sample average.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.parallel import ordered_map
from qdp_gym._support.seeds import derive_seed
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.search.qplex import QplexRecords
from qdp_gym.families.staffing.simulation.engine import StaffingSampler
from qdp_gym.families.staffing.simulation.measures import mean_records
from qdp_gym.results.run import Run
from qdp_gym.simulation.tally import joined

# A deterministic function from the servers [period] to `StaffingConstraints.terms`.
PlanSurrogate = Callable[[Ints], Floats]

_PARTS = 8  # a sample is split into so many, for threads to share


def qplex_surrogate(problem: StaffingProblem, constraints: StaffingConstraints) -> PlanSurrogate:
    """The QPLEX approximation, which has no noise."""
    return _cached_terms(constraints, QplexRecords(problem))


def sample_average_surrogate(
    problem: StaffingProblem, constraints: StaffingConstraints, run: Run, episodes: int, warm_up: int
) -> PlanSurrogate:
    """The mean over one fixed set of `episodes`.

    Every plan gets the same `warm_up`, because finding a plan's own would cost more than simulating it.
    """
    sampler = StaffingSampler(problem)
    seed = np.uint64(derive_seed(run.seed, "guide"))
    size = math.ceil(episodes / _PARTS)
    parts = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]

    def records(servers: Ints) -> Floats:
        run.episodes += episodes
        play = sampler.plan_player(StaffingPlan(servers))
        totals = ordered_map(lambda part: play(seed, part, warm_up), parts, run.workers)
        return mean_records(problem, joined(list(totals)).sums)

    return _cached_terms(constraints, records)


def _cached_terms(constraints: StaffingConstraints, records: Callable[[Ints], Floats]) -> PlanSurrogate:
    @cache
    def terms(key: bytes) -> Floats:
        check_time()
        return constraints.terms(records(np.frombuffer(key, dtype=np.int64).copy()))

    return lambda servers: terms(servers.tobytes())
