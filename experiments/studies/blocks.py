"""Block policies by exhaustive simulation (Section 5.3.2)"""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure

import qdp_gym as qdp
from experiments.findings import Claim, Data, Findings, Plot, Table, is_near, simulated, with_margin
from experiments.plotting import BLACK, BLUE, GREY, new_figure
from experiments.steps import Actions, score, solve
from experiments.units import Lab

FULL = {"episodes": 1_000_000, "leader_episodes": 100_000_000, "seed": 0}
QUICK = {"episodes": 2000, "leader_episodes": 500_000, "seed": 0}

_STARTS = [0, 11, 16, 21]
_ACTIONS = [1, 3, 5, 7, 9, 10]
_CLASS = qdp.PolicyClass(count_blocks=_STARTS, period_blocks=[0], actions=_ACTIONS)
_CHOICES = list(product(_ACTIONS, repeat=len(_STARTS)))
_LEADERS = 6
_LIMIT = 0.05

# The paper's table: the first three prices, then by rank the last price, the value and its margin.
_FIRST_PRICES = (0.8, 1.0, 1.1)
_PUBLISHED = [
    (0.8, 37.6973, 0.0078),
    (0.6, 37.6968, 0.0078),
    (0.4, 37.6827, 0.0078),
    (1.0, 37.6518, 0.0078),
    (0.2, 37.6242, 0.0078),
    (1.1, 37.5271, 0.0081),
]
_WINNER = str((*_FIRST_PRICES, _PUBLISHED[0][0]))


def measure(lab: Lab, *, episodes: int, leader_episodes: int, seed: int) -> Data:
    problem = qdp.load_problem("paper/service-level")

    def simulate(choices: Sequence[Sequence[int]], episodes: int, stream: str) -> list[Data]:
        options = {"episodes": episodes, "seed": qdp.derive_seed(seed, stream)}
        results = lab.run_all(partial(score, problem, "simulation", _spread(problem, c), **options) for c in choices)
        return [
            {
                "prices": [problem.action_values[action] for action in choice],
                "value": result["value"],
                "standard_error": result["standard_error"],
                "worst": max(result["probabilities"]),
            }
            for choice, result in zip(choices, results, strict=True)
        ]

    screened = simulate(_CHOICES, episodes, "screening")
    feasible = [at for at, result in enumerate(screened) if result["worst"] <= _LIMIT]
    ranking = sorted(feasible, key=lambda at: -screened[at]["value"])[:_LEADERS]
    data: Data = {
        "values": [round(result["value"], 3) for result in screened],
        "worst": [round(result["worst"], 6) for result in screened],
        "ranking": [screened[at] for at in ranking],
        "leaders": simulate([_CHOICES[at] for at in ranking], leader_episodes, "leaders"),
    }
    methods: dict[str, Data] = {"q-ascent": {"learning_rate": 0.001, "max_iterations": 100}, "qdp": {"seed": seed}}
    for method, options in methods.items():
        actions = lab.run(solve, problem, method, policy_class=_CLASS, **options)["actions"]
        (data[method],) = simulate([[actions[0][count] for count in _STARTS]], leader_episodes, "leaders")
    return data


def _spread(problem: qdp.Problem, choice: Sequence[int]) -> Actions:
    by_count = np.repeat(choice, np.diff(_STARTS, append=problem.capacity + 1))
    return [by_count.tolist()] * problem.horizon


def report(data: Data) -> Findings:
    ranking, leaders, shared = data["ranking"], data["leaders"], data["q-ascent"]
    best = max(leaders, key=lambda leader: leader["value"])
    relabelled = (
        "The paper's last price is always one place before ours among the six prices (1.1 for our 0.2). "
        "Its labels appear to be shifted by one."
    )
    claims = []
    for rank, ((price, value, margin), ours) in enumerate(zip(_PUBLISHED, ranking, strict=True), 1):
        paper = str((*_FIRST_PRICES, price))
        claims += [
            simulated(f"Rank {rank}: value", value, margin, ours),
            Claim(f"Rank {rank}: prices", paper, _prices(ours), paper == _prices(ours), relabelled),
        ]
    claims += [
        simulated("The best leader: value", 37.6966, 0.00079, best),
        Claim("The best leader: prices", _WINNER, _prices(best), _prices(best) == _WINNER, relabelled),
        Claim(
            "Shared-parameter ascent finds the best leader in 100 iterations",
            "yes",
            "yes" if shared["prices"] == best["prices"] else f"no: {_prices(shared)}",
            shared["prices"] == best["prices"],
        ),
    ]
    rows = {f"Rank {rank}": leader for rank, leader in enumerate(leaders, 1)}
    rows |= {f"`{method}` within the class": data[method] for method in ("q-ascent", "qdp")}
    return Findings(
        f"`paper/service-level`, with one of six prices for each of four blocks of counts. All {len(data['values']):,} "
        f"policies play the same {data['settings']['episodes']:,} episodes, and the best {_LEADERS} within the limit "
        f"then play {data['settings']['leader_episodes']:,} fresh ones.",
        claims,
        {
            "the leaders differ only in the last block": all(tuple(x["prices"][:3]) == _FIRST_PRICES for x in leaders),
            "the best leader has the published value": is_near(best, 37.6966, slack=0.005),
            "shared-parameter ascent has the published value": is_near(shared, 37.6966, slack=0.005),
            "qdp keeps the limit within the class": data["qdp"]["worst"] <= _LIMIT,
        },
        [Plot("block_policies", "Every block policy; probabilities below 1e-6 are drawn there", _scatter(data, best))],
        [
            Table(
                "The leaders and the optimisers' policies, on the same fresh episodes.",
                ["Policy", "Prices", "Value", "Worst probability"],
                [[name, _prices(row), with_margin(row), f"{row['worst']:.4f}"] for name, row in rows.items()],
            )
        ],
    )


def _prices(result: Data) -> str:
    return str(tuple(result["prices"]))


def _scatter(data: Data, best: Data) -> Figure:
    figure, (axes,) = new_figure()
    axes.semilogx(np.maximum(data["worst"], 1e-6), data["values"], ".", color=BLUE, markersize=3, label="Block policy")
    axes.plot(
        best["worst"], best["value"], "*", color=BLACK, fillstyle="none", markersize=12, label="Best in the limit"
    )
    axes.axvline(_LIMIT, color=GREY, linestyle=":", label="Limit")
    axes.set(xlabel="Worst P(buffer is not empty) over time", ylabel="Simulated revenue")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
