"""Generated problems with service levels: each method against an independent simulation, and a simpler rival.

Run from the repository's root: python -m experiments.benchmarks.service_levels [--lookahead KIND] [SEED ...]
"""

import argparse
import sys
import time

import numpy as np

import qdp_gym as qdp
from tests.generated import generated_service_level_problem

_CHECK_SEED = 20_000
_CHECK_EPISODES, _LOOKAHEAD_EPISODES = 1_000_000, 100_000


def check(problem: qdp.Problem, lookahead: str | None) -> dict[str, object]:
    """qdp against the best block policy or, given what it sees, lookahead against qdp."""
    began, budget = time.process_time(), {"episodes": _LOOKAHEAD_EPISODES}
    solution = qdp.solve(problem, "qdp-lookahead", information=lookahead, **budget) if lookahead else qdp.solve(problem)
    seconds = time.process_time() - began
    rival = qdp.solve(problem, **budget) if lookahead else qdp.solve(problem, "exhaustive")
    episodes = _LOOKAHEAD_EPISODES if lookahead else _CHECK_EPISODES
    rows = qdp.compare(problem, {"ours": solution, "rival": rival}, episodes=episodes, seed=_CHECK_SEED)
    ours, theirs = rows["ours"], rows["rival"]
    lead, error = ours.difference - theirs.difference, max(ours.difference_error, theirs.difference_error)
    level = ours.evaluation.service_levels[0]
    return {
        "servers": problem.servers,
        "limit": level.limits[0],
        "verified": solution.verification.verdict,
        "checked": ours.verdict,
        "worst": round(level.worst_probability, 5),
        "value": float(f"{ours.value:.5g}"),
        "lead": f"{lead / max(abs(theirs.value), abs(ours.value), 1e-300):+.2%}",
        "seconds": round(seconds),
        "passes": bool(
            solution.verification.verdict == "met"
            and ours.verdict != "violated"
            and lead >= -3 * error - 1e-8 * abs(theirs.value)  # with no variance, only rounding is left
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(24))
    parser.add_argument("--lookahead", choices=("remaining", "elapsed"))
    arguments, results = parser.parse_args(), []
    for seed in arguments.seeds:
        results.append(check(generated_service_level_problem(seed), arguments.lookahead))
        print(seed, *(f"{name}={value}" for name, value in results[-1].items()), flush=True)
    print(f"{sum(result['passes'] for result in results)} of {len(results)} pass;", end=" ")
    print(f"median {np.median([result['seconds'] for result in results]):g} CPU seconds a solve")
    sys.exit(not all(result["passes"] for result in results))


if __name__ == "__main__":
    main()
