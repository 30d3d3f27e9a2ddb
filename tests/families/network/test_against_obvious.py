"""The compiled simulator against the obvious one, on generated networks."""

import math
from collections import Counter

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.network.simulation.engine import schedule_table
from qdp_gym.families.network.simulation.trace import Trace, play_trace
from qdp_gym.policy.schedule import Schedule
from tests.families.network.generated import generated, random_settings
from tests.families.network.obvious import Obvious, Visit


def recorded_visits(problem, rng):
    """Made-up customers, each with the whole of their journey."""
    classes = {each.name: each for each in problem.classes}
    visits = []
    for kind in problem.classes:
        for arrival in rng.uniform(0, problem.horizon, rng.poisson(sum(kind.arrivals))):
            visit = Visit(kind, arrival=arrival)
            while visit:
                visits.append(visit)
                visit.service = rng.exponential(1.2)
                visit.patience = rng.choice([0, rng.exponential(), math.inf], p=[0.1, 0.3, 0.6])
                names = list(visit.kind.next)
                drawn = np.cumsum(list(visit.kind.next.values())).searchsorted(rng.random())
                visit.following = Visit(classes[names[drawn]], True) if drawn < len(names) else None
                visit = visit.following
    return visits


@pytest.mark.parametrize("seed", range(40))
def test_in_continuous_time_they_agree_customer_by_customer(seed):
    problem, rng = generated(seed, continuous=True, horizon=20), np.random.default_rng(seed)
    settings, visits = random_settings(problem, seed), recorded_visits(problem, rng)
    trace = Trace(
        customer_class=np.array([problem.classes.index(v.kind) for v in visits]),
        following=np.array([i + 1 if v.following else -1 for i, v in enumerate(visits)]),
        **{name: np.array([getattr(v, name) for v in visits]) for name in ("arrival", "service", "patience")},
    )
    played = play_trace(problem, trace, schedule_table(Schedule(problem, settings)), problem.horizon)
    Obvious(problem, settings, rng, [v for v in visits if not v.is_transfer]).play()
    for name in ("joined", "started", "left"):
        times = np.where(getattr(played, name) < problem.horizon, getattr(played, name), np.nan)
        np.testing.assert_allclose(times, [getattr(v, name) for v in visits], rtol=0, atol=1e-7)
    for name in ("served", "blocked", "declined", "abandoned"):
        ended = ~(played.left >= problem.horizon)
        assert (getattr(played, name) & ended).tolist() == [v.status == name for v in visits]


def figures(problem, episode):
    """What one obvious episode gives, under names that `expected` shares."""
    found = Counter({("value",): episode.value})
    for v in episode.visits:
        found[v.kind.name, v.status if v.status in ("blocked", "declined") else "admitted"] += 1
        found[v.kind.name, "abandoned"] += v.status == "abandoned"
        found[v.kind.name, "overflowed"] += v.station not in ("", v.kind.station)
        found[v.station, "departed"] += v.status == "served"
    for t, counts in enumerate(episode.counts, 1):
        for name, count in counts.items():
            found[name, t] = count
    return found


def expected(result):
    found = {("value",): result.value}
    for name, part in (result.by_class | result.by_station).items():
        keys = (
            ("admitted", "blocked", "declined", "abandoned", "overflowed") if name in result.by_class else ["departed"]
        )
        found |= {(name, key): part.metrics[key] for key in keys}
        found |= {(name, t): pmf @ np.arange(len(pmf)) for t, pmf in enumerate(part.count_pmf)}
    return found


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))])
def test_they_have_the_same_means(seed, continuous):
    problem, rng = generated(seed, continuous), np.random.default_rng(seed)
    settings = random_settings(problem, seed)
    episodes = (300 if continuous else 1500) if seed else 150
    means = expected(qdp.evaluate(problem, settings, episodes=20 * episodes, workers=1))
    played = [figures(problem, Obvious(problem, settings, rng).play()) for _ in range(episodes)]
    for key, mean in means.items():
        sample = np.array([each[key] for each in played])
        error = math.sqrt((sample.var() + 4 / episodes) / episodes)  # which allows for events too rare to be seen
        assert sample.mean() == pytest.approx(mean, abs=4.5 * error), key
