"""Print the figures of docs/explanation/accuracy.md: python -m experiments.accuracy [STUDY ...]"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import qdp_gym as qdp
from experiments.studies.exact_design import FULL
from tests.generated import small_problem

_PROBLEMS = 200
_SEEDS, _EPISODES, _CONFIDENCE = 10, 2000, 0.95
_FAR_OUT = 0.02
_QUIET = {"workers": 1, "progress": False}


def mending(pool: ProcessPoolExecutor) -> Iterator[str]:
    """Exact values of qdp's policies, before and after mending, against those of simpler methods."""
    before, after, extracted, simple, *seconds = np.transpose(list(pool.map(_mended, range(_PROBLEMS))))

    def shortfall(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.asarray((theirs - ours) / np.maximum(np.abs(theirs), 1e-9))

    for name, ours, spent in zip(("mend=False", "qdp"), (before, after), seconds, strict=True):
        gaps, losses = shortfall(ours, extracted), shortfall(ours, simple)
        yield (
            f"{name}: gap to extracted {gaps.mean():.3%} on average and {gaps.max():.2%} at worst; "
            f"over 0.5% below best-fixed or memoryless on {np.flatnonzero(losses > 0.005).tolist()}, "
            f"by at most {losses.max():.2%}; {spent.mean():.2f} CPU s a solve"
        )
    yield f"mending raised {(after > before).sum()} of {_PROBLEMS}, and lowered {(after < before).sum()}"


def _mended(seed: int) -> list[float]:
    problem, solutions, seconds = small_problem(seed), [], []
    for mend in (False, True):
        began = time.process_time()
        solutions.append(qdp.solve(problem, mend=mend, **_QUIET))
        seconds.append(time.process_time() - began)
    solutions += [qdp.solve(problem, method, **_QUIET) for method in ("extracted", "best-fixed", "memoryless")]
    *values, fixed, memoryless = (qdp.evaluate(problem, each.policy, "exact").value for each in solutions)
    return [*values, max(fixed, memoryless), *seconds]


def coverage(pool: ProcessPoolExecutor) -> Iterator[str]:
    """How often a corrected interval holds the exact value."""
    errors, hits = np.transpose(list(pool.map(_covered, range(_PROBLEMS))))
    for name, among in (("all", errors >= 0), (f"QPLEX over {_FAR_OUT:.0%} out", errors > _FAR_OUT)):
        yield f"{name}: {hits[among].mean():.1%} of {_SEEDS * among.sum():,} intervals at {_CONFIDENCE:.0%}"
    yield f"QPLEX's worst error: {errors.max():.0%}"


def _covered(seed: int) -> tuple[float, float]:
    problem = small_problem(seed)
    solution = qdp.solve(problem, mend=False, **_QUIET)
    exact, settings = qdp.evaluate(problem, solution.policy, "exact").value, {"confidence": _CONFIDENCE, **_QUIET}
    intervals = [
        qdp.evaluate(problem, solution.policy, "corrected", episodes=_EPISODES, seed=each, **settings).interval
        for each in range(seed * _SEEDS, (seed + 1) * _SEEDS)
    ]
    hits = [low - 1e-12 <= exact <= high + 1e-12 for low, high in intervals]
    return abs(solution.value - exact) / max(abs(exact), 1e-9), float(np.mean(hits))


def lookahead(pool: ProcessPoolExecutor) -> Iterator[str]:
    """Exact gaps to the optimum on the paper's design with three servers."""
    levels = FULL | {"servers": [3]}
    design = [dict(zip(levels, point, strict=True)) for point in product(*levels.values())]
    for information in ("remaining", "elapsed"):
        gaps = np.transpose(list(pool.map(_ahead, design, [information] * len(design))))
        for name, own in zip(("mend=False", "qdp-lookahead"), gaps, strict=True):
            yield f"{information}, {name}: {own.mean():.2%} on average and {own.max():.2%} at worst"


def _ahead(point: dict, information: str) -> list[float]:
    problem = qdp.paper_problem(buffer=3, **point)
    chain = qdp.ExactChain(problem, information)
    solutions = (qdp.solve(problem, "qdp-lookahead", information=information, mend=m, **_QUIET) for m in (False, True))
    return [1 - chain.evaluate(each.policy).value / chain.optimise()[1] for each in solutions]


def main() -> None:
    studies = {study.__name__: study for study in (mending, coverage, lookahead)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}; all by default")
    names = parser.parse_args().studies or studies
    if unknown := set(names) - set(studies):
        parser.error(f"no such study: {', '.join(unknown)}")
    with ProcessPoolExecutor() as pool:
        for name in names:
            print(name, *studies[name](pool), sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
