from itertools import product

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.own_model.named import access_control
from tests.families.own_model.generated import arrays
from tests.generated import generated_problem
from tests.support import PROBLEMS

STATIONARY = qdp.PolicyClass(period_blocks=[0])
FIVE = qdp.paper_problem(servers=5, buffer=3, service="BB", shape="CON", waiting=0.05, terminal=1.0)
PAPER_BLOCKS = qdp.PolicyClass(count_blocks=[0, 11, 16, 21], period_blocks=[0], actions=[1, 3, 5, 7, 9, 10])


@pytest.mark.parametrize(
    ("problem", "learning_rate", "iterations", "value"),
    [
        pytest.param("paper/small", 1, 2372, 3.1200, marks=pytest.mark.slow),
        ("paper/small", 10, 469, 3.1200),
        ("paper/small", 100, 111, 3.1200),
        ("paper/small", 1e3, 66, 3.1200),
        ("paper/small", 1e4, 26, 3.1193),
        ("paper/small", 1e5, 4, 3.0973),
        ("paper/small", 1e6, 1, 0.5340),
        ("paper/large", 1e3, 28, 37.9646),
    ],
)
def test_q_ascent_gives_the_papers_digits(problem, learning_rate, iterations, value):
    solution = qdp.solve(problem, "q-ascent", learning_rate=learning_rate)
    assert (solution.iterations, round(solution.value, 4), solution.converged) == (iterations, value, True)
    assert solution.policy.is_pure
    assert ("short of a local optimum" in solution.message) == (learning_rate == 1e6)


def test_a_run_that_stops_at_its_limit_or_cycles_says_so():
    slow = qdp.solve("paper/small", "q-ascent", max_iterations=5)
    assert (slow.iterations, slow.converged, "raise max_iterations" in slow.message) == (5, False, True)
    cycling = qdp.solve("paper/service-level", "q-ascent", max_iterations=60)
    assert (cycling.converged, "cycles" in cycling.message) == (False, True)


def test_the_value_leaves_out_the_penalty():
    solution = qdp.solve("paper/service-level", "q-ascent", max_iterations=0, randomized=True)
    assert solution.value == pytest.approx(qdp.evaluate("paper/service-level", solution.policy, by="qplex").value)
    assert solution.history[-1] < solution.value


def test_the_adaptive_step_never_falls_and_survives_a_huge_rate():
    solution = qdp.solve("paper/small", "q-ascent", learning_rate=1e6, adaptive=True)
    assert (np.diff(solution.history) > 0).all()
    assert round(solution.value, 4) == 3.1200


def test_shared_parameters_find_the_papers_block_policy():
    options = {"policy_class": PAPER_BLOCKS, "learning_rate": 0.001, "max_iterations": 100}
    actions = qdp.solve("paper/service-level", "q-ascent", **options).policy.actions
    assert (actions == np.repeat([7, 9, 10, 9], [11, 5, 5, 5])).all()


@pytest.mark.parametrize(
    ("problem", "best_known"),
    [
        ("paper/small", 3.1200153035159923),
        (FIVE, 13.906853539569013),
        ("paper/large", 37.96759134597721),
        ("ev-hub", 726.3204534206285),
    ],
)
def test_qdp_reaches_the_best_known_values(problem, best_known):
    solution = qdp.solve(problem)
    assert solution.converged
    assert solution.value > best_known - 1e-4
    assert solution.value == pytest.approx(qdp.evaluate(problem, solution.policy, by="qplex").value, abs=1e-8)
    assert qdp.optimality_gap(qdp.QueueModel(problem), solution.policy).sum() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best_known"), [("sweeps_cycle_11", 78.775), ("sweeps_cycle_24", 1860.71)])
def test_qdp_is_not_trapped_where_sweeps_cycle(name, best_known):
    assert qdp.solve(PROBLEMS / f"{name}.toml", mend=False).value > 0.995 * best_known  # both by QPLEX


@pytest.fixture
def passes(monkeypatch):
    """The names of the passes that are made."""
    made = []

    def count(name):
        original = getattr(qdp.QueueModel, name)
        monkeypatch.setattr(qdp.QueueModel, name, lambda *args: made.append(name) or original(*args))

    count("forward")
    count("backward")
    return made


def test_iterations_count_the_work_that_finds_nothing_better(passes):
    solution = qdp.solve(FIVE, policy_class=STATIONARY)
    assert passes.count("backward") > 50
    assert passes.count("backward") / 2 < solution.iterations <= passes.count("backward")
    assert (np.diff(solution.history[1:]) >= 0).all()


