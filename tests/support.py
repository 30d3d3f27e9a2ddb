"""Problems and policies for tests."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import qdp_gym as qdp

ROOT = Path(__file__).parents[1]
PROBLEMS = ROOT / "tests" / "problems"
SHARED = ROOT.parent / "shared"


def shared_file(name):
    """A file that is not part of the project. The test is skipped where it is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not here")
    return SHARED / name


def random_policy(problem, seed=0):
    """A strictly positive count policy."""
    weights = np.random.default_rng(seed).uniform(0.2, 1.0, problem.policy_shape)
    return qdp.CountPolicy.from_probabilities(problem, weights / weights.sum(axis=2, keepdims=True))


@st.composite
def small_problems(draw, max_servers=3, max_horizon=6, max_duration=5):
    """Tiny problems of both models, rich in edge cases: no buffer, no demand, fixed and changing durations, starts."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    servers, buffer = draw(st.integers(1, max_servers)), draw(st.integers(0, 2))
    horizon, longest = draw(st.integers(1, max_horizon)), draw(st.integers(1, max_duration))
    pmf = {
        "fixed": np.eye(longest)[-1],
        "any": rng.dirichlet(np.ones(longest)),
        "changing": rng.dirichlet(np.ones(longest), horizon),
        "fixed and changing": np.eye(longest)[rng.integers(longest, size=horizon)],
    }[draw(st.sampled_from(["any", "fixed", "changing", "fixed and changing"]))]
    scale = draw(st.sampled_from([1.0, 0.0, 0.2, 4.0]))
    base = scale * rng.uniform(0.2, 2, horizon) * (rng.random(horizon) < 0.85)
    shared = {
        "servers": servers,
        "buffer": buffer,
        "horizon": horizon,
        "service": {"pmf": pmf},
        "start": {"count": draw(st.integers(0, servers + buffer)) * draw(st.booleans())},
    }
    costs = {"waiting": rng.uniform(0, 0.5), "terminal": rng.uniform(0, 1.5)}
    overdispersion = draw(st.sampled_from([0.0, 0.0, 0.5]))
    if draw(st.booleans()):
        demand = {"quotas": [0, 1, 3], "urgent": base / 2, "elective": 2 * scale, "overdispersion": overdispersion}
        return qdp.AdmissionProblem(**shared, demand=demand, costs=costs | {"blocking": 2.0})
    demand = {"prices": [0.5, 1.0, 2.0], "base": base, "response": [1.5, 0.6, 0.0], "overdispersion": overdispersion}
    return qdp.PricingProblem(**shared, demand=demand, costs=costs)


# Clocks whose labels take every form: times, numbered days, weekdays that repeat or do not, dates and seconds.
clocks = st.fixed_dictionaries(
    {
        "period": st.sampled_from(["30min", "30s", "6h", "12h", "17h", "1d", "2d", "1w"]),
        "start": st.sampled_from(["00:00", "22:30", "Mon", "Sat 06:00", "2024-02-27", "2024-12-31 18:00"]),
    }
)
