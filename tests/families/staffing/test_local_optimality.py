"""A returned plan has no server or shift that could clearly be spared."""

import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.staffing.support import problem
from tests.support import PROBLEMS

TARGETS = [{"answered": 0.8, "within": "90s"}, {"abandoned": 0.05}, {"mean_wait": "60s"}]


def small_desk(seed):
    """The seed runs through every kind of target, by period and overall, with shifts and without."""
    rng = np.random.default_rng(seed)
    target = TARGETS[seed % 3] | {"over": ["horizon", "period"][seed // 3 % 2]}
    horizon, mean = int(rng.integers(6, 13)), f"{rng.choice([240, 600, 1500])}s"
    long = {"name": "long", "length": int(rng.integers(4, horizon + 1)), "breaks": [{"after": 1, "length": 1}]}
    patiences = [{"exponential": {"mean": "500s"}}, {"lognormal": {"mean": "600s", "cv": 0.5}, "at_once": 0.1}, None]
    levels = {"levels": [0.7, 1.3]} if rng.random() < 0.4 else {}
    return problem(
        horizon=horizon,
        cycles=int(rng.choice([1, 3])),
        shrinkage=float(rng.choice([0, 0, 0.2])),
        demand={"arrivals": (rng.uniform(0.2, 1, horizon) * rng.choice([2, 4, 10])).round(2).tolist()} | levels,
        service=[{"exponential": {"mean": mean}}, {"lognormal": {"mean": mean, "cv": 0.6}}][rng.integers(2)],
        patience=patiences[rng.integers(2 if "abandoned" in target else 3)],
        target=[target],
        shift=[long, {"name": "short", "length": 2, "cost": 3}] if seed // 6 % 2 else None,
    )


def smaller_plans(case, plan):
    """Each valid plan with one person fewer on a shift or, without shifts, one server fewer in a period."""
    for index, shift in enumerate(plan.shifts):
        others = plan.shifts[:index] + plan.shifts[index + 1 :]
        yield qdp.StaffingPlan.from_shifts(case, [*others, shift._replace(people=shift.people - 1)])
    for period in np.flatnonzero(plan.servers) if not plan.shifts else ():
        yield qdp.StaffingPlan(plan.servers - (np.arange(case.horizon) == period))


def clearly_passes(case, plan, episodes):
    """Whether the plan is so far inside its targets that it would pass with a fifth of these episodes, twice over."""
    try:
        results = (qdp.evaluate(case, plan, episodes=episodes // 5, seed=seed, progress=False) for seed in (1, 2))
        return all(result.verdict == "met" for result in results)
    except qdp.ProblemError:  # nobody is left to serve the last arrivals
        return False


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_nobody_can_clearly_be_spared_from_a_small_desk(seed):
    case, episodes = small_desk(seed), [500, 5000, 2000][seed % 3]
    solution = qdp.solve(case, episodes=episodes, workers=1, progress=False)
    assert (solution.converged, solution.verification.verdict) == (True, "met")
    assert [plan for plan in smaller_plans(case, solution.policy) if clearly_passes(case, plan, episodes)] == []


@pytest.mark.slow
def test_a_target_over_the_horizon_is_not_overstaffed():
    case = qdp.load_problem(PROBLEMS / "overstaffed.toml")
    ours, theirs = (qdp.solve(case, name, episodes=5000, progress=False) for name in ("qdp", "iterative-staffing"))
    assert ours.verification.verdict == "met"
    assert -ours.value <= min(-theirs.value, 37)


@pytest.mark.slow
@pytest.mark.slow
def test_a_large_centre_with_a_deep_dip_is_not_overstaffed():
    """A repair adds servers by the hundred there, and steps of one server cannot take them back."""
    case = problem(
        horizon=7,
        demand={"arrivals": [120, 230, 190, 130, 110, 140, 180], "levels": [0.85, 1.0, 1.15]},
        service={"lognormal": {"mean": "2200s", "cv": 1.0}},
        patience=None,
        target=[{"answered": 0.9, "within": "210s"}],
    )
    ours, theirs = (qdp.solve(case, name, episodes=8000, progress=False) for name in ("qdp", "iterative-staffing"))
    assert ours.verification.verdict == "met"
    assert -ours.value <= -1.01 * theirs.value


def test_the_cost_of_a_small_verification_is_reported():
    case = problem(target=[{"abandoned": 0.05, "over": "horizon"}], horizon=12, demand={"arrivals": 3})
    few, many = (qdp.solve(case, episodes=episodes, progress=False) for episodes in (150, 20_000))
    assert few.value < many.value
    assert "raise the option episodes" in few.message
