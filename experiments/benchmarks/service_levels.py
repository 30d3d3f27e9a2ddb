"""`qdp` on generated problems with service levels, against an independent simulation and the best block policy.

Run from the repository's root: python -m experiments.benchmarks.service_levels [SEED ...]
"""

import sys
import time

import numpy as np

import qdp_gym as qdp
from experiments.generated import generated_service_level_problem

_CHECK_SEED = 20_000
_CHECK_EPISODES = 1_000_000


def check(problem: qdp.Problem) -> dict[str, object]:
    began = time.process_time()
    solution = qdp.solve(problem)
    seconds = time.process_time() - began
    blocks = qdp.solve(problem, "exhaustive")
    rows = qdp.compare(problem, {"qdp": solution, "blocks": blocks}, episodes=_CHECK_EPISODES, seed=_CHECK_SEED)
    ours, theirs = rows["qdp"], rows["blocks"]
    lead, error = ours.value - theirs.value, max(ours.difference_error, theirs.difference_error)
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
        "passes": bool(solution.verification.verdict == "met" and ours.verdict != "violated" and lead >= -3 * error),
    }


def main() -> None:
    results = []
    for seed in map(int, sys.argv[1:] or range(24)):
        results.append(check(generated_service_level_problem(seed)))
        print(seed, *(f"{name}={value}" for name, value in results[-1].items()), flush=True)
    print(f"{sum(result['passes'] for result in results)} of {len(results)} pass;", end=" ")
    print(f"median {np.median([result['seconds'] for result in results]):g} CPU seconds a solve")
    sys.exit(not all(result["passes"] for result in results))


if __name__ == "__main__":
    main()
