import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.network.committed import CommittedOccupancy


def ample_network(time):
    """A pathway with feedback, in which nobody waits. Customers arrive only in the first three periods."""
    short = {"pmf": [0.2, 0.3, 0.5]} if time == "discrete" else {"exponential": {"mean": 2}}
    long = {"uniform": [2, 6]} if time == "discrete" else {"lognormal": {"mean": 4, "cv": 0.5}}
    classes = [
        {"name": "first", "station": "a", "arrivals": [5] * 3 + [0] * 13, "service": short, "next": {"second": 0.8}},
        {"name": "second", "station": "b", "service": long, "next": {"first": 0.3}},
    ]
    stations = [{"name": "a", "servers": 60}, {"name": "b", "servers": 60}]
    return qdp.NetworkProblem(horizon=16, time=time, clock={"period": "1h"}, stations=stations, classes=classes)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_it_is_the_mean_of_later_counts_given_the_observation(time, information):
    problem, episodes = ample_network(time), 4000
    batch = problem.engines.simulator(problem).batch(episodes, information)
    batch.keys[:] = np.random.default_rng(0).integers(2**63, size=episodes)
    batch.reset()
    seen = np.array([batch.step(period + 1) for period in range(16)])[2:].astype(float)
    committed = CommittedOccupancy(problem, information)
    later = [
        seen[low + 1 : high + 1, :, 1 + station].mean(axis=0)
        for station, lags in enumerate(committed.lags)
        for low, high in zip(lags, np.minimum(lags[1:], 13), strict=False)
    ]
    ends = np.concatenate([lags[1:] for lags in committed.lags])
    errors = (np.transpose(later) - committed(seen[0]))[:, ends <= 13]
    assert errors.shape[1] >= 8
    # Unbiased, and uncorrelated with what was seen. Continuous time is approximated within each period.
    for weights in (np.ones(episodes), seen[0, :, 1] - seen[0, :, 1].mean()):
        weighted = weights[:, None] * errors
        tolerance = 4.5 * weighted.std(axis=0) / episodes**0.5 + (0.1 if time == "continuous" else 1e-9)
        assert (np.abs(weighted.mean(axis=0)) < tolerance).all()


def test_from_counts_alone_geometric_services_decay_geometrically():
    problem = qdp.NetworkProblem(
        horizon=10,
        stations=[{"name": "a", "servers": 5}],
        classes=[{"name": "x", "station": "a", "arrivals": 1, "service": {"geometric": {"mean": 2}}}],
    )
    committed = CommittedOccupancy(problem, "count", lags=[np.array([0, 1, 3])])
    np.testing.assert_allclose(committed(np.array([[0.0, 4, 0, 4]])), [[2, (1 + 0.5) / 2]], rtol=1e-2)
