"""Networks for tests."""

import numpy as np

import qdp_gym as qdp

CONTINUOUS = {"time": "continuous", "clock": {"period": "1h"}}


def exponential(mean):
    return {"exponential": {"mean": mean}}


def lognormal(mean, cv):
    return {"lognormal": {"mean": mean, "cv": cv}}


def one_station(classes, servers, buffer=0, horizon=20, **fields):
    """A station named "pool", which the classes share. They are named "a", "b" and so on."""
    named = [{"name": name, "station": "pool"} | each for name, each in zip("abcdef", classes, strict=False)]
    stations = [{"name": "pool", "servers": servers, "buffer": buffer}]
    return qdp.NetworkProblem(horizon=horizon, stations=stations, classes=named, **fields)


def generated(seed, continuous=False, horizon=6):
    """A small, crowded network that draws on every feature. Holds lead only to later stations, or to the same one."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 4))
    stations = [_station(rng, j, horizon) for j in range(count)]
    homes = rng.integers(count, size=rng.integers(2, 6))
    classes = [_class(rng, k, j, count, horizon, continuous) for k, j in enumerate(homes)]
    for k, each in enumerate(classes):
        last = max([homes[k], *(int(route["station"][1:]) for route in each["overflow"])])
        allowed = [
            i for i, other in enumerate(classes) if other["when_full"] == "lose" or (homes[i] >= last and i != k)
        ]
        shares = rng.dirichlet(np.ones(len(allowed) + 1))[:-1] * 0.8
        each["next"] = {f"c{i}": share for i, share in zip(allowed, shares, strict=True)}
    fields = CONTINUOUS if continuous else {}
    return qdp.NetworkProblem(horizon=horizon, stations=stations, classes=classes, costs={"terminal": 0.5}, **fields)


def random_settings(problem, seed):
    """A value of each control in each period."""
    rng = np.random.default_rng(seed)
    return {name: rng.choice(menu, problem.horizon).tolist() for name, menu in problem.menus.items()}


def _station(rng, j, horizon):
    servers = [*rng.integers(0, 4, horizon - 1), 2] if rng.random() < 0.3 else rng.integers(1, 4)
    return {"name": f"s{j}", "servers": servers, "buffer": rng.integers(0, 3)}


def _class(rng, k, home, stations, horizon, continuous):
    def service():
        return lognormal(rng.uniform(0.4, 2), 0.7) if continuous else {"pmf": rng.dirichlet(np.ones(3))}

    holds = rng.random() < 0.4
    others = [j for j in rng.permutation(stations) if j != home and not holds and rng.random() < 0.6]
    menus = [{}, {"quotas": [0, 1, 3]}, {"reserves": [0, 1, 2]}, {"prices": [1, 2], "response": [1.5, 0.5]}]
    fields = {
        "name": f"c{k}",
        "station": f"s{home}",
        "priority": rng.integers(2),
        "arrivals": rng.uniform(0, 2, horizon) * (k == 0 or rng.random() < 0.7),
        "service": [service() for _ in range(horizon)] if rng.random() < 0.2 else service(),
        "when_full": "hold" if holds else "lose",
        "reward": rng.uniform(),
        "costs": {"waiting": rng.uniform(), "blocking": rng.uniform(), "abandonment": rng.uniform()},
        "overflow": [
            {"station": f"s{j}", "cost": rng.uniform()} | ({"quotas": [0, 1, 2]} if rng.random() < 0.5 else {})
            for j in others
        ],
    }
    if continuous and rng.random() < 0.5:
        fields["patience"] = exponential(1) | {"at_once": 0.2}
    return fields | menus[rng.integers(4)]
