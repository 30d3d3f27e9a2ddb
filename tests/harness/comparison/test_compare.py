import csv
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import qdp_gym as qdp

SMALL = qdp.load_problem("paper/small")
# One period of Poisson arrivals, of mean 2, 0.5, 0.1 or 0: P(count > 0) is 1 - exp(-mean).
ONE_PERIOD = qdp.PricingProblem(
    servers=9,
    buffer=0,
    horizon=1,
    service={"pmf": [1.0]},
    demand={"prices": [1, 2, 3, 4], "base": 1, "response": [2, 0.5, 0.1, 0]},
)


def fixed(action, problem=SMALL):
    return qdp.CountPolicy.from_actions(problem, action)


def limited(probability):
    return ONE_PERIOD.replace(service_levels=[{"above": 0, "probability": probability}])


class Constant:
    information = "count"

    def __init__(self, action):
        self.action = action

    def act(self, observations):
        return np.full(len(observations), self.action)


def choose(problem, run, *, action: int = 8):
    return run.finish(fixed(action, problem), 1e9)


def test_rows_are_what_solve_and_evaluate_give():
    comparison = qdp.compare(SMALL, ["random", "qdp"], episodes=3000, seed=4)
    assert [row.method for row in comparison] == ["qdp", "random"]
    for row in comparison:
        alone = qdp.evaluate(SMALL, qdp.solve(SMALL, row.method, seed=4).policy, episodes=3000, seed=4)
        assert (row.value, row.interval, row.information) == (alone.value, alone.interval, "count")
    best, other = (qdp.evaluate(SMALL, row.policy, "corrected", episodes=3000, seed=4).value for row in comparison)
    assert comparison["random"].difference == pytest.approx(other - best, abs=1e-12)


def test_the_error_of_a_difference_is_its_spread_over_seeds():
    problem = SMALL.from_period(44, {"count": 2}).replace(service={"pmf": [0.1, 0, 0, 0.9]})
    policies = {"low": fixed(1, problem), "high": fixed(2, problem)}
    pairs = [qdp.compare(problem, policies, episodes=300, seed=seed) for seed in range(60)]
    rows = [pair.rows[1] for pair in pairs]
    spread = np.std([pair["high"].difference - pair["low"].difference for pair in pairs], ddof=1)
    assert np.mean([row.difference_error for row in rows]) == pytest.approx(spread, rel=3 / np.sqrt(120))
    assert spread < rows[0].standard_error


def test_gaps_are_exact_on_a_small_problem():
    comparison = qdp.compare(SMALL, ["bellman", "random"], episodes=100)
    assert comparison.optimum == pytest.approx(3.245336742803166, abs=1e-8)
    assert comparison["bellman"].gap == pytest.approx(0, abs=1e-9)
    assert comparison["random"].gap == pytest.approx(1 + 7.347586666625094 / 3.245336742803166, abs=1e-8)


def test_no_gap_mixes_an_exact_value_with_an_unpaired_simulated_one():
    problem = SMALL.replace(service={"pmf": [0.2, 0.3, 0.5]})
    methods = {"qdp-lookahead": "qdp-lookahead", "table": fixed(7, problem), "object": Constant(7)}
    comparison = qdp.compare(problem, methods, episodes=100)
    exact = qdp.evaluate(problem, comparison["qdp-lookahead"].policy, "exact").value
    assert comparison["qdp-lookahead"].gap == pytest.approx(1 - exact / comparison.optimum)
    assert "sampling error: object." in str(comparison)
    twins = qdp.compare(problem, {name: methods[name] for name in ("table", "object")}, episodes=100)
    assert twins["object"].gap == pytest.approx(comparison["table"].gap)


@pytest.mark.parametrize("problem", ["paper/large", limited(0.5)])
def test_there_is_no_gap_without_a_true_optimum(problem):
    comparison = qdp.compare(problem, "random", episodes=100)
    assert (comparison.optimum, comparison["random"].gap) == (None, None)


