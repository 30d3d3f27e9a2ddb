"""A service level (Section 5.3.1)"""

import numpy as np

import qdp_gym as qdp
from experiments.findings import Data, Findings, Plot, Table, computed, simulated, stated
from experiments.plotting import price_maps, probability_curves
from experiments.prices import is_monotone, price_table
from experiments.steps import score, solve
from experiments.units import Lab

FULL = {"iterations": 5000, "episodes": 10_000_000, "seed": 0}
QUICK = {"iterations": 600, "episodes": 500_000, "seed": 0}

_LIMIT = 0.05
_WHY = (
    "What differs between the paper's run and ours is unknown, but very little is enough. The penalty's gradient jumps "
    "where a probability crosses the limit, and the iterates keep crossing it, so two runs part for good once they "
    "fall on different sides. Rounding is too small for that: with `learning_rate` raised by 1e-10, every crossing is "
    "the same. Raised by 1e-6, the runs part at iteration 2,700. Over that run and four more, with changes of ±1e-5 "
    "and ±1e-4, the best value is 48.7483 to 48.7503, its iteration 1,817 to 3,793, and the last policy's QPLEX "
    "revenue 48.59 to 48.77; each range holds the paper's figure. Our 745 comes from a single dip, to 98.99%, and "
    "would be 412 without it."
)


def measure(lab: Lab, *, iterations: int, episodes: int, seed: int) -> Data:
    problem = qdp.load_problem("paper/service-level")

    def scored(solution: Data) -> Data:
        actions = solution["actions"]
        simulation: Data = lab.run(score, problem, "simulation", actions, episodes=episodes, seed=seed)
        return simulation | {"actions": actions, "qplex": lab.run(score, problem, "qplex", actions)}

    ascent = lab.run(
        solve, problem, "q-ascent", learning_rate=1.0, penalty=100.0, exponent=1.0, max_iterations=iterations
    )
    history = np.array(ascent["history"])
    return {
        "peak": history.max(),
        "peak_iteration": int(history.argmax()),
        "settled_iteration": int(np.flatnonzero(history < 0.99 * history.max())[-1] + 1),
        "q-ascent": scored(ascent),
        "qdp": scored(lab.run(solve, problem, "qdp", seed=seed)),
    }


def report(data: Data) -> Findings:
    problem, settings = qdp.load_problem("paper/service-level"), data["settings"]
    ascent, default = data["q-ascent"], data["qdp"]
    oscillating = [
        computed("Best penalised QPLEX value", "48.7499", data["peak"]),
        computed("Its iteration", "3,308", data["peak_iteration"]),
        computed("Within 99% of it from iteration", "407", data["settled_iteration"]),
        computed("The last policy, made deterministic: QPLEX revenue", "48.7092", ascent["qplex"]["value"]),
        simulated("Its simulated revenue", 48.6418, 0.0029, ascent),
        computed("Its worst simulated probability", "0.0523", max(ascent["probabilities"])),
    ]
    curves = {
        "Q-ascent, simulated": ascent["probabilities"],
        "Q-ascent, QPLEX estimate": ascent["qplex"]["probabilities"],
        "qdp, simulated": default["probabilities"],
    }
    return Findings(
        f"`paper/service-level`: P(buffer is not empty) may be at most {_LIMIT} at every time. Q-ascent runs for "
        f"{settings['iterations']:,} iterations with a penalty, and policies play {settings['episodes']:,} episodes.",
        [
            *(claim.because(_WHY) for claim in oscillating),
            stated(
                "Its prices are not monotone in the count", not is_monotone(price_table(problem, ascent["actions"]))
            ),
        ],
        {
            "Q-ascent is within 1% of the published revenue": abs(ascent["value"] / 48.6418 - 1) < 0.01,
            "QPLEX's probabilities are within 0.01 of simulated ones": np.allclose(
                ascent["qplex"]["probabilities"], ascent["probabilities"], atol=0.01
            ),
            "qdp does not break the limit": default["verdict"] != "violated",
            "qdp gives up under 1% of the published revenue": default["value"] > 0.99 * 48.6418,
        },
        [
            Plot("service_level_probabilities", "The service level over time", probability_curves(curves, _LIMIT)),
            Plot(
                "service_level_policies",
                "Both policies, with prices in tenths",
                price_maps(problem, {"Q-ascent": ascent["actions"], "qdp": default["actions"]}),
            ),
        ],
        [
            Table(
                "Q-ascent trusts QPLEX's probabilities. The default method verifies the constraint by simulation, and "
                "[Chance constraints](explanation/constraints.md#results) gives what it earns.",
                ["Method", "The constraint is"],
                [[f"`{name}`", data[name]["verdict"]] for name in ("q-ascent", "qdp")],
            )
        ],
    )
