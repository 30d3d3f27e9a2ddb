"""Solving a network, beside PPO, and the cost of its QPLEX passes."""

from collections.abc import Callable
from functools import partial

import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns, within
from experiments.networks import pathway
from qdp_gym.solver.model import model_of

_PPO_STEPS = 1_000_000
_TIMES_FASTER = {"qdp": 50, "qdp-lookahead": 5}  # than PPO, at least
_EPISODES = 20_000  # on which the policies are scored
_QUIET = {"workers": 1, "progress": False}


def measure() -> list[Result]:
    return [*_passes(), *_against_ppo()]


def _against_ppo() -> list[Result]:
    problem, policies = pathway(), {}

    def train(method: str, **options: int) -> None:
        policies[method] = qdp.solve(problem, method, **_QUIET, **options).policy

    times = in_turns(*(partial(train, method) for method in _TIMES_FASTER), repeats=2)
    (peer,) = in_turns(partial(train, "ppo", steps=_PPO_STEPS), repeats=1)
    values = {name: qdp.evaluate(problem, each, episodes=_EPISODES, **_QUIET).value for name, each in policies.items()}
    return [
        faster(
            f"`{method}` on a pathway of 14 and 22 servers, 28 periods",
            f"PPO, {_PPO_STEPS:,} steps",
            ours,
            peer,
            target,
            f", earning {values[method]:.1f} against {values['ppo']:.1f}",
        )
        for (method, target), ours in zip(_TIMES_FASTER.items(), times, strict=True)
    ]


def _passes() -> list[Result]:
    sizes = (3, 12, 30)
    base, *times = in_turns(*map(_both_passes, sizes), repeats=5)
    return [
        within(
            f"Both QPLEX passes, {size} stations in series", f"{sizes[0]} stations", time, base, 1.5 * size / sizes[0]
        )
        for size, time in zip(sizes[1:], times, strict=True)
    ]


def _both_passes(stations: int) -> Callable[[], object]:
    """Every station has 20 servers and outside arrivals under a quota, and passes half of its customers on."""
    classes = [
        {
            "name": f"c{j}",
            "station": f"s{j}",
            "arrivals": 2 if j else 4,
            "quotas": [0, 1, 2, 4, 8],
            "reward": 1,
            "service": {"lognormal": {"mean": 5, "cv": 0.5, "max": 16}},
            "next": {f"c{j + 1}": 0.5} if j + 1 < stations else {},
            "costs": {"waiting": 0.2, "blocking": 2},
        }
        for j in range(stations)
    ]
    places = [{"name": f"s{j}", "servers": 20, "buffer": 5} for j in range(stations)]
    model = model_of(qdp.NetworkProblem(horizon=28, stations=places, classes=classes), 1e-9)
    uniform = np.full(model.shape, 1 / model.shape[2])
    return lambda: model.backward(model.forward(uniform))
