"""Print the table of downstream errors in docs/explanation/accuracy.md: python -m experiments.downstream"""

import numpy as np
import qplex
from scipy.stats import lognorm, poisson

import qdp_gym as qdp

STATIONS, SERVERS, HORIZON = 3, 10, 100
_MEAN, _LONGEST, _LOAD = 5, 30, 0.9
_BUFFER = 1000  # which never fills
_EPISODES = 20_000
_VARIATIONS = (0.2, 0.5, 1.0)


def service_pmf(cv: float) -> np.ndarray:
    """Of 1, 2, ... periods: a lognormal with this coefficient of variation, rounded to the nearest."""
    sigma = np.sqrt(np.log1p(cv**2))
    cdf = lognorm.cdf(np.arange(1, _LONGEST) + 0.5, sigma, scale=_MEAN * np.exp(-(sigma**2) / 2))
    return np.diff(cdf, prepend=0, append=1)


def tandem(pmf: np.ndarray, buffer: int = _BUFFER) -> qdp.NetworkProblem:
    """Identical stations in series, which everybody visits in turn."""
    classes = [
        {
            "name": f"c{j}",
            "station": f"s{j}",
            "arrivals": _rate(pmf) * (j == 0),
            "service": {"pmf": pmf},
            "next": {f"c{j + 1}": 1} if j + 1 < STATIONS else {},
        }
        for j in range(STATIONS)
    ]
    stations = [{"name": f"s{j}", "servers": SERVERS, "buffer": buffer} for j in range(STATIONS)]
    return qdp.NetworkProblem(horizon=HORIZON, stations=stations, classes=classes)


def peer_queues(pmf: np.ndarray) -> np.ndarray:
    """The mean number waiting at each station over the second half of the horizon, by the `qplex` package."""
    numbers = np.arange(poisson.isf(1e-12, _rate(pmf)) + 1, dtype=int)
    arrivals = poisson.pmf(numbers, _rate(pmf))
    engine = qplex.StandardNetworkMultiserver(STATIONS)
    for j in range(STATIONS):
        engine.set_number_of_servers_at_node(j, SERVERS)
        engine.set_service_duration_at_node_pmf(j, {periods: p for periods, p in enumerate(pmf.tolist(), 1) if p})
        own = dict(enumerate((arrivals / arrivals.sum()).tolist())) if j == 0 else {0: 1.0}
        engine.set_number_of_external_arrivals_at_node_pmf(j, own)
        if j:
            engine.set_routing_probability(j - 1, j, 1.0)
    queues = []
    for _ in range(HORIZON):
        engine.step()
        pmfs = map(engine.get_number_of_entities_at_node_pmf, range(STATIONS))
        queues.append([sum(max(count - SERVERS, 0) * p for count, p in each.items()) for each in pmfs])
    return np.mean(queues[HORIZON // 2 :], axis=0)


def _late_means(problem: qdp.NetworkProblem, by: str, measure: str) -> np.ndarray:
    options = {"episodes": _EPISODES, "progress": False} if by == "simulation" else {}
    stations = qdp.evaluate(problem, {}, by, **options).by_station.values()
    return np.array([each.by_period[measure][HORIZON // 2 :].mean() for each in stations])


def _rate(pmf: np.ndarray) -> float:
    return _LOAD * SERVERS / float(pmf @ np.arange(1, len(pmf) + 1))


def _errors(estimates: np.ndarray, truth: np.ndarray) -> str:
    return ", ".join(f"{error:+z.0%}" for error in estimates / truth - 1)


def main() -> None:
    print("| Service cv | Simulated queues | Our error | That of `qplex` | Simulated losses | Our error |")
    print("| --- " * 6 + "|")
    for cv in _VARIATIONS:
        pmf = service_pmf(cv)
        queues, our_queues = (_late_means(tandem(pmf), by, "mean_waiting") for by in ("simulation", "qplex"))
        losses, our_losses = (_late_means(tandem(pmf, 0), by, "blocked_share") for by in ("simulation", "qplex"))
        cells = f"{cv:g}", ", ".join(f"{queue:.2f}" for queue in queues), _errors(our_queues, queues)
        cells += _errors(peer_queues(pmf), queues), ", ".join(f"{loss:.1%}" for loss in losses)
        print("|", " | ".join([*cells, _errors(our_losses, losses)]), "|", flush=True)


if __name__ == "__main__":
    main()
