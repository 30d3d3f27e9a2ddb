"""Timing two pieces of work beside each other."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    work: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    outcome: str
    target: str
    met: bool


def in_turns(
    *works: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The least time of each work, which leaves out compiling. Taking turns lets a change of load touch them all."""
    least = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            began = clock()
            work()
            least[index] = min(least[index], clock() - began)
    return least


def faster(work: str, peer: str, ours: float, theirs: float, target: float, note: str = "") -> Result:
    ratio = theirs / ours
    return Result(work, peer, ours, theirs, f"{_rounded(ratio)} times faster{note}", f"{target:,g}", ratio >= target)


def within(work: str, peer: str, ours: float, theirs: float, target: float, note: str = "") -> Result:
    ratio = ours / theirs
    outcome = f"{_rounded(ratio)} times the time{note}"
    return Result(work, peer, ours, theirs, outcome, f"at most {target:g}", ratio <= target)


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}"
