import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym.families.own_model.lookahead.policy import ModelLookahead
from qdp_gym.solver.model import model_of
from tests.families.own_model import brute_force
from tests.families.own_model.generated import arrays, small_models
from tests.families.own_model.slow import SlowModel
from tests.solver.general.generated import assert_gradient_matches_differences, positive_policy, slope
from tests.support import random_policy

seeing = st.sampled_from(["remaining", "elapsed"])


class Scrambled:
    """A policy in which every entry of an observation matters."""

    def __init__(self, information):
        self.information = information

    def act(self, observations, rng=None):
        rows = np.asarray(observations, dtype=float)
        return (np.sin(rows @ np.sqrt(np.arange(2, 2 + rows.shape[1])) * 100) > 0).astype(int)


@settings(max_examples=60)
@given(small_models(), st.booleans())
def test_compiled_passes_agree_with_their_slow_twins(arguments, pure):
    model, twin = qdp.QplexModel(**arguments), SlowModel(**arguments)
    policy = positive_policy(model)
    policy = np.eye(2)[policy.argmax(axis=2)] if pure else policy
    flow, (objective, distributions) = model.forward(policy), twin.forward(policy)
    assert flow.objective == pytest.approx(objective, abs=1e-12)
    np.testing.assert_allclose(flow.distributions, distributions, atol=1e-13)
    for greedy in (False, True):
        np.testing.assert_allclose(model.backward(flow, greedy), twin.backward(policy, greedy), atol=1e-11)


def test_many_in_service_agree_with_the_slow_twin():
    arguments = arrays(3, sizes=[0, 40, 90, 150], labels=6)
    model, twin = qdp.QplexModel(**arguments), SlowModel(**arguments)
    policy = positive_policy(model)
    np.testing.assert_allclose(model.backward(model.forward(policy)), twin.backward(policy), atol=1e-10)


def test_gradients_by_expert_against_finite_differences():
    model = qdp.QplexModel(**arrays(experts=[1, 0, 1, 2, 0]))
    assert_gradient_matches_differences(model, qdp.Tabular(), positive_policy(model))


def test_prices_and_the_q_of_a_limit_against_finite_differences():
    levels = [{"states": [1, 3], "probability": 0.2}, {"above": 2, "probability": 0.5}]
    engine = model_of(qdp.QplexModel(**arrays(experts=[1, 0, 1, 2, 0]), service_levels=levels), 1e-15)
    rng, policy = np.random.default_rng(0), positive_policy(engine)
    direction, prices, flow = rng.normal(size=(4, 3, 1)) * [1, -1], rng.random(8), engine.forward(policy)
    assert flow.measures[2] == pytest.approx(flow.count_pmf[3, [1, 3]].sum())

    def priced(theta):
        return engine.forward(theta).objective - prices @ engine.forward(theta).measures

    weights = flow.mass[..., None] * direction
    assert np.vdot(weights, engine.backward(flow, prices=prices)) == pytest.approx(slope(priced, policy, direction))
    for limit in (0, 3, 6):
        expected = slope(lambda theta, limit=limit: engine.forward(theta).measures[limit], policy, direction)
        assert np.vdot(weights, engine.measure_q(flow, limit)) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=30)
@given(small_models(), seeing)
def test_the_exact_chain_agrees_with_brute_force(arguments, information):
    model, policy = qdp.QplexModel(**arguments), Scrambled(information)
    value, path = brute_force.play(arguments, policy)
    result = qdp.evaluate(model, policy, by="exact")
    assert result.value == pytest.approx(value, abs=1e-12)
    for found, pmf in zip(result.count_pmf, path, strict=True):
        np.testing.assert_allclose(found, np.bincount([z for z, _ in pmf], [*pmf.values()], len(found)), atol=1e-13)
    departed = sum(mass * (left == 1) for pmf in path[:-1] for (_, each), mass in pmf.items() for _, left in each)
    started = sum(mass * (served == 0) for pmf in path[1:] for (_, each), mass in pmf.items() for served, _ in each)
    assert (result.metrics["departed"], result.metrics["started"]) == pytest.approx((departed, started), abs=1e-12)


@settings(max_examples=20)
@given(small_models(), seeing)
@pytest.mark.slow
def test_the_exact_optimum_earns_its_value_and_beats_other_policies(arguments, information):
    model = qdp.QplexModel(**arguments)
    policy, optimum = qdp.ExactChain(model, information).optimise()
    assert brute_force.play(arguments, policy)[0] == pytest.approx(optimum, abs=1e-12)
    for other in (Scrambled(information), qdp.solve(model).policy):
        assert qdp.evaluate(model, other, by="exact").value <= optimum + 1e-12


@settings(max_examples=15)
@given(small_models(), st.sampled_from(["remaining", "elapsed", "count", "table"]))
def test_simulation_agrees_with_the_exact_chain(arguments, information):
    model = qdp.QplexModel(**arguments)
    policy = random_policy(model) if information == "table" else Scrambled(information)
    exact, simulated = qdp.evaluate(model, policy, by="exact"), qdp.evaluate(model, policy, episodes=20_000)
    assert abs(simulated.value - exact.value) <= 4.5 * simulated.standard_error + 1e-9
    np.testing.assert_allclose(simulated.count_pmf, exact.count_pmf, atol=4.5 * 0.5 / 20_000**0.5)
    assert simulated.metrics == pytest.approx(exact.metrics, abs=0.1)


