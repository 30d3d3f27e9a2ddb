import base64
import json
import pickle
import warnings
import zlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import qdp_gym as qdp
from tests.families.own_model.generated import arrays
from tests.support import ROOT

ENV = "qdp_gym:qdp/Model-v0"
STORED = ROOT / "tests" / "stored" / "format-1"
INFORMATION = ["count", "elapsed", "remaining"]


def small(**changes):
    return qdp.QplexModel(**arrays(experts=[0, 1, 1, 2, 0]) | changes)


def two_machines(horizon=4):
    """States are (busy, waiting), and the action is how many machines are on. The stored policies are for this."""

    def routing(state, departures, on):
        busy, pmf = state[0] - departures, {}
        for queue, chance in enumerate([0.6, 0.3, 0.1], state[1]):
            starting = min(queue, max(on - busy, 0))
            following = busy + starting, min(queue - starting, 2)
            pmf[following] = pmf.get(following, 0) + chance
        return pmf

    return qdp.QplexModel(
        horizon=horizon,
        states=[(busy, waiting) for busy in range(3) for waiting in range(3)],
        actions=[1, 2],
        size=lambda state: state[0],
        durations=[0.3, 0.5, 0.2],
        routing=routing,
        reward=lambda state, departures, on: -on - 0.3 * state[1],
        terminal_reward=lambda state: -2.0 * state[1],
        experts=sum,
    )


@pytest.mark.parametrize("information", INFORMATION)
@pytest.mark.parametrize("name", ["balking", "autoscaling"])
def test_check_env(name, information):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV, problem=qdp.load_problem(name), information=information).unwrapped)


@pytest.mark.parametrize("information", INFORMATION)
def test_the_vector_env_earns_the_exact_value(information):
    model = small(service_levels=[qdp.ServiceLevel(states=[1, 4], probability=0.3)])
    policy = qdp.solve(
        model.replace(service_levels=[]),
        "qdp" if information == "count" else "bellman",
        **({} if information == "count" else {"information": information}),
    ).policy
    envs, returns = gym.make_vec(ENV, 20_000, problem=model, information=information), 0.0
    observations, _ = envs.reset(seed=0)
    for _ in range(model.horizon):
        observations, rewards, terminated, _, info = envs.step(policy.act(observations))
        returns += rewards
        assert observations in envs.observation_space
        np.testing.assert_array_equal(info["violations"][:, 0], np.isin(observations[:, 1], [1, 4]))
    assert terminated.all()
    assert abs(returns.mean() - qdp.evaluate(model, policy, by="exact").value) < 4 * returns.std() / 20_000**0.5


def test_a_simulator_takes_a_start_and_continues_after_pickling():
    simulator = qdp.Simulator(small(), 50)
    observations = simulator.reset(start=np.outer(np.arange(5) == 3, [0, 1]))
    assert (observations == [0, 3, 0, 3, 0]).all()
    assert not simulator.step(np.zeros(50, int)).flows["departed"].any()
    steps = [each.step(np.ones(50, int)) for each in (pickle.loads(pickle.dumps(simulator)), simulator)]
    np.testing.assert_array_equal(steps[0].observations, steps[1].observations)
    assert (steps[0].flows["departed"] >= 3).all()
    with pytest.raises(qdp.ProblemError, match="start: has 4 labels"):
        simulator.reset(start=np.full((5, 4), 0.05))


def test_solve_gives_the_policy_of_maximise_by_state():
    model = small()
    by_expert, solution = qdp.maximise(model), qdp.solve(model, mend=False)
    assert solution.value == pytest.approx(by_expert.value)
    np.testing.assert_array_equal(solution.policy.actions[:, [1, 0]], solution.policy.actions[:, [2, 4]])
    for by in ("qplex", "exact", "simulation"):
        values = [qdp.evaluate(model, each.policy, by=by).value for each in (by_expert, solution)]
        assert values[0] == pytest.approx(values[1], abs=0.05 if by != "qplex" else 1e-12)


@pytest.mark.slow
def test_a_limit_on_a_set_of_states_is_verified_and_truly_kept():
    pool = two_machines(horizon=8)
    limited = pool.replace(service_levels=[qdp.ServiceLevel(states=[2, 5, 8], probability=0.1)])
    assert qdp.evaluate(limited, qdp.solve(pool).policy, by="exact").verdict == "violated"
    assert limited.caution_order == (1, 0)
    solution = qdp.solve(limited, episodes=100_000)
    result = qdp.evaluate(limited, solution.policy, by="exact")
    assert (solution.verification.verdict, result.verdict) == ("met", "met")
    assert result.value > qdp.evaluate(limited, qdp.CountPolicy.from_actions(limited, 1), by="exact").value + 1


