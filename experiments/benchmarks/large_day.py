"""Solve, and validate by simulation, a day of 288 periods at 500 servers with durations of up to 100 periods.

Run from the repository's root: python -m experiments.benchmarks.large_day
"""

import time

import numpy as np

import qdp_gym as qdp

SERVERS, HORIZON, MEAN_DURATION = 500, 288, 24


def large_day() -> qdp.PricingProblem:
    """Demand at the lowest price swings between 1 and 5 times what the servers can take."""
    prices = np.arange(1, 12) / 10
    load = 3 - 2 * np.cos(2 * np.pi * np.arange(HORIZON) / HORIZON)
    return qdp.PricingProblem(
        servers=SERVERS,
        buffer=50,
        horizon=HORIZON,
        service=qdp.Service(lognormal=qdp.Lognormal(mean=MEAN_DURATION, cv=0.8, max=100)),
        demand=qdp.PricingDemand(prices=prices, base=load * SERVERS / MEAN_DURATION, response=prices[::-1] - 0.1),
        costs=qdp.Costs(waiting=0.05, terminal=0.5),
    )


def main() -> None:
    problem, began = large_day(), time.process_time()
    solution = qdp.solve(problem)
    solved = time.process_time()
    result = qdp.evaluate(problem, solution.policy)
    print(f"QPLEX estimate {solution.value:.2f}, in {solution.iterations} iterations and {solved - began:.1f} CPU s")
    print(
        f"Simulated {result.value:.2f} (standard error {result.standard_error:.2f}), "
        f"from {result.episodes:,} episodes in {time.process_time() - solved:.1f} CPU s"
    )


if __name__ == "__main__":
    main()
