"""Files as each format version wrote them must keep opening, whole. Add to tests/stored; never change what is there."""

import pytest

import qdp_gym as qdp
from tests.support import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"


@pytest.mark.parametrize(
    ("name", "value_when_stored"),
    [
        ("format-1/pricing-pure.json", 2.7525748059),
        ("format-1/pricing-table.csv", 2.7525748059),
        ("format-1/pricing-state.json", 2.7641001887),
        ("format-1/pricing-lookahead.json", 2.7543527437),
        ("format-1/admission-randomised.json", 1.9535324542),  # a cycle: that release's value of it with 201 turns
        ("format-1/lumped-lookahead.json", 1.9112205811),
        ("format-1/pricing-second-order.json", 2.7641001887),
        ("format-1/hold-optimal.json", 1.4677835479),
        ("format-1/hold-lookahead.json", 1.4677835479),
        ("format-1/hold-table.json", 1.2635393587),
        ("format-1/hold-randomised.json", -1.0446033923),
        ("format-1/hold-network.json", 1.2790255371),
    ],
)
def test_a_stored_policy_is_worth_the_same_on_its_stored_problem(name, value_when_stored):
    path = ROOT / "tests" / "stored" / name
    problem = path.with_name(path.name.partition("-")[0] + ".toml")
    assert qdp.evaluate(problem, qdp.load_policy(path), by="exact").value == pytest.approx(value_when_stored, abs=1e-9)


def test_a_stored_table_of_a_network_gives_its_quotas():
    policy = qdp.load_policy(STORED / "hold-table.csv", qdp.load_problem(STORED / "hold.toml"))
    assert policy.actions[:, 0].tolist() == [[1, 0, 0], [1, 0, 0], [1, 1, 0], [2, 1, 0]]


def test_stored_bands_give_their_prices():
    problem = qdp.load_problem(STORED / "pricing.toml")
    assert qdp.load_policy(STORED / "pricing-bands.csv", problem).actions[:, 0].tolist() == [0, 1, 1]


@pytest.mark.parametrize("name", ["staffing-plan.json", "staffing-plan.csv", "staffing-shifts.csv"])
def test_a_stored_plan_has_its_servers_and_shifts_and_serves_as_it_did(name):
    problem = qdp.load_problem(STORED / "staffing.toml")
    plan = qdp.load_policy(STORED / name, problem)
    assert (plan.servers.tolist(), len(plan.shifts), plan.cost(problem)) == ([4, 8, 9, 10, 3, 7], 5, 61.5)
    metrics = qdp.evaluate(problem, plan, episodes=10_000).metrics
    assert metrics["answered_share"] == pytest.approx(0.9605, abs=0.003)
    assert metrics["abandoned_share"] == pytest.approx(0.0101, abs=0.001)


@pytest.mark.parametrize(
    ("name", "settings", "value_when_stored"),
    [
        ("network-pathway.toml", {"planned": 2, "urgent>ward": 1}, 96.02),
        ("network-continuous.toml", {"walk-in": 2, "follow-up": 1}, 26.54),
    ],
)
def test_a_stored_network_is_worth_the_same(name, settings, value_when_stored):
    result = qdp.evaluate(STORED / name, settings, episodes=5000)
    assert result.value == pytest.approx(value_when_stored, abs=4.5 * result.standard_error)


def test_a_stored_fit_for_capacity_turns_away_as_many():
    result = qdp.evaluate(STORED / "network-fitted.toml", {}, episodes=5000)
    assert result.metrics["blocked_share"] == pytest.approx(0.135, abs=0.012)


def test_a_stored_fit_finds_its_log_and_reads_it_as_before():
    replay = qdp.replay(STORED / "fitted.toml", episodes=10)
    assert (replay.is_held_out, replay.dates) == (True, ("2024-01-03", "2024-01-04"))
    assert replay.metrics["blocked_share"] == pytest.approx(12 / 44)
