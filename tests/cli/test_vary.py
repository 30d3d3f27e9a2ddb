import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture  # noqa: F401


def test_vary_prints_a_row_and_a_tariff_for_each_value(command):
    line = "vary paper/small costs.terminal 0,1.5 --count-blocks 0,3 --period-blocks 0 --episodes 2000"
    free, costly = command(line, "--json").json()["variations"]
    assert free["value"] > free["unchanged_value"] > costly["value"] == costly["unchanged_value"]
    outcome = command(line)
    assert outcome.status == 0
    assert outcome.out.count("With costs.terminal at") == 2


@pytest.mark.parametrize(
    ("base", "effect", "words"),
    [
        (0.7, "replace", "replaces demand.base, which was 0.7"),
        ([0.5, 2], "multiply", "multiplies every entry of demand.base, which were from 0.5 to 2"),
    ],
)
def test_vary_says_whether_it_replaced_or_multiplied(command, base, effect, words):
    demand = {"prices": [1], "response": [1], "base": base}
    qdp.PricingProblem(servers=1, buffer=0, horizon=2, service={"pmf": [1]}, demand=demand).save("p.toml")
    line = "vary p.toml demand.base 2 --episodes 100"
    result = command(line, "--json").json()
    assert (result["effect"], result["original"]) == (effect, base)
    outcome = command(line)
    assert outcome.status == 0
    assert words in outcome.out


def test_an_unknown_key_exits_with_2(command):
    outcome = command("vary ward demand.steepness 1,2")
    assert outcome.status == 2
    assert "unknown key" in outcome.err
