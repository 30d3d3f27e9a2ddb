import itertools

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_baselines.staffing.erlang import StationaryQueue
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.search.differences import FiniteDifferences, Slopes
from qdp_gym.families.staffing.search.qplex import QplexRecords
from qdp_gym.families.staffing.simulation import kernels
from tests.families.staffing import obvious
from tests.families.staffing.support import PROBLEMS, content, problem, score, steady

SHIFTS = [
    {"name": "long", "length": "2h", "breaks": [{"after": "1h", "length": "30min"}], "cost": 2.8},
    {"length": "1h"},
]


def solve(problem, method="qdp", **options):
    sized = {"episodes": 2000} if method in ("qdp", "iterative-staffing") else {}
    return qdp.solve(problem, method, progress=False, workers=1, **sized | options)


@pytest.mark.parametrize("at_once", [0, 0.3])
def test_qplex_and_the_baselines_agree_on_erlang_a(at_once):
    case = steady(patience={"exponential": {"mean": "5min"}, "at_once": at_once}, quick_abandon="5s")
    records, queue = QplexRecords(case)(np.array([13]))[:, 0] / 100, StationaryQueue(10, 13, 0.6, at_once)
    assert records[kernels.IN_TIME] == pytest.approx(queue.answered_within(1 / 9), abs=1e-4)
    assert records[kernels.WAITS] == pytest.approx(queue.mean_wait / 10, rel=1e-3)
    assert records[kernels.WORKED] / 0.13 == pytest.approx(queue.occupancy, rel=1e-4)
    simulated = score(case, [13], 10_000).metrics["answered_share"]
    assert simulated == pytest.approx(queue.answered_within(1 / 9) / (1 - queue.abandoned_within(1 / 36)), abs=0.005)


def test_the_formulas_give_pyworkforces_figures():
    assert StationaryQueue(10, 14, 0, 0).answered_within(1 / 9) == pytest.approx(0.88835, abs=1e-5)
    assert StationaryQueue(10, 13, 0.6, 0).answered_within(1 / 9) == pytest.approx(0.858, abs=1e-3)
    assert StationaryQueue(10, 13, 0.6, 0).mean_wait * 0.6 == pytest.approx(0.02496, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        ("bank", (876, 826)),
        ("patient_callers", (876, 876)),
        ("support_desk", (867, 800)),
        ("walk_in_clinic", (353, 353)),
    ],
)
def test_erlang_plans_cost_what_an_independent_implementation_found(name, costs):
    assert (
        -solve(PROBLEMS / f"{name}.toml", "erlang-c").value,
        -solve(PROBLEMS / f"{name}.toml", "erlang-a").value,
    ) == costs


@pytest.mark.slow
def test_qplex_follows_a_changing_day():
    case = qdp.load_problem(PROBLEMS / "bank.toml")
    servers = solve(case, "erlang-a").policy.servers
    records = QplexRecords(case)(servers)
    errors = records[kernels.IN_TIME] / records[kernels.ARRIVALS] - score(case, servers, 1500).targets[0].values
    assert abs(errors).mean() < 0.01


@pytest.mark.parametrize("cycles", [1, 3])
def test_the_offered_load_is_the_mean_count_with_unlimited_servers(cycles):
    from qdp_baselines.staffing.erlang import _offered_loads

    case = problem(cycles=cycles, service={"lognormal": {"mean": 2, "cv": 0.8}})
    busy = 200 * score(case, [200] * 6, 5000).by_period["occupancy"]
    assert _offered_loads(case).mean(axis=1) == pytest.approx(busy, abs=0.3)


def test_no_cheaper_plan_clearly_keeps_the_target():
    keys = content(horizon=3, demand={"arrivals": [4, 12, 3]}, service={"lognormal": {"mean": "1500s", "cv": 0.5}})
    case = qdp.load_problem(keys)
    solution = solve(case, episodes=20_000)
    assert (solution.converged, solution.verification.verdict) == (True, "met")
    assert solution.value == -solution.policy.servers.sum()
    missed, errors = obvious.misses(keys, 1800, solution.policy.servers, 2000, seed=0)
    assert (missed < 0.2 + 3 * errors).all()
    for servers in itertools.product(range(2, 11), repeat=3):
        if sum(servers) == -solution.value - 1:
            assert score(case, servers, 1500).targets[0].values.min() < 0.83


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"patience": None, "demand": {"arrivals": [6, 0, 22, 9, 0, 0]}},
        {"cycles": 3, "demand": {"arrivals": [6, 14, 22, 9, 4, 7], "levels": [0.8, 1.2]}},
        {"target": [{"abandoned": 0.05}, {"mean_wait": "20s", "over": "horizon"}]},
        {"target": [{"answered": 0.9, "within": "90s", "over": "horizon"}], "costs": {"server": [1, 1, 3, 1, 1, 1]}},
        {"max_occupancy": 0.5, "shrinkage": 0.3, "quick_abandon": "10s"},
        {"shift": SHIFTS, "shrinkage": 0.1},
    ],
)
def test_plans_pass_afresh_and_cost_no_more_than_iterative_staffing(changes):
    case = problem(**changes)
    ours, theirs = solve(case, episodes=6000), solve(case, "iterative-staffing", episodes=1500)
    assert ours.verification.verdict == theirs.verification.verdict == "met"
    assert ours.value >= theirs.value
    result = qdp.evaluate(case, ours.policy, episodes=6000, seed=5)
    assert result.value == pytest.approx(ours.value)
    assert all((target._bounds.values < target._bounds.limits).all() for target in result.targets)


