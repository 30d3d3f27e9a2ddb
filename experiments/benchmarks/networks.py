"""The network simulator and its environment."""

from collections.abc import Callable
from typing import Any

import gymnasium

import qdp_gym as qdp
from experiments.benchmarks.simulator import stepping
from experiments.benchmarks.timing import Result, faster, in_turns, within
from tests.families.network.ciw_network import ciw_records

_EPISODES, _PEER_PERIODS = 200, 500
_VECTOR_STEPS, _ENVS = 500, 1024

PATHWAY: dict[str, Any] = {
    "format": 1,
    "model": "network",
    "horizon": 28,
    "station": [{"name": "icu", "servers": 14}, {"name": "ward", "servers": 22}],
    "class": [
        {
            "name": "urgent",
            "station": "icu",
            "priority": 1,
            "arrivals": 1.2,
            "service": {"lognormal": {"mean": 5, "cv": 0.8, "max": 28}},
            "next": {"recovery": 0.7},
            "costs": {"blocking": 8},
        },
        {
            "name": "planned",
            "station": "icu",
            "priority": 2,
            "arrivals": 4,
            "service": {"pmf": [0.3, 0.4, 0.3]},
            "next": {"recovery": 0.7},
            "reward": 2,
            "quotas": [0, 1, 2, 4],
        },
        {
            "name": "recovery",
            "station": "ward",
            "service": {"lognormal": {"mean": 7, "cv": 0.6, "max": 28}},
            "when_full": "hold",
            "costs": {"waiting": 1},
        },
    ],
}


def line(stations: int = 3, servers: int = 10, horizon: int = 500) -> qdp.NetworkProblem:
    """Stations in series at a load of 80%, with lognormal services, small buffers and blocking after service."""
    return qdp.NetworkProblem(
        horizon=horizon,
        time="continuous",
        clock={"period": "1h"},
        stations=[{"name": f"s{j}", "servers": servers, "buffer": servers} for j in range(stations)],
        classes=[
            {
                "name": f"c{j}",
                "station": f"s{j}",
                "arrivals": 0.8 * servers * (j == 0),
                "service": {"lognormal": {"mean": 1, "cv": 0.5}},
                "next": {f"c{j + 1}": 1} if j + 1 < stations else {},
                "when_full": "hold",
            }
            for j in range(stations)
        ],
    )


def measure() -> list[Result]:
    return [_against_ciw(), _against_cartpole(), *_scaling()]


def _simulating(problem: qdp.NetworkProblem, episodes: int = _EPISODES) -> Callable[[], qdp.Evaluation]:
    return lambda: qdp.evaluate(problem, {}, episodes=episodes, workers=1, progress=False)


def _against_ciw() -> Result:
    problem = line()
    routes = [[each.name for each in problem.classes]]
    ours, peer = in_turns(_simulating(problem), lambda: ciw_records(problem, _PEER_PERIODS, 0, routes), repeats=5)
    services = _EPISODES * sum(each.metrics["departed"] for each in _simulating(problem)().by_class.values())
    peer_services = sum(record.record_type == "service" for record in ciw_records(problem, _PEER_PERIODS, 0, routes))
    work = f"A line of three stations with blocking, {services / 1e6:.1f} million services"
    return faster(work, "Ciw", ours, peer * services / peer_services, 300)


def _against_cartpole() -> Result:
    envs = gymnasium.make_vec("qdp/Network-v0", _ENVS, problem=PATHWAY), gymnasium.make_vec("CartPole-v1", _ENVS)
    times = in_turns(*(stepping(env, _VECTOR_STEPS) for env in envs), repeats=7)
    work = f"`gym.make_vec` of a two-station pathway, {_VECTOR_STEPS:,} steps of {_ENVS:,} envs"
    return within(work, "CartPole's native vector env", *times, 5)


def _scaling() -> list[Result]:
    larger = {"stations": line(stations=30), "servers": line(servers=100), "horizon": line(horizon=5000)}
    base, *times = in_turns(*(_simulating(problem, _EPISODES // 4) for problem in (line(), *larger.values())))
    pairs = zip(larger, times, strict=True)
    return [within(f"That line with ten times the {name}", "the line itself", time, base, 15) for name, time in pairs]
