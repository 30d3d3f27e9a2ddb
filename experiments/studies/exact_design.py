"""Problems with a known optimum (Section 5.1.2)"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np

import qdp_gym as qdp
from experiments.findings import Claim, Data, Findings, Plot, Table, computed
from experiments.plotting import histograms
from experiments.steps import ASCENT, score, solve
from experiments.units import Lab

FULL = {
    "servers": [3, 5],
    "shape": ["DEC", "INC", "ALT", "CON"],
    "service": ["Uni", "UniM", "UniH", "BB"],
    "waiting": [0.05, 0.1],
    "terminal": [0.5, 1.0, 1.5],
}
QUICK = {"servers": [3], "shape": ["DEC", "INC"], "service": ["UniH", "BB"], "waiting": [0.05], "terminal": [1.5]}

_SEEN = ("elapsed", "remaining")
_DRAWN = ("q-ascent", "qdp-lookahead")


def measure(lab: Lab, **levels: list[Any]) -> Data:
    design = [dict(zip(levels, point, strict=True)) for point in product(*levels.values())]
    problems = [qdp.paper_problem(buffer=3, **point) for point in design]
    data = {name: [point[name] for point in design] for name in levels}

    def exact_values(solutions: list[Data]) -> list[float]:
        units = (partial(score, p, "exact", s["actions"]) for p, s in zip(problems, solutions, strict=True))
        return [result["value"] for result in lab.run_all(units)]

    ascents = lab.run_all(partial(solve, problem, "q-ascent", **ASCENT) for problem in problems)
    data["estimate"] = [ascent["value"] for ascent in ascents]
    data["q-ascent"] = exact_values(ascents)
    data["extracted"] = [s["value"] for s in lab.run_all(partial(solve, problem, "extracted") for problem in problems)]
    for seen in _SEEN:
        data[f"optimum, {seen}"] = lab.run_all(partial(optimum, problem, seen) for problem in problems)
    data["qdp"] = exact_values(lab.run_all(partial(solve, problem, "qdp") for problem in problems))
    for seen in _SEEN:
        data[f"qdp-lookahead, {seen}"] = lab.run_all(partial(lookahead, problem, seen) for problem in problems)
    return data


def optimum(problem: qdp.Problem, information: str) -> float:
    return qdp.solve(problem, "bellman", information=information, progress=False).value


def lookahead(problem: qdp.Problem, information: Literal["elapsed", "remaining"]) -> float:
    policy = qdp.solve(problem, "qdp-lookahead", information=information, workers=1, progress=False).policy
    return qdp.evaluate(problem, policy, "exact").value


def report(data: Data) -> Findings:
    def gap(value: str, best: str) -> np.ndarray:
        return np.asarray(1 - np.divide(data[value], data[best]))

    error, proxy = gap("estimate", "q-ascent"), gap("q-ascent", "extracted")
    gaps = {(method, seen): gap(method, f"optimum, {seen}") for seen in _SEEN for method in ("q-ascent", "qdp")}
    gaps |= {("qdp-lookahead", seen): gap(f"qdp-lookahead, {seen}", f"optimum, {seen}") for seen in _SEEN}
    elapsed, remaining = gaps["q-ascent", "elapsed"], gaps["q-ascent", "remaining"]
    known = np.array(data["shape"]) != "ALT"

    def claim(what: str, paper: str, statistic: Callable[[np.ndarray], Any], sample: np.ndarray) -> Claim:
        without = computed(what, paper, statistic(sample[known])).ours
        why = f"ALT, a guess, is in a quarter of the problems. Without them the figure is {without}."
        return computed(what, paper, statistic(sample), uses_alt=True).because(why)

    def share_close(sample: np.ndarray) -> float:
        return float((sample < 0.025).mean())

    other_optimum = "The text describes this optimum, but the published gaps belong to the one that sees elapsed times."
    claims = [
        claim("QPLEX's error in the policy's value: worst", "0.65%", np.max, abs(error)),
        claim("The same: mean", "0.12%", np.mean, abs(error)),
        claim("Gap to the optimum that sees elapsed times: worst", "3.6%", np.max, elapsed),
        claim("The same: share under 2.5%", "89%", share_close, elapsed),
        claim("Gap to the optimum that sees remaining times: worst", "3.6%", np.max, remaining).because(other_optimum),
        claim("The same: share under 2.5%", "89%", share_close, remaining).because(other_optimum),
        claim("Gap to the extracted policy: least", "-0.05%", np.min, proxy),
        claim("The same: greatest", "0.17%", np.max, proxy),
        claim("The same: mean", "0.017%", np.mean, proxy),
    ]
    table = Table(
        "Exact gaps to each optimum †. `qdp-lookahead` sees what that optimum sees; the others see the count alone.",
        ["Method", "Elapsed: mean", "Elapsed: worst", "Remaining: mean", "Remaining: worst"],
        [
            [f"`{method}`", *(f"{of(gaps[method, seen]):.2%}" for seen in _SEEN for of in (np.mean, np.max))]
            for method in ("q-ascent", "qdp", "qdp-lookahead")
        ],
    )
    by_optimum = {f"{method}, {seen} times": gaps[method, seen] for method in _DRAWN for seen in _SEEN}
    return Findings(
        f"{len(error)} problems, each solved by Q-ascent at learning rate 1. All values but QPLEX's are exact.",
        claims,
        {
            "QPLEX is within 1% of the exact value": abs(error).max() < 0.01,
            "no policy beats its optimum": min(sample.min() for sample in gaps.values()) > -1e-9,
            "the worst gap with elapsed times is the paper's": claims[2].agrees,
            "Q-ascent is within 0.3% of the extracted policy": abs(proxy).max() < 0.003,
            "qdp is within 0.1% of Q-ascent, or above it": gap("qdp", "q-ascent").max() < 0.001,
            "lookahead narrows the mean gap": all(
                gaps["qdp-lookahead", seen].mean() < gaps["qdp", seen].mean() for seen in _SEEN
            ),
        },
        [
            Plot(
                "qplex_error",
                "QPLEX's error in the value of Q-ascent's policy †",
                histograms("(exact value - QPLEX estimate) / exact value", {"": error}),
            ),
            Plot("optimality_gap", "The gap to each optimum †", histograms("Gap to the optimum", by_optimum, 2)),
            Plot(
                "extracted_gap",
                "Q-ascent's gap to the count policy extracted from the optimum †",
                histograms("Gap to the extracted policy", {"": proxy}),
            ),
        ],
        [table],
    )
