"""Corrected values, and lookahead with long tails."""

import tracemalloc
from functools import partial

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns, within

_STANDARD_ERROR, _PILOT_EPISODES = 0.001, 50_000
_QUIET = {"workers": 1, "progress": False}


def measure() -> list[Result]:
    return [_corrected(), _long_tail("remaining"), _long_tail("elapsed")]


def _corrected() -> Result:
    """Each is a whole call, with the episodes that it needs."""
    evaluate = partial(qdp.evaluate, "paper/large", qdp.solve("paper/large").policy, **_QUIET)
    episodes = {
        by: round(_PILOT_EPISODES * (evaluate(by, episodes=_PILOT_EPISODES).standard_error / _STANDARD_ERROR) ** 2)
        for by in ("corrected", "simulation")
    }
    times = in_turns(*(partial(evaluate, by, episodes=number) for by, number in episodes.items()))
    work = f"Corrected value of `paper/large`, to a standard error of {_STANDARD_ERROR}"
    note = f", on {episodes['simulation'] / episodes['corrected']:.0f} times fewer episodes"
    return faster(work, "plain simulation", *times, 10, note)


def _long_tail(information: str) -> Result:
    def solve(cv: float) -> None:
        service = qdp.Service(lognormal=qdp.Lognormal(mean=15, cv=cv))
        problem = qdp.load_problem("paper/large").replace(service=service)
        qdp.solve(problem, "qdp-lookahead", information=information, **_QUIET)

    times = in_turns(partial(solve, 3), partial(solve, 0.3))
    tracemalloc.start()
    solve(3)
    note = f", {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB of arrays"
    tracemalloc.stop()
    return within(f"`qdp-lookahead`, {information} times, lognormal durations with cv 3", "cv 0.3", *times, 10, note)
