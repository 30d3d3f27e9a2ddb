"""Today's code beside the last release, which is taken from the repository's history. Each runs in its own process."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from experiments.benchmarks.timing import Result, faster, in_turns, within

_RELEASE = "e9f5c6e"
_ROOT = Path(__file__).parents[2]
_PLAIN = ("`qdp` solve, `paper/large`", "Monte Carlo, 200,000 episodes of `paper/large`", "`gym.make`, 20,000 steps")
_HORIZONS = (40, 400)
_STAFFING = {
    "by period, `bank`": "tests/families/staffing/problems/bank.toml",
    "by period, `support_desk`": "tests/families/staffing/problems/support_desk.toml",
    "with shifts, `call_centre`": "qdp_gym/families/staffing/data/call_centre.toml",
    "with shifts, `quarter_hours`": "tests/problems/quarter_hours.toml",
}


def measure() -> list[Result]:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(old, filter="data")

        def both(work: str) -> list[list[float]]:
            return [_in_a_process(tree, work) for tree in (_ROOT, Path(old))]

        rounds = [both("plain") for _ in range(3)]
        results = [
            within(work, "the release", *(min(times[side][row] for times in rounds) for side in (0, 1)), 1.05)
            for row, work in enumerate(_PLAIN)
        ]
        for horizon in _HORIZONS:
            (ours, value), (theirs, old_value) = both(str(horizon))
            work, note = f"`qdp` with a service level, {horizon} periods", f", earning {value / old_value - 1:+.3%}"
            results.append(faster(work, "the release", ours, theirs, 2, note))
        for name, path in _STAFFING.items():
            (ours, value), (theirs, old_value) = both(path)
            note = f", at a cost of {-value:g} against {-old_value:g}"
            results.append(faster(f"Staffing {name}", "the release", ours, theirs, 3, note))
    return results


def _in_a_process(tree: Path, work: str) -> list[float]:
    """The package comes from `tree`, and this file from the checkout."""
    code = f"import sys, qdp_gym; sys.path.insert(0, {str(_ROOT)!r}); from {__name__} import report; report({work!r})"
    command, variables = [sys.executable, "-c", code], os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.run(command, cwd=tree, env=variables, capture_output=True, check=True).stdout)


def report(work: str) -> None:
    """Print the figures of the plain works, of a service level over a horizon, or of a staffing file."""
    if work == "plain":
        print(json.dumps(in_turns(*_plain_works(), repeats=25)))
    else:
        print(json.dumps(_limited(int(work)) if work.isdigit() else _staffed(_ROOT / work)))


def _plain_works() -> list[Callable[[], object]]:
    import gymnasium as gym

    import qdp_gym as qdp

    policy, env = qdp.solve("paper/large").policy, gym.make("qdp/Pricing-v0")

    def steps() -> None:
        for _ in range(400):
            env.reset()
            for _ in range(50):
                env.step(7)

    return [
        lambda: qdp.solve("paper/large", workers=1),
        lambda: qdp.evaluate("paper/large", policy, episodes=200_000, workers=1, progress=False),
        steps,
    ]


def _limited(horizon: int) -> list[float]:
    import qdp_gym as qdp

    def problem(servers: int, horizon: int) -> qdp.Problem:
        limits = [qdp.ServiceLevel(above=servers, probability=0.05)]
        return qdp.paper_problem(
            servers=servers, buffer=5, service="UniM", shape="DEC", horizon=horizon, service_levels=limits
        )

    qdp.solve(problem(3, 10), episodes=1000)  # compiles
    return _verified(problem(20, horizon))


def _staffed(path: Path) -> list[float]:
    import qdp_gym as qdp

    qdp.solve(_ROOT / _STAFFING["by period, `support_desk`"], episodes=100)  # compiles
    return _verified(qdp.load_problem(path))


def _verified(problem: Any) -> list[float]:
    """The seconds of a solve, and its verified value."""
    import qdp_gym as qdp

    began = time.process_time()
    solution = qdp.solve(problem, workers=1, progress=False)
    assert solution.verification.verdict == "met"
    return [time.process_time() - began, solution.value]
