"""Generated networks in discrete time, on which the methods for networks are compared.

`small_network` suits the exact chain, and `large_network` has 2 to 5 stations of 10 to 60 servers. Both are functions
of an index alone, and run through the `KINDS` in turn.
"""

from typing import Any

import numpy as np

import qdp_gym as qdp

KINDS = ("classes", "prices", "losses", "holding", "overflow")

_Table = dict[str, Any]


def kind_of(index: int) -> str:
    """The kind of network that has this index."""
    return KINDS[index % len(KINDS)]


def small_network(index: int) -> qdp.NetworkProblem:
    """One station of 3 to 5 servers or two of 2 or 3, over 16 periods. Every other round of the kinds has buffers."""
    rng = np.random.default_rng([0, index])
    kind = kind_of(index)
    servers = rng.integers(3, 6, size=1) if kind in ("classes", "prices") else rng.integers(2, 4, size=2)
    buffers = rng.integers(1, 3, size=len(servers)) * (index // len(KINDS) % 2)
    return _Draft(rng, servers.tolist(), buffers.tolist(), horizon=16, longest=4).network(kind)


def large_network(index: int) -> qdp.NetworkProblem:
    """From 2 to 5 stations of 10 to 60 servers, over 28 periods. Every other round of the kinds has buffers."""
    rng = np.random.default_rng([1, index])
    servers = rng.integers(10, 61, size=2 + index % 4)
    buffers = np.ceil(servers * rng.uniform(0.1, 0.3, len(servers))).astype(int) * (index // len(KINDS) % 2)
    return _Draft(rng, servers.tolist(), buffers.tolist(), horizon=28, longest=16).network(kind_of(index))


def pathway(servers: tuple[int, ...] = (14, 22), when_full: str = "lose") -> qdp.NetworkProblem:
    """The benchmark's network: stations in series, over 28 periods, with urgent and planned arrivals at the first."""
    draft = _Draft(np.random.default_rng(2), list(servers), [0] * len(servers), horizon=28, longest=16)
    return draft.network("holding" if when_full == "hold" else "losses")


class _Draft:
    """Draws the classes of a network. Loads are given as shares of a station's servers."""

    def __init__(self, rng: np.random.Generator, servers: list[int], buffers: list[int], horizon: int, longest: int):
        self._rng, self._servers, self._buffers, self._horizon, self._longest = rng, servers, buffers, horizon, longest
        self._last = len(servers) - 1

    def network(self, kind: str) -> qdp.NetworkProblem:
        classes = {
            "classes": self._competing,
            "prices": self._priced,
            "losses": lambda: self._pathway("lose"),
            "holding": lambda: self._pathway("hold"),
            "overflow": self._overflowing,
        }[kind]()
        stations = [
            {"name": f"s{j}", "servers": servers, "buffer": buffer}
            for j, (servers, buffer) in enumerate(zip(self._servers, self._buffers, strict=True))
        ]
        costs = {"terminal": self._between(0, 0.5)}
        return qdp.NetworkProblem(horizon=self._horizon, stations=stations, classes=classes, costs=costs)

    def _competing(self) -> list[_Table]:
        """Urgent customers share the first station with a class under a quota and a class under a reserve."""
        planned = self._planned(0, self._between(0.5, 0.9))
        minor = self._customers("minor", 0, self._between(0.3, 0.6), priority=2, reward=self._between(0.5, 1.5))
        minor["reserves"] = _spread(max(self._servers[0] // 3, 3), 4)
        return self._with_later_stages([self._urgent(0, self._between(0.4, 0.7)), planned, minor], "lose")

    def _priced(self) -> list[_Table]:
        """Two priced classes share the first station."""
        classes = []
        for priority, name in enumerate(["first", "second"]):
            each = self._customers(name, 0, self._between(0.5, 0.9), priority=priority)
            steps = np.array([0.6, 1.0, 1.4, 2.0])
            each["prices"] = (steps * self._between(1.5, 4)).round(2).tolist()
            each["response"] = np.exp(self._between(0.9, 1.6) * (1 - steps)).round(3).tolist()
            each["costs"]["blocking"] = self._between(0.5, 3)
            classes.append(each)
        return self._with_later_stages(classes, "lose")

    def _pathway(self, when_full: str) -> list[_Table]:
        first = [self._urgent(0, self._between(0.2, 0.5)), self._planned(0, self._between(0.7, 1.2))]
        return self._with_later_stages(first, when_full)

    def _overflowing(self) -> list[_Table]:
        """Each station but the last may overflow to the next, whose own customers are then more often lost."""
        classes = []
        for j in range(self._last + 1):
            each = self._customers(f"own{j}", j, self._between(0.6, 0.9) if j == self._last else self._between(1, 1.4))
            each["costs"]["blocking"] = round(self._between(2, 3) * 2.5 ** (j / self._last**0.5), 2)
            if j < self._last:
                quotas = _spread(max(self._servers[j] // 6, 2), 4)
                each["overflow"] = [{"station": f"s{j + 1}", "cost": self._between(0.2, 1), "quotas": quotas}]
            classes.append(each)
        return classes

    def _with_later_stages(self, classes: list[_Table], when_full: str) -> list[_Table]:
        """Add a class at each later station, which takes transfers from the one before and is a bottleneck.

        Its services are long enough for that where they can be, and outside arrivals make up any shortfall.
        """
        senders = list(classes)
        throughput = 0.85 * self._servers[0] / np.mean([_mean(each["service"]) for each in classes])
        for j in range(1, self._last + 1):
            share, load = self._between(0.7, 0.95), self._between(1.0, 1.4)
            transfers = share * throughput / self._servers[j]
            mean = min(load / transfers, self._longest * self._between(0.6, 0.8), self._horizon / (self._last + 2))
            stage = self._customers(f"stage{j}", j, max(load - transfers * mean, 0.0) / 2, mean, when_full=when_full)
            stage["costs"] = {"waiting": self._between(1, 2.5), "blocking": round(self._between(4, 9) / self._last, 2)}
            for each in senders:
                each["next"] = {stage["name"]: share}
            senders, throughput = [stage], min(share * throughput, 0.85 * self._servers[j] / _mean(stage["service"]))
            classes.append(stage)
        return classes

    def _urgent(self, station: int, load: float) -> _Table:
        urgent = self._customers("urgent", station, load)
        urgent["costs"] = {"waiting": self._between(0.5, 1.5), "blocking": self._between(5, 12)}
        return urgent

    def _planned(self, station: int, load: float) -> _Table:
        planned = self._customers("planned", station, load, priority=1, reward=self._between(2, 3.5))
        planned["quotas"] = _spread(max(int(np.ceil(1.2 * max(planned["arrivals"]))), 3), 6)
        return planned

    def _customers(self, name: str, station: int, load: float, mean: float | None = None, **fields: Any) -> _Table:
        """A class whose arrivals follow a wave of two to four peaks."""
        service = self._service(mean)
        phases = self._rng.integers(2, 5) * np.arange(self._horizon) / self._horizon + self._rng.random()
        wave = 1 + self._between(0.1, 0.6) * np.sin(2 * np.pi * phases)
        arrivals = (wave * load * self._servers[station] / _mean(service)).round(3).tolist()
        costs = {"waiting": self._between(0.1, 0.6)}
        return {
            "name": name,
            "station": f"s{station}",
            "arrivals": arrivals,
            "service": service,
            "costs": costs,
        } | fields

    def _service(self, mean: float | None) -> _Table:
        wanted = self._between(1.8, min(0.75 * self._longest, 5)) if mean is None else mean
        mean = round(float(np.clip(wanted, 1.4, 0.8 * self._longest)), 2)
        return {"lognormal": {"mean": mean, "cv": self._between(0.3, 0.8), "max": self._longest}}

    def _between(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 2)


def _mean(service: _Table) -> float:
    return float(service["lognormal"]["mean"])


def _spread(highest: int, most: int) -> list[int]:
    """At most so many whole numbers, evenly from 0 to the `highest`."""
    return sorted({round(value) for value in np.linspace(0, highest, most).tolist()})