def test_verdicts_rank_before_values():
    problem = limited(1 - np.exp(-0.5))
    policies = {"over": Constant(0), "on": Constant(1), "shut": Constant(3), "under": Constant(2)}
    rows = qdp.compare(problem, policies, episodes=5000).rows
    assert [row.method for row in rows] == ["under", "shut", "on", "over"]
    assert [row.verdict for row in rows] == ["met", "met", "undecided", "violated"]
    assert rows[-1].difference > 0
    assert rows[-1].worst_probability == pytest.approx(1 - np.exp(-2), abs=0.02)


def test_a_close_count_policy_is_simulated_until_it_is_decided():
    problem = limited(1 - np.exp(-0.5) + 0.01)
    best = qdp.compare(problem, {"shut": fixed(3, problem), "close": fixed(1, problem)}, episodes=1000).rows[0]
    assert (best.method, best.evaluation.verdict, best.verdict) == ("close", "undecided", "met")
    assert best.verification.episodes > best.evaluation.episodes == 1000


def test_repeated_looks_share_one_risk():
    problem = limited(1 - np.exp(-0.5))
    row = qdp.compare(problem, {"on": fixed(1, problem)}, episodes=100).rows[0]
    assert (row.evaluation.confidence, row.verification.episodes) == (0.99, 25_600)
    assert 1 - row.verification.confidence == pytest.approx(0.01 / 4)


def test_the_table_shows_each_target_at_its_worst():
    problem = ONE_PERIOD.replace(servers=1, targets=[{"blocked": 0.9}, {"mean_wait": 1, "over": "horizon"}])
    heading, line = qdp.compare(problem, {"low": fixed(0, problem)}, episodes=20_000)._cells()
    cells = dict(zip(heading, line, strict=True))
    assert float(cells["worst blocked"][:-1]) == pytest.approx(100 * (1 - (1 - np.exp(-2)) / 2), abs=1)
    assert (cells["mean wait"], cells["verdict"]) == ("0 periods", "met")


def test_a_method_may_be_given_a_time_limit():
    def endless(problem, run):
        while True:
            run.record(0.0, lambda: fixed(8))

    comparison = qdp.compare(SMALL, [endless], episodes=10, options={"endless": {"time_limit": 0.01}})
    assert "at the time limit" in comparison["endless"].solution.message


def test_ctrl_c_ends_the_whole_comparison():
    def interrupted(problem, run):
        run.record(0.0, lambda: fixed(8))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qdp.compare(SMALL, [interrupted, "random"], episodes=10)


def test_every_kind_of_entrant_is_scored_alike(tmp_path):
    fixed(7).save(tmp_path / "policy.json")
    methods = {
        "function": choose,
        "solution": qdp.solve(SMALL, choose, action=7),
        "policy": fixed(7),
        "object": Constant(7),
        "path": tmp_path / "policy.json",
        "text": str(tmp_path / "policy.json"),
    }
    comparison = qdp.compare(SMALL, methods, episodes=500, options={"function": {"action": "7"}})
    assert [row.difference for row in comparison] == pytest.approx([0] * 6, abs=1e-12)
    assert comparison["object"].seconds is None
    assert comparison["function"].episodes == 0


def test_failures_get_rows_and_the_rest_still_run():
    def crashes(problem, run):
        raise KeyError("oops")

    def lacks_a_package(problem, run):
        raise qdp.ProblemError("install it") from ModuleNotFoundError("absent")

    class FailsLate(Constant):
        def act(self, observations):
            return super().act(observations) + 100 * (observations[:, 0] == 40)

    methods = ["bellman", crashes, lacks_a_package, FailsLate(5), "random"]
    comparison = qdp.compare("paper/large", methods, episodes=200)
    assert comparison.rows[0].value == qdp.compare("paper/large", ["random"], episodes=200).rows[0].value
    assert [row.error.split(":")[0] for row in comparison.rows[1:]] == [
        "too large",
        "failed",
        "not installed",
        "could not be scored",
    ]
    assert "4.82e11" in str(comparison)
    assert "KeyError" in comparison["crashes"].error
    assert "no result" in str(qdp.compare(SMALL, [crashes]))