def test_a_class_that_costs_next_to_nothing_takes_a_few_passes(passes):
    """Over a long horizon, the best stationary policy is that of Sutton and Barto's average-reward optimum."""
    found = qdp.solve(access_control(horizon=400, cycles=1), policy_class=STATIONARY, mend=False).policy
    assert len(passes) < 15
    long_run = qdp.evaluate("access-control", qdp.CountPolicy(found.probabilities[:1]), by="exact")
    assert long_run.value == pytest.approx(2.747642, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_stationary_policy_of_a_generated_model_is_found(seed):
    model = qdp.QplexModel(**arrays(seed, horizon=12))
    tables = (np.broadcast_to(np.eye(2)[list(choice)], model.shape) for choice in product(range(2), repeat=5))
    best = max(model.forward(table).objective for table in tables)
    assert qdp.maximise(model, policy_class=STATIONARY).value == pytest.approx(best)


@pytest.mark.parametrize("seed", range(500, 515))
def test_qdp_matches_a_well_scaled_ascent_on_generated_problems(seed):
    problem = generated_problem(seed)
    scale = max(problem.action_values)
    peer = qdp.solve(problem, "q-ascent", learning_rate=10 / scale, tolerance=1e-6 * scale, max_iterations=200).value
    assert qdp.solve(problem, mend=False).value >= peer - 1e-3 * abs(peer)


@pytest.mark.parametrize("method", [{"method": "qdp"}, {"method": "q-ascent", "adaptive": True, "learning_rate": 50}])
def test_a_small_class_is_solved_as_well_as_by_enumeration(method):
    model = qdp.QueueModel("paper/small")
    blocks = qdp.PolicyClass(count_blocks=[0, 3], period_blocks=[0, 30], actions=[6, 8, 9, 10])
    tables = (
        np.reshape(choice, (2, 2)).repeat([30, 20], 0).repeat([3, 4], 1) for choice in product(blocks.actions, repeat=4)
    )
    best = max(model.forward(np.eye(11)[table]).value for table in tables)
    solution = qdp.solve("paper/small", policy_class=blocks, **method)
    assert solution.value == pytest.approx(best)
    assert qdp.optimality_gap(model, solution.policy, blocks).shape == (2, 2)


def test_the_optimality_gap_is_the_slope_towards_the_greedy_policy():
    problem = qdp.load_problem("paper/small")
    model, uniform = qdp.QueueModel(problem), qdp.CountPolicy.uniform(problem)
    direction = np.eye(11)[qdp.policy_gradient(problem, uniform).argmax(axis=2)] - uniform.probabilities
    up, down = (model.forward(uniform.probabilities + step * direction).value for step in (1e-6, -1e-6))
    assert qdp.optimality_gap(model, uniform).sum() == pytest.approx((up - down) / 2e-6, rel=1e-6)
    with pytest.raises(qdp.ProblemError, match="not in the policy class"):
        qdp.optimality_gap(model, uniform, qdp.PolicyClass(actions=[0, 1]))


@pytest.mark.parametrize("method", [{"method": "qdp"}, {"method": "q-ascent", "learning_rate": 1000}])
def test_cells_that_are_never_reached_hold_sensible_actions(method):
    actions = qdp.solve("paper/large", **method).policy.actions
    assert (actions[:10, 20:] == 10).all()  # none can leave yet, so a full house admits nobody
    assert (actions[36:, :20] == 10).all()  # the paper shows that nobody pays their way from here


def test_a_repeating_tariff_is_free_of_end_effects():
    steady = qdp.paper_problem(servers=4, buffer=2, service=qdp.Service(uniform=[1, 4]), shape="CON", waiting=0.2)
    actions = qdp.solve(steady.replace(cycles=3)).policy.actions
    assert (actions == actions[0]).all()
    assert (qdp.solve(steady).policy.actions[-1] != actions[-1]).any()


def test_a_mixed_optimum_whose_actions_tie_is_kept():
    go_to = np.broadcast_to(np.eye(2), (2, 2, 2))
    crowding = qdp.NonlinearMDP(
        horizon=3, actions=2, start=[1, 0], kernel=lambda t, mu: go_to, reward=lambda t, mu: np.outer(1 - mu, [1, 1])
    )
    mixed, pure = qdp.maximise(crowding, randomized=True), qdp.maximise(crowding)
    assert mixed.value == crowding.forward(mixed.policy.probabilities).objective == pytest.approx(1)
    assert (pure.converged, "set randomized" in pure.message) == (False, True)
    with pytest.raises(qdp.ProblemError, match="use QueueModel"):
        qdp.maximise("ward")
