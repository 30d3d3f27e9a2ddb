"""Compare the methods on generated networks, and rewrite the tables of docs/network-control.md.

Each method's result on each network is kept, so a run that is stopped resumes where it was.
"""

import argparse
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qdp_gym as qdp
from experiments.leaderboard import with_table
from experiments.networks import KINDS, kind_of, large_network, small_network
from experiments.units import Lab, Record
from qdp_gym._support.files import write_text
from qdp_gym.harness.upper_bound import upper_bound_of

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "network-control.md"

METHODS = ("qdp-lookahead", "qdp", "ppo", "threshold", "memoryless", "fluid", "best-fixed")
NETWORKS = {"small": 40, "large": 20}
_SMALL_FOR_PPO = 10  # one of each kind with buffers, and one without
_OPTIONS = {"ppo": {"steps": 1_000_000}}

_BATCHES, _BATCH_EPISODES = 20, 250  # every method meets the same batches, so differences are paired
_NOISE = 3  # standard errors of a difference
_MATTERS = 0.02  # control matters where the optimum gains this share of the revenue and costs under best-fixed

Results = Mapping[str, Sequence[Record]]  # by method, and then by the network's index


def trial(size: str, method: str, index: int) -> Record:
    """Train a method and score its policy: one exact value for a small network, or the means of simulated batches."""
    problem = small_network(index) if size == "small" else large_network(index)
    began = time.process_time()
    policy = qdp.solve(problem, method, workers=1, progress=False, **_OPTIONS.get(method, {})).policy
    seconds = time.process_time() - began
    if size == "small":
        return {"values": [qdp.evaluate(problem, policy, by="exact").value], "seconds": seconds}
    simulate = partial(qdp.evaluate, problem, policy, episodes=_BATCH_EPISODES, workers=1, progress=False)
    values = [simulate(seed=qdp.derive_seed(0, "scoring", batch)).value for batch in range(_BATCHES)]
    return {"values": values, "seconds": seconds}


def exact_scale(index: int) -> Record:
    """For a small network: its optimum, the exact value of its best fixed settings, and their revenue plus costs."""
    problem = small_network(index)
    chain = qdp.ExactChain(problem)
    settings = (dict(zip(problem.controls, each, strict=True)) for each in itertools.product(*problem.menus.values()))
    results = (chain.evaluate(qdp.ControlTablePolicy.from_settings(problem, each)) for each in settings)
    best = max(results, key=lambda result: result.value)
    return {"optimum": chain.optimum().value, "fixed": best.value, "stake": best.revenue + sum(best.costs.values())}


def large_bound(index: int) -> float | None:
    """The upper bound on a large network's value."""
    return upper_bound_of(large_network(index)).upper_bound


def results_of(lab: Lab, size: str, methods: Sequence[str]) -> Results:
    """Run the trials that the lab does not hold yet."""
    counts = {method: _SMALL_FOR_PPO if (size, method) == ("small", "ppo") else NETWORKS[size] for method in methods}
    return {
        method: lab.run_all(partial(trial, size, method, index) for index in range(count))
        for method, count in counts.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "out" / "networks", help="of finished trials")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sizes", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    arguments = parser.parse_args()
    lab = Lab(arguments.folder)
    scales = lab.run_all(partial(exact_scale, index) for index in range(NETWORKS["small"]))
    for size in arguments.sizes:
        results_of(lab, size, arguments.methods)


if __name__ == "__main__":
    main()
