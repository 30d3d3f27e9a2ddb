"""Networks that are small enough for the exact chain, and on which control matters."""

import qdp_gym as qdp


def _customers(name, station, arrivals, pmf, **fields):
    return {"name": name, "station": station, "arrivals": arrivals, "service": {"pmf": pmf}, **fields}


PRICED = qdp.NetworkProblem(
    horizon=16,
    costs={"terminal": 0.3},
    stations=[{"name": "s0", "servers": 3}],
    classes=[
        _customers("first", "s0", [0.5, 0.7, 1, 0.8] * 4, [0.2, 0.45, 0.25, 0.1], costs={"blocking": 1.9})
        | {"prices": [1, 1.6, 2.2, 3.1], "response": [1.6, 1, 0.6, 0.3]},
        _customers("second", "s0", [0.8, 1.1, 0.8, 0.5] * 4, [0.2, 0.35, 0.25, 0.2], costs={"blocking": 2.6})
        | {"priority": 1, "prices": [1.6, 2.7, 3.8, 5.4], "response": [1.7, 1, 0.6, 0.3]},
    ],
)


def pathway(when_full, overflow=()):
    """Urgent and planned customers go on to a second station."""
    first = {"next": {"recovery": 0.8}, "costs": {"waiting": 0.5, "blocking": 6}}
    classes = [
        _customers("urgent", "s0", 0.4, [0.3, 0.4, 0.3], overflow=overflow, **first),
        _customers("planned", "s0", 1, [0.5, 0.5], priority=1, reward=3, quotas=[0, 1, 2], **first),
        _customers("recovery", "s1", 0, [0.1, 0.3, 0.6], when_full=when_full, costs={"waiting": 2, "blocking": 5}),
    ]
    stations = [{"name": "s0", "servers": 2, "buffer": 1}, {"name": "s1", "servers": 2}]
    return qdp.NetworkProblem(horizon=12, stations=stations, classes=classes)