def test_qplex_is_exact_with_at_most_one_in_service():
    model = qdp.QplexModel(**arrays(sizes=[0, 1, 1, 0], experts=[0, 0, 1, 1]))
    estimate, exact = (qdp.evaluate(model, random_policy(model), by=by) for by in ("qplex", "exact"))
    assert estimate.value == pytest.approx(exact.value, abs=1e-12)
    assert estimate.metrics == pytest.approx(exact.metrics, abs=1e-12)


def test_a_table_and_the_same_policy_in_python_meet_the_same_episodes():
    model = qdp.QplexModel(**arrays())
    table = random_policy(model).pure()

    class Wrapped:
        information, act = "elapsed", table.act

    compiled, stepped = (qdp.evaluate(model, each, episodes=1000) for each in (table, Wrapped()))
    assert compiled.value == pytest.approx(stepped.value, abs=1e-12)
    np.testing.assert_array_equal(compiled.count_pmf, stepped.count_pmf)


@settings(max_examples=25)
@given(small_models(), seeing)
def test_lookahead_takes_the_exact_mean_of_its_own_values(arguments, information):
    model = qdp.QplexModel(**arguments)
    chain, sigma = (
        qdp.ExactChain(model, information),
        np.random.default_rng(0).normal(size=arguments["reward"].shape[:2]),
    )
    sigma = sigma[..., None] + np.random.default_rng(1).normal(size=arguments["start"].shape)
    assume(chain.information == information)
    policy = ModelLookahead(model, sigma, information=information)
    reached = chain.distributions(qdp.CountPolicy.uniform(model)) > 0
    for t in range(model.horizon):
        seen = chain.observations(t)
        values = policy._values(seen + np.eye(seen.shape[1])[0])
        np.testing.assert_allclose(policy.q_values(seen)[reached[t]], chain.q_values(t, values)[reached[t]], atol=1e-10)
        if information == "remaining":
            busy = seen[:, 2:].any(axis=1)
            means = (sigma[t, chain.counts] * seen[:, 2:]).sum(axis=1)[busy] / seen[busy, 2:].sum(axis=1)
            np.testing.assert_allclose(values[busy], means, atol=1e-12)


@settings(max_examples=15)
@given(small_models(largest_size=2))
def test_with_geometric_durations_the_state_alone_is_the_chain(arguments):
    model = qdp.QplexModel(**arguments)
    leave = 1 / (arguments["durations"].mean(axis=0) @ np.arange(1, arguments["start"].shape[1] + 1))
    pmf = np.append(leave * (1 - leave) ** np.arange(model.horizon), (1 - leave) ** model.horizon)
    geometric = arguments | {"durations": [pmf] * model.horizon, "start": np.outer(arguments["start"].sum(axis=1), pmf)}
    chain = qdp.ExactChain(model.memoryless())
    policy, optimum = chain.optimise()
    assert (chain.information, len(chain.counts)) == ("count", len(model.states))
    assert optimum == pytest.approx(brute_force.play(geometric, policy)[0], abs=1e-12)
    exact, estimate = (qdp.evaluate(model.memoryless(), policy, by=by) for by in ("exact", "qplex"))
    assert exact.value == pytest.approx(optimum, abs=1e-12)
    assert exact.metrics == pytest.approx(estimate.metrics, abs=1e-12)


def test_elapsed_times_need_the_same_labels_in_every_first_state():
    model = qdp.QplexModel(**arrays() | {"start": [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0], [0, 0, 0]]})
    with pytest.raises(qdp.ProblemError, match="start: its labels differ by state"):
        qdp.ExactChain(model, "elapsed")


def spread(t, mu):
    return -3 * np.var(np.arange(5) * mu.sum(axis=1)) + 4 * mu[1].sum() ** 2


def by_label_and_action(t, mu):
    return 5 * np.sin(np.outer(mu @ [1, 2, 3], [1, 3])) if t < 4 else float(mu[:, 1].sum())


@pytest.mark.parametrize("extra", [spread, by_label_and_action])
@pytest.mark.parametrize("information", ["remaining", "elapsed"])
def test_a_distribution_reward_is_scored_three_ways(extra, information):
    model = qdp.QplexModel(**arrays(sizes=[0, 1, 1, 0, 1]), distribution_reward=extra)
    policy = random_policy(model)
    exact, simulated = qdp.ExactChain(model, information).evaluate(policy), qdp.evaluate(model, policy, episodes=20_000)
    assert exact.value == pytest.approx(model.forward(policy.probabilities).objective, abs=1e-12)
    assert exact.value == pytest.approx(qdp.evaluate(model, policy, by="qplex").value, abs=1e-12)
    assert abs(simulated.value - exact.value) < 4 * simulated.standard_error


def test_the_standard_error_covers_the_noise_of_a_distribution_reward():
    unpaid = arrays(horizon=2) | {"reward": np.zeros((1, 1, 1)), "terminal_reward": None}
    model = qdp.QplexModel(**unpaid, distribution_reward=spread)
    results = [qdp.evaluate(model, random_policy(model), episodes=1000, seed=seed) for seed in range(60)]
    ratio = np.std([each.value for each in results], ddof=1) / np.mean([each.standard_error for each in results])
    assert abs(ratio - 1) < 3.5 / (2 * 60) ** 0.5


def test_a_distribution_reward_has_no_episodes_and_no_bellman_equation():
    model = qdp.QplexModel(**arrays(), distribution_reward=spread)
    with pytest.raises(qdp.ProblemError, match="distribution_reward: belongs to no single episode"):
        qdp.Simulator(model).reset()
    with pytest.raises(qdp.ProblemError, match="Bellman's equation does not hold"):
        qdp.ExactChain(model).optimise()
