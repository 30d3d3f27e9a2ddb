"""Compare the methods on generated networks, and rewrite the tables of docs/network-comparison.md.

Each method's result on each network is kept, so a run that is stopped resumes where it was.
"""

import argparse
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, median

import numpy as np

import qdp_gym as qdp
from experiments.leaderboard import with_table
from experiments.networks import KINDS, kind_of, large_network, small_network
from experiments.units import Lab, Record
from qdp_gym._support.files import write_text
from qdp_gym.harness.upper_bound import upper_bound_of

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "network-comparison.md"

METHODS = ("qdp-lookahead", "qdp", "ppo", "threshold", "memoryless", "fluid", "best-fixed")
NETWORKS = {"small": 40, "large": 20}
# PPO meets each kind of small network with and without buffers. Their best fixed settings are found exactly.
_FEWER = {("small", "ppo"): 2 * len(KINDS), ("small", "best-fixed"): 0}
_OPTIONS = {"ppo": {"steps": 1_000_000}}

_BATCHES, _BATCH_EPISODES = 20, 250  # every method meets the same batches, so differences are paired
_NOISE = 3  # standard errors of a difference
_MATTERS = 0.01  # control matters where the optimum gains this share of the revenue and costs under best-fixed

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
    counts = {method: _FEWER.get((size, method), NETWORKS[size]) for method in methods}
    return {
        method: lab.run_all(partial(trial, size, method, index) for index in range(count))
        for method, count in counts.items()
        if count
    }


def small_rows(lab: Lab, results: Results) -> Iterator[list[str]]:
    """Each method's share of the optimum's gain over the best fixed settings, where control matters."""
    scales = lab.run_all(partial(exact_scale, index) for index in range(NETWORKS["small"]))
    optimum, fixed, stake = (np.array([scale[key] for scale in scales]) for key in ("optimum", "fixed", "stake"))
    matters = np.flatnonzero(optimum - fixed >= _MATTERS * stake)
    yield ["Method", "Networks", "Below best-fixed", "Control matters", "Mean share", "Least", *map(str.title, KINDS)]
    for method, trials in results.items():
        values = [each["values"][0] for each in trials]
        below = sum(value < floor - 1e-9 for value, floor in zip(values, fixed, strict=False))
        shares = {i: (values[i] - fixed[i]) / (optimum[i] - fixed[i]) for i in matters if i < len(values)}
        by_kind = ([share for index, share in shares.items() if kind_of(index) == kind] for kind in KINDS)
        yield [
            *(f"`{method}`", str(len(values)), str(below), str(len(shares))),
            *(f"{summary(shares.values()):z.0%}" for summary in (fmean, min)),
            *(f"{fmean(each):z.0%}" if each else "" for each in by_kind),
        ]


def large_rows(lab: Lab, results: Results) -> Iterator[list[str]]:
    """For each network, the value of best-fixed and each method's gain over it. † is within noise of the best."""
    methods = [method for method in results if method != "best-fixed"]
    yield ["Network", "Kind", "Servers", "Buffers", "`best-fixed`", *(f"`{method}`" for method in methods), "Bound"]
    for index, bound in enumerate(lab.run_all(partial(large_bound, index) for index in range(NETWORKS["large"]))):
        stations = large_network(index).stations
        trials = {method: results[method][index] for method in results}
        means = {method: fmean(each["values"]) for method, each in trials.items()}
        best, fixed = trials[max(means, key=means.__getitem__)], means["best-fixed"]
        marks = {method: "" if _sign(each, best) < 0 else " †" for method, each in trials.items()}
        yield [
            *(str(index), kind_of(index), ", ".join(str(each.servers) for each in stations)),
            *("yes" if stations[0].buffer else "no", f"{fixed:.1f}"),
            *(f"{means[method] - fixed:+z.1f}{marks[method]}" for method in methods),
            f"{bound - fixed:+.0f}",
        ]


def contest_rows(results: Results) -> Iterator[list[str]]:
    """On how many large networks each of our methods wins, ties and loses against each method."""
    ours = METHODS[:2]
    yield ["Against", *(f"`{method}` wins, ties, loses" for method in ours), "Median CPU seconds"]
    for rival, theirs in results.items():
        cells = []
        for method in ours:
            signs = list(map(_sign, results[method], theirs))
            cells.append("" if method == rival else ", ".join(str(signs.count(sign)) for sign in (1, 0, -1)))
        yield [f"`{rival}`", *cells, f"{median(each['seconds'] for each in theirs):.2f}"]


def _sign(first: Record, second: Record) -> int:
    """1 if the first trial is better beyond noise, -1 if it is worse, and otherwise 0."""
    differences = np.subtract(first["values"], second["values"])
    noise = _NOISE * differences.std(ddof=1) / np.sqrt(len(differences))
    return int(np.sign(differences.mean())) if abs(differences.mean()) > noise + 1e-9 else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "out" / "networks", help="of finished trials")
    parser.add_argument("--only", nargs="+", choices=METHODS, help="run these methods' trials, and write no tables")
    arguments = parser.parse_args()
    lab = Lab(arguments.folder)
    large, small = (results_of(lab, size, arguments.only or METHODS) for size in ("large", "small"))
    if not arguments.only:
        page = PAGE.read_text()
        tables = {"small": small_rows(lab, small), "contests": contest_rows(large), "large": large_rows(lab, large)}
        for name, rows in tables.items():
            page = with_table(page, name, list(rows))
        write_text(PAGE, page)


if __name__ == "__main__":
    main()
