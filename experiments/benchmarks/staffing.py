"""Staffing: the simulator, a whole solve, and a large week."""

import math
import resource
import time
from pathlib import Path

import ciw
import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns

BANK = Path(__file__).parents[2] / "tests" / "families" / "staffing" / "problems" / "bank.toml"

_SERVERS, _DAYS, _PEER_DAYS = 40, 2000, 3


def measure() -> list[Result]:
    bank = qdp.load_problem(BANK)
    return [_simulation(bank), *_solves(bank)]


def _simulation(bank: qdp.StaffingProblem) -> Result:
    """Constant arrivals and servers: Ciw ends a shift by another rule, and is at its fastest without schedules."""
    problem = bank.replace(demand={"arrivals": 288})
    plan, sigma = qdp.StaffingPlan([_SERVERS] * 24), math.sqrt(math.log1p(1.2**2))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(288 / 1800)],
        service_distributions=[ciw.dists.Lognormal(math.log(240) - sigma**2 / 2, sigma)],
        reneging_time_distributions=[ciw.dists.Exponential(1 / 300)],
        number_of_servers=[_SERVERS],
    )
    ours, peer = in_turns(
        lambda: qdp.evaluate(problem, plan, episodes=_DAYS, workers=1, progress=False),
        lambda: [ciw.Simulation(network).simulate_until_max_time(24 * 1800) for _ in range(_PEER_DAYS)],
    )
    work = f"Staffing, {_DAYS * 24 * 288 / 1e6:.0f} million customers at {_SERVERS} servers"
    return faster(work, "Ciw", ours, peer * _DAYS / _PEER_DAYS, 300)


def _solves(bank: qdp.StaffingProblem) -> list[Result]:
    def timed(problem: qdp.StaffingProblem, method: str, **options: int) -> tuple[qdp.Solution, float]:
        began = time.process_time()
        return qdp.solve(problem, method, workers=1, progress=False, **options), time.process_time() - began

    timed(bank, "qdp", episodes=100)  # compiles
    ours, seconds = timed(bank, "qdp")
    theirs, their_seconds = timed(bank, "iterative-staffing")
    costs = f", at a cost of {-ours.value:g} against {-theirs.value:g}"
    return [faster("`qdp` on the staffing problem `bank`", "`iterative-staffing`", seconds, their_seconds, 1, costs)]


def week() -> qdp.StaffingProblem:
    """The bank's day for a week, in quarters of an hour, with work for 480 servers at the peak."""
    bank = qdp.load_problem(BANK)
    day = np.interp(np.arange(96), np.linspace(28, 84, 24), bank.arrivals, left=30, right=30)
    arrivals = np.outer([1, 0.95, 0.9, 0.9, 0.92, 0.5, 0.3], day).ravel() * (480 * 900 / 240) / day.max()
    return bank.replace(horizon=672, clock={"period": "15min", "start": "Mon 00:00"}, demand={"arrivals": arrivals})


if __name__ == "__main__":  # the week, in a process of its own so that the peak of memory is its own
    solution = qdp.solve(week(), workers=1, progress=False)
    print(
        f"up to {solution.policy.servers.max()} servers, cost {-solution.value:,.0f}, {solution.verification.verdict} "
        f"on {solution.verification.episodes:,} weeks; {time.process_time():.0f} s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )
