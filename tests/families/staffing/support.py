"""Staffing problems for tests."""

from pathlib import Path

import qdp_gym as qdp

PROBLEMS = Path(__file__).parent / "problems"


def content(**changes):
    """A short morning with a sharp peak. A change of None removes the key."""
    keys = {
        "format": 1,
        "model": "staffing",
        "horizon": 6,
        "clock": {"period": "30min", "start": "08:00"},
        "demand": {"arrivals": [6, 14, 22, 9, 4, 7]},
        "service": {"lognormal": {"mean": "600s", "cv": 0.8}},
        "patience": {"exponential": {"mean": "500s"}},
        "target": [{"answered": 0.8, "within": "90s"}],
    }
    return {key: value for key, value in (keys | changes).items() if value is not None}


def problem(**changes):
    return qdp.load_problem(content(**changes))


def steady(**changes):
    """The example of pyworkforce: 100 calls of 3 minutes in each half hour, for ever."""
    keys = {
        "horizon": 1,
        "cycles": 3,
        "demand": {"arrivals": 100},
        "service": {"exponential": {"mean": "3min"}},
        "patience": None,
        "target": [{"answered": 0.8, "within": "20s"}],
    }
    return problem(**keys | changes)


def score(problem, servers, episodes=2000, **options):
    return qdp.evaluate(problem, qdp.StaffingPlan(servers), episodes=episodes, progress=False, **options)
