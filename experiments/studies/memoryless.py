"""The memoryless approximation (Section 5.3.3)"""

import qdp_gym as qdp
from experiments.findings import Claim, Data, Findings, Plot, computed
from experiments.plotting import probability_curves
from experiments.steps import score, solve
from experiments.units import Lab

FULL = {"iterations": 5000, "episodes": 10_000_000, "seed": 0}
QUICK = {"iterations": 600, "episodes": 100_000, "seed": 0}

_LIMIT = 0.05


def measure(lab: Lab, *, iterations: int, episodes: int, seed: int) -> Data:
    problem = qdp.load_problem("paper/service-level")
    geometric = problem.replace(service={"geometric": {"mean": 15.5}})
    actions = lab.run(solve, problem, "memoryless", learning_rate=1.0, max_iterations=iterations)["actions"]
    return {
        "assumed": lab.run(score, geometric, "qplex", actions),
        "estimated": lab.run(score, problem, "qplex", actions),
        "simulated": lab.run(score, problem, "simulation", actions, episodes=episodes, seed=seed),
    }


def report(data: Data) -> Findings:
    settings, assumed, estimated = data["settings"], data["assumed"], data["estimated"]
    curves = {
        "Simulated, with the true service": data["simulated"]["probabilities"],
        "Predicted, with geometric service": assumed["probabilities"],
    }
    worst, worst_assumed = map(max, curves.values())
    return Findings(
        f"`paper/service-level`, solved by {settings['iterations']:,} iterations as if service were geometric with the "
        f"same mean. The policy then plays {settings['episodes']:,} episodes with the true service.",
        [
            computed("QPLEX revenue with geometric service", "54.8306", assumed["value"]),
            computed("QPLEX revenue with the true service", "48.8075", estimated["value"]),
            Claim(
                "Worst probability with geometric service",
                "in the limit",
                f"{worst_assumed:.4f}",
                worst_assumed <= _LIMIT,
            ).because("The paper judges this from a plot. In Section 5.3.1 it also counts 0.0523 as within the limit."),
            Claim("Worst probability with the true service", "far above the limit", f"{worst:.4f}", worst > 2 * _LIMIT),
        ],
        {
            "both revenues are within 1% of the published ones": abs(assumed["value"] / 54.8306 - 1) < 0.01
            and abs(estimated["value"] / 48.8075 - 1) < 0.01,
            "the limit seems nearly kept, and is badly broken": worst_assumed < 1.2 * _LIMIT and worst > 5 * _LIMIT,
        },
        [Plot("memoryless", "The memoryless policy's service level over time", probability_curves(curves, _LIMIT))],
    )
