"""Staffing plans against the baselines, and in a simulator written apart from ours.

python -m experiments.benchmarks.staffing_quality {made-up,generated,shifts} [--customers N] [--only I ...]
"""

import argparse
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

import qdp_gym as qdp
from tests.families.staffing import obvious

BASELINES = ("erlang-c", "erlang-a", "offered-load", "iterative-staffing")
PROBLEMS = Path(obvious.__file__).parent / "problems"
SHIFTS = [
    {"name": "full", "length": 16, "breaks": [{"after": 8, "length": 1}], "cost": 15},
    {"name": "half", "length": 8},
    {"name": "short", "length": 6, "cost": 7},
]

_CHECKED_CUSTOMERS, _MOST_CHECKED_DAYS = 1e7, 20_000
_play = numba.njit(obvious.play)


def made_up() -> Iterator[tuple[str, dict]]:
    for path in sorted(PROBLEMS.glob("*.toml")):
        yield path.stem, tomllib.loads(path.read_text(encoding="utf-8"))


def with_shifts() -> Iterator[tuple[str, dict]]:
    for name, content in made_up():
        yield name, content | {"shift": SHIFTS}


def generated(count: int = 24) -> Iterator[tuple[str, dict]]:
    """Peak loads from 1 to 470, each with a sharp peak; services from a tenth of a period to two."""
    rng = np.random.default_rng(14)
    for index, load in enumerate(np.geomspace(1, 470, count)):
        horizon, service = int(rng.integers(10, 25)), rng.permutation(np.geomspace(0.1, 2, 7))[0]
        times = np.arange(horizon)
        shape = 1.3 + np.sin(times / horizon * rng.uniform(3, 12) + rng.uniform(0, 6))
        shape += rng.uniform(1, 3) * np.exp(-(((times - rng.integers(horizon)) / rng.uniform(0.5, 2)) ** 2))
        levels = {"levels": [0.85, 1.0, 1.15]} if index % 3 == 1 else {}
        mean = f"{1800 * service:.0f}s"
        content = {
            "format": 1,
            "model": "staffing",
            "horizon": horizon,
            "clock": {"period": "30min"},
            "demand": {"arrivals": (shape / shape.max() * load / service).round(2).tolist()} | levels,
            "service": {"lognormal": {"mean": mean, "cv": round(rng.uniform(0.3, 1.6), 1)}},
            "target": [
                {
                    "answered": rng.choice([0.7, 0.8, 0.9, 0.95]),
                    "within": f"{1800 * service * rng.uniform(0.03, 0.3):.0f}s",
                }
            ],
        }
        if index % 2:
            patience = {"mean": f"{1800 * service * rng.uniform(0.4, 3):.0f}s"}
            content["patience"] = (
                {"exponential": patience} if index % 4 == 1 else {"lognormal": patience | {"cv": 0.7}, "at_once": 0.1}
            )
        yield f"{index}: {service:.2g} periods{', patience' * (index % 2)}{', levels' * bool(levels)}", content


def row(content: dict, customers: float | None, baselines: list[str]) -> list[str]:
    problem = qdp.load_problem(content)
    each_day = problem.arrivals.sum() + 9 * problem.horizon
    options = {"episodes": int(np.clip(customers / each_day, 1000, 100_000))} if customers else {}
    began = time.process_time()
    ours = qdp.solve(problem, workers=1, progress=False, **options)
    seconds = time.process_time() - began
    days, period = int(min(_CHECKED_CUSTOMERS / each_day, _MOST_CHECKED_DAYS)), problem.clock.length.total_seconds()
    missed, errors = obvious.misses(content, period, ours.policy.servers, days, seed=1, play=_play)
    worst = np.max((missed - (1 - problem.targets[0].answered)) / np.maximum(errors, 1e-12))
    cover = f" (cover {ours.details['cost_of_cover']:g})" if problem.shifts else ""
    cells = [
        str(ours.policy.servers.max()),
        f"{-ours.value:g}{cover}, {ours.verification.verdict}",
        f"{seconds:.0f}",
        f"{worst:+.1f}",
    ]
    for name in baselines:
        theirs = qdp.solve(
            problem, name, workers=1, progress=False, **(options if name == "iterative-staffing" else {})
        )
        result = theirs.verification or qdp.evaluate(problem, theirs.policy, episodes=days, workers=1, progress=False)
        if result.verdict == "undecided" and theirs.value > ours.value and not theirs.verification:
            result = qdp.evaluate(problem, theirs.policy, workers=1, progress=False, **options)
        periods = (result.targets[0].values < problem.targets[0].answered).sum()
        cells.append(f"{-theirs.value:g}, {f'{periods} missed' if result.verdict == 'violated' else result.verdict}")
    return cells


def main() -> None:
    sets = {"made-up": made_up, "generated": generated, "shifts": with_shifts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", choices=sets)
    parser.add_argument("--customers", type=float, help="in one verification; by default, each method's own choice")
    parser.add_argument("--only", type=int, nargs="+", help="the places of some problems, from 0")
    parser.add_argument("--baselines", nargs="*", default=BASELINES)
    arguments = parser.parse_args()
    headings = ["Problem", "Most servers", "`qdp`", "Seconds", "Worst excess, in standard errors"]
    headings += [f"`{name}`" for name in arguments.baselines]
    print("|", " | ".join(headings), "|\n" + "| --- " * len(headings) + "|")
    for index, (name, content) in enumerate(sets[arguments.problems]()):
        if arguments.only is None or index in arguments.only:
            print("|", " | ".join([name, *row(content, arguments.customers, arguments.baselines)]), "|", flush=True)


if __name__ == "__main__":
    main()