def test_a_limit_that_cannot_be_kept_is_refused():
    with pytest.raises(qdp.InfeasibleError, match="state in 0, 1, 2, 3"):
        qdp.solve(small(service_levels=[qdp.ServiceLevel(states=[0, 1, 2, 3], probability=0.01)]))


def test_the_highest_price_is_the_most_cautious():
    assert qdp.load_problem("balking").caution_order == (6, 5, 4, 3, 2, 1, 0)


@pytest.mark.slow
def test_compare_ranks_the_methods_and_says_why_others_cannot_run(tmp_path):
    methods = ["qdp", "qdp-lookahead", "bellman", "extracted", "best-fixed", "random", "fluid"]
    comparison = qdp.compare("balking", methods, episodes=2000, options={"best-fixed": {"episodes": 1000}})
    rows = {row.method: row for row in comparison.rows}
    assert rows["bellman"].gap == pytest.approx(0, abs=1e-12)
    assert 0 < rows["qdp-lookahead"].gap < rows["qdp"].gap < rows["best-fixed"].gap < rows["random"].gap
    assert "not for own model problems" in rows["fluid"].error
    qdp.write_report(tmp_path / "report.html", comparison)
    assert "qdp-lookahead" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_report_names_states_and_actions(tmp_path):
    model = small(states=["idle", "<b>", "c", "d", "e"], actions=[2.5, 7], action_name="toll")
    qdp.write_report(tmp_path / "report.html", qdp.solve(model), model)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "toll" in page.lower()
    assert "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("qdp", {}),
        *((method, {"information": seen}) for method in ("bellman", "qdp-lookahead") for seen in INFORMATION[1:]),
    ],
)
def test_policies_save_and_load(tmp_path, method, options):
    model = small()
    policy = qdp.solve(model, method, **options).policy
    policy.save(tmp_path / "policy.json")
    loaded = qdp.load_policy(tmp_path / "policy.json", model)
    assert type(loaded) is type(policy)
    assert qdp.evaluate(model, loaded, by="exact").value == qdp.evaluate(model, policy, by="exact").value
    with pytest.raises(qdp.ProblemError, match="the policy is for"):
        loaded.check(qdp.load_problem("paper/small"))
    if options:
        with pytest.raises(qdp.ProblemError, match="other numbers in service"):
            loaded.check(qdp.QplexModel(**arrays(sizes=[0, 1, 2, 3, 2])))


def test_a_policy_by_state_is_a_table_to_edit(tmp_path):
    model = small(actions=[-1.5, 7], action_name="pool size")
    policy = qdp.solve(model).policy
    policy.save(tmp_path / "policy.csv")
    loaded = qdp.load_policy(tmp_path / "policy.csv", model)
    assert (loaded.actions.tolist(), loaded.action_values) == (policy.actions.tolist(), (-1.5, 7))


@pytest.mark.parametrize("name", ["sizes", "routing_of", "rows", "row_start", "targets", "chances", "reward_of"])
def test_damaged_tables_never_reach_a_kernel(name):
    content = small().to_dict()
    data = zlib.decompress(base64.b64decode(content["tables"][name]["data"]))
    content["tables"][name]["data"] = base64.b64encode(zlib.compress(data[:-1] + b"\x7f")).decode()
    with pytest.raises(qdp.ProblemError):
        qdp.load_problem(json.loads(json.dumps(content)))


@pytest.mark.parametrize("sizes", ["x", [], [[1]], [0.5], [-1], [None], [1] * 9])
def test_a_state_policy_with_wrong_sizes_is_refused(tmp_path, sizes):
    content = json.loads((STORED / "model-state.json").read_text(encoding="utf-8"))
    (tmp_path / "policy.json").write_text(json.dumps(content | {"sizes": sizes}), encoding="utf-8")
    with pytest.raises(qdp.ProblemError, match=r"sizes|actions: is damaged"):
        qdp.load_policy(tmp_path / "policy.json")


@pytest.mark.parametrize(("kind", "value"), [("pure", -5.103066), ("state", -5.0758266), ("lookahead", -5.097306)])
def test_a_stored_policy_is_worth_what_it_was(kind, value):
    policy = qdp.load_policy(STORED / f"model-{kind}.json", two_machines())
    assert qdp.evaluate(two_machines(), policy, by="exact").value == pytest.approx(value, abs=1e-9)
    if kind == "lookahead":  # it holds the model
        assert qdp.evaluate(policy.problem, policy, by="exact").value == pytest.approx(value, abs=1e-9)
