"""`qdp` and `qdp-lookahead` against the exact optimum, on the 96 problems of the paper's design with 3 servers.

Run from the repository's root: python -m experiments.benchmarks.lookahead
"""

from itertools import product

import numpy as np

import qdp_gym as qdp

_DESIGN = ("DEC", "INC", "ALT", "CON"), ("Uni", "UniM", "UniH", "BB"), (0.05, 0.1), (0.5, 1.0, 1.5)


def gaps(information: str) -> np.ndarray:
    """[problem, (qdp, qdp-lookahead)], as shares of the optimum."""
    rows = []
    for shape, service, waiting, terminal in product(*_DESIGN):
        problem = qdp.paper_problem(
            servers=3, buffer=3, service=service, shape=shape, waiting=waiting, terminal=terminal
        )
        chain = qdp.ExactChain(problem, information)
        solutions = qdp.solve(problem), qdp.solve(problem, "qdp-lookahead", information=information)
        rows.append(1 - np.array([chain.evaluate(each.policy).value for each in solutions]) / chain.optimise()[1])
    return np.array(rows)


def main() -> None:
    for information in ("remaining", "elapsed"):
        for method, column in zip(("qdp", "qdp-lookahead"), gaps(information).T, strict=True):
            print(f"{information}: {method} is {column.mean():.2%} short on average, {column.max():.2%} at worst")
        policy = qdp.solve("paper/large", "qdp-lookahead", information=information).policy
        result = qdp.evaluate("paper/large", policy, episodes=10**6)
        print(f"{information}: on paper/large, {result.value:.3f} (standard error {result.standard_error:.3f})")


if __name__ == "__main__":
    main()
