"""Iterative staffing by simulation, after Feldman, Mandelbaum, Massey and Whitt (2008).

From the modified offered load, simulate, add a server to each period that misses a target, and repeat. Then take away
every server that can be spared, trying periods that are far apart together. That is done on a small sample and again
on a large one, each with common random numbers for all plans. The plan is verified on fresh ones, as qdp's is.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import qdp_gym as qdp
from qdp_baselines.staffing.erlang import cover_of, offered_load_servers

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_CUSTOMERS = 1e8  # in a verification, by default; with the search, that takes about as long as qdp
_MARGIN = 1.15  # times the half-width of an interval from half as many episodes, for the noise of both samples
_ATTEMPTS = 6  # at verification
_MOST_ROUNDS = 60  # of adding servers
_WIDEST_STRIDE = 48  # periods between servers that are removed together


@qdp.supports("staffing", "cycles", "levels", "targets")
def iterative_staffing(
    problem: qdp.StaffingProblem,
    run: qdp.Run,
    *,
    episodes: Annotated[int, Field(ge=100)] | None = None,
    confidence: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.99,
) -> qdp.Solution:
    """Add servers where simulation shows a miss, remove those that can be spared, and verify the plan.

    `episodes` are those of a verification at `confidence`. The search samples a sixteenth as many, and then half.
    """
    run.refuse_policy_class()
    customers = (problem.arrivals.sum() + 9 * problem.horizon) * min(problem.cycles, 2)
    episodes = episodes or int(np.clip(_CUSTOMERS / customers, 1000, 100_000))
    servers = np.array(offered_load_servers(problem))
    for share in (16, 2):
        sample = _Sample(problem, run, share, max(episodes // share, 30), confidence, _MARGIN * math.sqrt(2 / share))
        servers = sample.trimmed(sample.raised(servers))
        run.record(-qdp.StaffingPlan(servers).cost(problem), lambda: qdp.StaffingPlan(servers))  # noqa: B023
    for attempt in range(1, _ATTEMPTS + 1):
        # The risks of all attempts sum to less than 1 - confidence.
        fresh = _Sample(problem, run, -attempt, episodes, 1 - (1 - confidence) / (attempt * (attempt + 1)), 1)
        plan = cover_of(problem, run, servers)
        verification = fresh.evaluate(plan)
        if verification.verdict == "met":
            break
        servers = np.minimum(np.where(fresh.missed(verification)[0], plan.servers + 1, servers), fresh.most)
    message = "" if verification.verdict == "met" else f"the plan was not verified in {_ATTEMPTS} attempts"
    return run.finish(plan, -plan.cost(problem), converged=not message, message=message, verification=verification)


class _Sample:
    """A period misses if its estimate, moved `margin` times as far as its interval reaches, is past the limit."""

    def __init__(
        self, problem: qdp.StaffingProblem, run: qdp.Run, name: int, episodes: int, confidence: float, margin: float
    ) -> None:
        self._problem, self._run, self._margin = problem, run, margin
        self._seed, self._episodes, self._confidence = qdp.derive_seed(run.seed, name), episodes, confidence
        self.most = problem.max_servers or 2 * len(problem.action_values)

    def evaluate(self, plan: qdp.StaffingPlan) -> qdp.Evaluation:
        run = self._run
        run.episodes += self._episodes
        return qdp.evaluate(
            self._problem,
            plan,
            episodes=self._episodes,
            seed=self._seed,
            confidence=self._confidence,
            workers=run.workers,
            executor=run.executor,
            progress=False,
        )

    def missed(self, result: qdp.Evaluation) -> tuple[Bools, float]:
        """The periods to blame, and by what factor the worst is past its limit."""
        blamed, worst = np.zeros(self._problem.horizon, dtype=bool), 0.0
        for target in result.targets:
            values, ends, limit = target.values, target.intervals[:, 1], target.limit
            if target.measure == "answered":
                values, ends, limit = 1 - values, 1 - target.intervals[:, 0], 1 - limit
            past = values + self._margin * (ends - values) > limit
            if target.over == "horizon":
                waiting = result.by_period["waited_share"]
                past = past & (waiting >= np.quantile(waiting, 0.8))
            blamed, worst = blamed | past, max(worst, values.max() / max(limit, 1e-9))
        return blamed, worst

    def raised(self, servers: Ints) -> Ints:
        """Add servers to the periods that miss, until none does."""
        for _ in range(_MOST_ROUNDS):
            blamed, worst = self.missed(self.evaluate(qdp.StaffingPlan(servers)))
            step = np.ceil(np.sqrt(servers + 1) * min(math.log(max(worst, 1.01)), 1) / 3).astype(np.int64)
            before, servers = servers, np.minimum(servers + blamed * step, self.most)
            if (servers == before).all():
                break
        return servers

    def trimmed(self, servers: Ints) -> Ints:
        """Remove servers wherever that causes no miss."""
        problem, periods = self._problem, np.arange(self._problem.horizon)
        stride = 3 + math.ceil(2 * problem.service.mean(problem.clock))
        stride = _WIDEST_STRIDE if any(target.over == "horizon" for target in problem.targets) else stride
        last_arrivals = np.flatnonzero(problem.arrivals).max(initial=-1)
        fewest = (periods == last_arrivals) & (problem.patience is None)
        steps = np.maximum(np.sqrt(servers) // 4, 1).astype(np.int64)  # halved at each failure, until nothing is left
        while (steps := np.minimum(steps, servers - fewest).clip(0)).any():
            for first in range(min(stride, problem.horizon)):
                tried = (periods % stride == first) & (steps > 0)
                while tried.any():
                    blamed, _ = self.missed(self.evaluate(qdp.StaffingPlan(servers - tried * steps)))
                    if not blamed.any():
                        break
                    candidates = np.flatnonzero(tried)
                    responsible = candidates[np.maximum(candidates.searchsorted(periods[blamed] + 1, "right") - 1, 0)]
                    tried[responsible], steps[responsible] = False, steps[responsible] // 2
                servers = servers - tried * steps
        return servers