@pytest.mark.parametrize(
    ("other", "arguments", "message"),
    [
        ("q-lerning", {}, "did you mean 'q-learning'"),
        ("absent.json", {}, "absent.json: cannot read"),
        (fixed(0, ONE_PERIOD), {}, "other: the policy's shape"),
        (object(), {}, "other: a policy needs"),
        ("q-learning", {"options": {"other": {"episodes": -1}}}, "other: episodes"),
        ("random", {"options": {"another": {}}}, "options: unknown method"),
        ("random", {"options": {"other": 3}}, "options by method"),
        (fixed(0), {"options": {"other": {"action": 1}}}, "only a method takes options"),
        ("random", {"options": {"other": {"time_limit": 0}}}, "other: time_limit"),
        ("random", {"episodes": 1}, "episodes"),
        ("random", {"seed": -1}, "seed"),
        ("random", {"policy_class": qdp.PolicyClass(actions=[11])}, "no action 11"),
    ],
)
def test_bad_input_is_refused_before_any_work(other, arguments, message):
    calls = []
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.compare(SMALL, {"first": lambda problem, run: calls.append(run), "other": other}, **arguments)
    assert not calls


@pytest.mark.parametrize("methods", [[], ["qdp", "qdp"]])
def test_methods_must_be_there_and_distinct(methods):
    with pytest.raises(qdp.ProblemError, match="methods"):
        qdp.compare(SMALL, methods)


def test_a_policy_class_is_shown_beside_the_free_policy():
    tariff = qdp.PolicyClass(count_blocks=[0], period_blocks=[0, 25])
    comparison = qdp.compare(SMALL, ["qdp", "fluid"], episodes=2000, policy_class=tariff)
    free, restricted = comparison["qdp"], comparison["qdp (restricted)"]
    assert len(np.unique(restricted.policy.actions)) <= 2
    assert restricted.restriction_cost == -restricted.difference > 3 * restricted.restriction_cost_error > 0
    assert restricted.restriction_cost == pytest.approx(free.value - restricted.value, abs=5 * free.standard_error)
    assert "the policy class costs" in str(comparison)
    assert "cannot keep to" in comparison["fluid (restricted)"].error


def test_a_method_that_ignores_the_class_is_caught():
    comparison = qdp.compare(SMALL, [choose], episodes=10, policy_class=qdp.PolicyClass(actions=[0, 1]))
    assert "not in the policy class" in comparison["choose (restricted)"].error


def test_json_and_csv_hold_the_table(tmp_path):
    problem = limited(0.5)
    comparison = qdp.compare(problem, {"=1+1": "best-fixed", "bad": lambda problem, run: 1 / 0}, episodes=1000)
    content = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert qdp.load_problem(content["problem"]) == problem
    assert [row["verdict"] for row in content["rows"]] == ["met", None]
    comparison.save_csv(tmp_path / "table.csv")
    good, bad = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert good["method"] == "'=1+1"
    assert (float(good["interval_low"]), float(good["interval_high"])) == comparison.rows[0].interval
    assert (bad["value"], bad["error"]) == ("", "failed: ZeroDivisionError: division by zero")


def test_a_careless_method_still_gives_valid_json():
    def careless(problem, run):
        return run.finish(fixed(8), np.nan, details={"weights": np.arange(2)})

    (row,) = qdp.compare(SMALL, careless, episodes=10).to_dict()["rows"]
    assert (row["solution"]["value"], row["solution"]["details"]) == (None, {"weights": [0, 1]})


@pytest.mark.slow
def test_an_executor_changes_no_number():
    def figures(**settings):
        options = {"q-learning": {"episodes": 50, "checkpoint_every": 50}}
        comparison = qdp.compare(limited(0.5), ["exhaustive", "q-learning", "random"], options=options, **settings)
        return [(row.method, row.value, row.difference_error, row.solution.history) for row in comparison]

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert figures(executor=pool) == figures(workers=1) == figures(workers=3)
