"""Geometric service (Section 5.1.3)"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

import qdp_gym as qdp
from experiments.findings import Data, Findings, Plot, Table, computed
from experiments.plotting import LINES, new_figure
from experiments.steps import ASCENT, Actions, solve
from experiments.units import Lab

FULL = {
    "servers": [20, 40],
    "shape": ["DEC", "INC", "ALT", "CON"],
    "mean": [10.5, 15.5, 18.0],
    "waiting": [0.05, 0.1],
    "terminal": [0.5, 1.0, 1.5],
}
QUICK = {"servers": [20], "shape": ["DEC"], "mean": [15.5], "waiting": [0.05], "terminal": [1.0]}

_METHODS: dict[str, Data] = {"q-ascent": ASCENT, "qdp": {}}
_ROUNDING = 1e-13


def measure(lab: Lab, **levels: list[Any]) -> Data:
    design = [dict(zip(levels, point, strict=True)) for point in product(*levels.values())]
    problems = [_problem(**point) for point in design]
    data = {name: [point[name] for point in design] for name in levels}
    for method, options in _METHODS.items():
        solutions = lab.run_all(partial(solve, problem, method, **options) for problem in problems)
        data[method] = lab.run_all(partial(gap, p, s["actions"]) for p, s in zip(problems, solutions, strict=True))
    return data


def gap(problem: qdp.Problem, actions: Actions) -> float:
    """Relative to the optimum. Both policies are evaluated alike, so that equal policies have a gap of exactly 0."""
    chain = qdp.ExactChain(problem, "count")
    best = chain.evaluate(chain.optimise()[0]).value
    return 1 - chain.evaluate(qdp.CountPolicy.from_actions(problem, actions)).value / best


def _problem(mean: float, **point: Any) -> qdp.Problem:
    return qdp.paper_problem(buffer=5, service=qdp.Service(geometric=qdp.Geometric(mean=mean)), **point)


def report(data: Data) -> Findings:
    gaps = {method: np.array(data[method]) for method in _METHODS}
    matches = {method: int((sample < _ROUNDING).sum()) for method, sample in gaps.items()}
    ascent = gaps["q-ascent"]
    undefined = f"The paper does not say how close a match is. {(ascent < 1e-9).sum()} of our gaps are below 1e-9."
    unexplained = (
        f"We have not found the cause. The worst problem has the shape {data['shape'][ascent.argmax()]}. As qdp's row "
        "shows, gaps of this size come from where Q-ascent stops, and not from QPLEX or the truncation."
    )
    figure, (axes,) = new_figure()
    for (method, sample), style in zip(gaps.items(), LINES, strict=False):
        ranked = np.sort(np.maximum(sample, _ROUNDING))
        axes.semilogy(range(1, len(ranked) + 1), ranked, label=method, markevery=4, **style)
    axes.set(xlabel="Problems, in order of their gap", ylabel="Relative gap to the optimum")
    axes.legend(frameon=False)
    return Findings(
        f"{len(data['shape'])} problems, whose optimum depends on the count alone. "
        f"A policy matches it if its exact relative gap is below {_ROUNDING:.0e}.",
        [
            computed("Problems matched by Q-ascent", "94", matches["q-ascent"], uses_alt=True).because(undefined),
            computed("Worst relative gap", "2.86e-7", ascent.max(), uses_alt=True).because(unexplained),
        ],
        {
            f"{method} is within 1e-5 of the optimum, and never above it": -_ROUNDING < gap.min() <= gap.max() < 1e-5
            for method, gap in gaps.items()
        },
        [Plot("geometric_gap", f"Exact gaps with geometric service; matches are drawn at {_ROUNDING:.0e} †", figure)],
        [
            Table(
                "The default method on the same problems †.",
                ["Method", "Matches", "Worst relative gap"],
                [["`qdp`", str(matches["qdp"]), f"{gaps['qdp'].max():.2e}"]],
            )
        ],
    )
