"""No command discards the value of a repeated flag."""

import pytest
from typer.main import get_command

from qdp_gym.cli.main import app
from tests.cli.commands import command_fixture  # noqa: F401
from tests.fitting.made_up import LOGS


@pytest.mark.parametrize("name", get_command(app).commands)
def test_every_flag_of_one_value_is_refused_twice(command, name):
    for flag in get_command(app).commands[name].params:
        if flag.param_type_name == "option" and not (flag.multiple or flag.is_flag):
            outcome = command(f"{name} {flag.opts[0]} 1 {flag.opts[0]}=2")
            assert (outcome.status, f"{flag.opts[0]}: takes one value" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "line", ["--max-memory 1 --max-memory 2 list", "--max-memory 1 solve tiny.toml --max-memory 2"]
)
def test_a_flag_before_the_command_counts(command, line):
    assert "--max-memory: takes one value" in command(line).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--duration NightsA --duration NightsB --duration-unit d", "--duration: takes one value"),
        ("--duration NightsB --cost waiting=1 --cost waiting=2", "--cost: waiting is given twice"),
        ("--duration NightsB --target blocked=1%,blocked=2%", "--target: blocked is given twice"),
    ],
)
def test_fit_refuses_a_second_value(command, flags, message):
    outcome = command(f"fit {flags}", LOGS / "two_duration_columns.csv")
    assert (outcome.status, message in outcome.err) == (2, True)


def test_switches_and_lists_may_be_repeated(command):
    flags = "--json --json --duration NightsB --cost waiting=1 --cost terminal=2"
    assert command(f"fit {flags}", LOGS / "two_duration_columns.csv").json()["used"] == 40