@pytest.mark.slow
def test_a_period_just_after_a_deep_cut_is_staffed():
    """There, a few more servers make no difference: those still at work far outnumber them."""
    case = problem(horizon=4, demand={"arrivals": [90, 90, 4, 60]}, service={"lognormal": {"mean": 2, "cv": 1.5}})
    assert solve(case, episodes=1000).verification.verdict == "met"


def test_the_cover_is_the_cheapest_there_is():
    case, wanted = problem(shift=SHIFTS), np.array([1, 2, 2, 3, 1, 1])
    patterns = [np.roll([1, 1, 0, 1, 0, 0], start) for start in range(3)]
    patterns += [np.roll([1, 1, 0, 0, 0, 0], start) for start in range(5)]
    choices = np.array(list(itertools.product(range(4), repeat=8)))
    cheapest = (choices @ np.repeat([2.8, 2], [3, 5]))[(choices @ patterns >= wanted).all(axis=1)].min()
    plan = qdp.cheapest_cover(case, wanted)
    assert (plan.servers >= wanted).all()
    assert plan.cost(case) == pytest.approx(cheapest)


def test_a_long_roster_is_covered_a_stretch_at_a_time():
    case = problem(horizon=240, cycles=3, demand={"arrivals": 5}, shift=[{"length": 4}])
    wanted = np.convolve(np.tile(np.random.default_rng(0).integers(0, 4, 240), 2), np.ones(4, int))[240:480]
    assert qdp.cheapest_cover(case, wanted).servers.tolist() == wanted.tolist()


@pytest.mark.slow
def test_shifts_cost_no_more_than_the_cover_of_the_plan_by_period():
    changes = {"service": {"lognormal": {"mean": 1, "cv": 0.5}}, "patience": None}
    changes |= {"target": [{"answered": 0.8, "within": 0.7}], "shift": [{"length": 3}]}
    case = problem(**changes)
    solution, by_period = solve(case), solve(case.replace(shifts=[]))
    assert solution.details["cost_of_cover"] == qdp.cheapest_cover(case, by_period.policy.servers).cost(case)
    assert -solution.value < solution.details["cost_of_cover"]
    assert (
        qdp.StaffingPlan.from_shifts(case, solution.policy.shifts).servers.tolist() == solution.policy.servers.tolist()
    )


def test_limits_on_the_number_of_shifts_are_kept():
    shifts = [SHIFTS[0] | {"at_most": 1}, SHIFTS[1], {"name": "dear", "length": 6, "cost": 50, "at_least": 2}]
    plan = solve(problem(shift=shifts)).policy
    assert sum(shift.people for shift in plan.shifts if shift.name == "long") <= 1
    assert sum(shift.people for shift in plan.shifts if shift.name == "dear") == 2


@pytest.mark.parametrize("method", ["qdp", "erlang-a"])
@pytest.mark.parametrize(
    ("changes", "periods"),
    [
        ({"shift": [{"length": "1h", "starts": ["08:00", "10:00"]}]}, r"09:00 to 10:00 \(periods 2 to 3\)"),
        ({"shift": [{"length": "3h", "at_most": 7}]}, r"09:00 to 09:30 \(period 2\)"),
    ],
)
def test_what_the_shifts_cannot_do_is_named(method, changes, periods):
    with pytest.raises(qdp.InfeasibleError, match=periods):
        solve(problem(**changes), method)


def test_hopeless_and_empty_requests_are_refused():
    with pytest.raises(qdp.InfeasibleError, match=r"period 2"):
        solve(problem(max_servers=7), episodes=2000)
    with pytest.raises(qdp.InfeasibleError, match="swamp"):
        solve(problem(target=[{"answered": 1, "within": "20s"}]))
    with pytest.raises(qdp.ProblemError, match="nothing to staff for"):
        solve(problem(target=None))


@pytest.mark.slow
def test_a_target_too_strict_for_the_episodes_is_not_called_met():
    solution = solve(problem(target=[{"abandoned": 1e-5}]), episodes=200)
    assert (solution.converged, solution.verification.verdict) == (False, "undecided")
    assert "200 episodes" in solution.message


@pytest.mark.slow
def test_the_plan_depends_on_the_seed_and_not_on_workers_or_the_currency():
    plan = solve(problem(), episodes=2000).policy.servers.tolist()
    assert solve(problem(costs={"server": 1e-6}), episodes=2000).policy.servers.tolist() == plan
    assert qdp.solve(problem(), episodes=2000, workers=2).policy.servers.tolist() == plan


def test_slopes_are_reused_only_for_nearby_plans_and_the_same_steps():
    case = problem()
    differences = FiniteDifferences(case, StaffingConstraints.of(case))
    slopes = Slopes(differences, lambda servers: 1.0 * servers[None] ** 2, spread=0.5)
    up = np.ones(case.horizon, dtype=np.int64)
    assert slopes(16 * up, up).toarray() == pytest.approx(np.diag((17**2 - 16**2) * up))
    assert slopes(18 * up, up).toarray() == pytest.approx(np.diag((17**2 - 16**2) * up))
    assert slopes(18 * up, -up).toarray() == pytest.approx(np.diag((17**2 - 18**2) * up))
    assert slopes(19 * up, up).toarray() == pytest.approx(np.diag((20**2 - 19**2) * up))
