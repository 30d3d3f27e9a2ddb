"""Training (Section 5.1.4)"""

from functools import partial
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

import qdp_gym as qdp
from experiments.findings import Claim, Data, Findings, Plot, Table, computed
from experiments.plotting import LINES, new_figure
from experiments.steps import solve
from experiments.units import Lab

FULL = {"every": 50}
QUICK = {"every": 400}

# By learning rate: the iterations, and the QPLEX value of the pure policy.
_PUBLISHED = {
    1: ("2,372", "3.1200"),
    10: ("469", "3.1200"),
    100: ("111", "3.1200"),
    1000: ("66", "3.1200"),
    10_000: ("26", "3.1193"),
    100_000: ("4", "3.0973"),
    1_000_000: ("1", "0.5340"),
}


def measure(lab: Lab, *, every: int) -> Data:
    problem = qdp.load_problem("paper/small")
    ascents = lab.run_all(partial(solve, problem, "q-ascent", learning_rate=float(rate)) for rate in _PUBLISHED)
    path = lab.run(follow_ascent, problem, every)
    *rates, default = (
        {"value": x["value"], "iterations": x["iterations"]} for x in [*ascents, lab.run(solve, problem, "qdp")]
    )
    return {key: [point[key] for point in path] for key in path[0]} | {"rates": rates, "qdp": default}


def follow_ascent(problem: qdp.Problem, every: int) -> list[Data]:
    """QPLEX against the exact chain, at the randomised policies that Q-ascent passes through."""
    path = []

    def compare(iterate: qdp.Iterate) -> None:
        if iterate.iteration % every == 0:
            path.append({"iteration": iterate.iteration} | _accuracy(problem, iterate.policy))

    qdp.solve(problem, "q-ascent", learning_rate=1.0, callback=compare, progress=False)
    return path


def _accuracy(problem: qdp.Problem, policy: qdp.CountPolicy) -> Data:
    def value_and_direction(by: Literal["qplex", "exact"]) -> tuple[float, np.ndarray]:
        # The direction is Q centred over actions: the gradient without its weights P(count = z at t).
        result, gradient = qdp.evaluate(problem, policy, by), qdp.policy_gradient(problem, policy, by)
        mass = result.count_pmf[:-1, :, None]
        return result.value, np.divide(gradient, mass, out=np.zeros_like(gradient), where=mass > 0).ravel()

    (estimate, direction), (value, exact_direction) = value_and_direction("qplex"), value_and_direction("exact")
    length, exact_length = np.linalg.norm(direction), np.linalg.norm(exact_direction)
    cosine = min(direction @ exact_direction / (length * exact_length), 1.0)
    return {"qplex": estimate, "exact": value, "degrees": np.degrees(np.arccos(cosine)), "ratio": length / exact_length}


def report(data: Data) -> Findings:
    table = [
        claim
        for (rate, (iterations, value)), ours in zip(_PUBLISHED.items(), data["rates"], strict=True)
        for claim in (
            computed(f"Learning rate {rate:,}: iterations", iterations, ours["iterations"]),
            computed(f"Learning rate {rate:,}: QPLEX value", value, ours["value"]),
        )
    ]
    angle, (first, *later) = max(data["degrees"]), abs(np.array(data["ratio"]) - 1)
    return Findings(
        f"`paper/small`. At learning rate 1, QPLEX is compared with the exact chain every {data['settings']['every']} "
        "iterations.",
        [
            Claim("Widest angle between the ascent directions", "under 2°", f"{angle:.2f}°", angle < 2),
            computed("Difference in their lengths at the start", "0.5%", first),
            Claim("The same later, at worst", "under 0.2%", f"{max(later):.2%}", max(later) < 0.002).because(
                "The paper's bound may be rounded: it is given to one digit."
            ),
            *table,
        ],
        {
            "the learning-rate table is the paper's": all(claim.agrees for claim in table),
            "the ascent directions are within 2 degrees": angle < 2,
            "QPLEX follows the exact value": np.allclose(data["qplex"], data["exact"], rtol=0.01),
            "qdp reaches the best value in the table": data["qdp"]["value"] > 3.11995,
        },
        [
            Plot("training_values", "The value of Q-ascent's randomised policy as it trains", _values(data)),
            Plot("training_directions", "QPLEX's ascent direction against the exact one", _directions(data)),
        ],
        [
            Table(
                "The default method has no learning rate.",
                ["Method", "Iterations", "QPLEX value"],
                [["`qdp`", str(data["qdp"]["iterations"]), f"{data['qdp']['value']:.4f}"]],
            )
        ],
    )


def _values(data: Data) -> Figure:
    figure, (whole, close_up) = new_figure(1, 2)
    for axes, title, first in ((whole, "The whole run", 0), (close_up, "Without the first point", 1)):
        for (key, label), style in zip({"exact": "Exact", "qplex": "QPLEX estimate"}.items(), LINES, strict=False):
            axes.plot(data["iteration"][first:], data[key][first:], label=label, **style)
        axes.set(title=title, xlabel="Iteration", ylabel="Value")
    whole.legend(frameon=False)
    return figure


def _directions(data: Data) -> Figure:
    figure, (angles, lengths) = new_figure(1, 2)
    angles.plot(data["iteration"], data["degrees"], **LINES[0])
    angles.set(xlabel="Iteration", ylabel="Angle (degrees)", ylim=(0, None))
    lengths.plot(data["iteration"], data["ratio"], **LINES[0])
    lengths.set(xlabel="Iteration", ylabel="QPLEX length / exact length")
    return figure
