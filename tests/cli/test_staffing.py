import re
from pathlib import Path

import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture  # noqa: F401
from tests.families.staffing.support import problem

SHIFTS = [{"name": "<b>long", "length": "2h"}, {"name": "short", "length": "1h"}]


@pytest.mark.slow
@pytest.mark.parametrize("shifts", [None, SHIFTS])
def test_a_plan_is_solved_reported_and_scored_again(command, shifts):
    problem(shift=shifts).save("calls.toml")
    solved = command("solve calls.toml --option episodes=3000 --episodes 1000 --out plan.csv --report r.html --json")
    assert (solved.status, solved.json()["verification"]["verdict"]) == (0, "met")
    gain, page = solved.json()["gain"], Path("r.html").read_text(encoding="utf-8")
    assert gain["fixed_action_value"] >= qdp.load_policy("plan.csv").servers.max() - 1
    assert gain["value"] > 0
    assert "<b>long" not in page
    assert command("evaluate calls.toml plan.csv --episodes 500 --json").json()["value"] == solved.json()["value"]


def test_too_few_servers_exit_with_3_and_waits_are_lengths(command):
    problem().save("calls.toml")
    outcome = command("evaluate calls.toml 3 --episodes 500")
    assert outcome.status == 3
    (line,) = (line for line in outcome.out.splitlines() if "mean wait if answered" in line)
    assert line.endswith((" s", " min"))


def test_a_period_that_no_shift_covers_exits_with_3(command):
    problem(shift=[{"length": "2h", "starts": ["08:00"]}]).save("calls.toml")
    outcome = command("solve calls.toml")
    assert outcome.status == 3
    assert "10:00 to 11:00" in outcome.err


def test_a_plan_of_the_wrong_length_is_refused(command):
    problem().save("calls.toml")
    qdp.StaffingPlan([3, 4]).save("plan.json")
    outcome = command("evaluate calls.toml plan.json")
    assert outcome.status == 2
    assert "2 periods" in outcome.err


def test_shifts_are_listed_with_their_breaks(command):
    calls = problem(shift=[{"name": "long", "length": "2h", "breaks": [{"after": "1h", "length": "30min"}]}])
    calls.save("calls.toml")
    qdp.StaffingPlan.from_shifts(calls, [("long", 0, 9), ("long", 2, 9)]).save("plan.json")
    printed = command("evaluate calls.toml plan.json --episodes 100").out
    assert re.search(r"long +09:00 +11:00 +9 +10:00 to 10:30", printed)


@pytest.mark.slow
def test_a_plan_has_one_share_answered_in_time(command):
    problem().save("calls.toml")
    printed = command("solve calls.toml --option episodes=3000 --episodes 5 --report r.html").out
    share = re.search(r"Then (\S+) of", printed)[1]
    assert re.search(r"answered in time +(\S+%)", printed)[1] == share
    assert "over the best constant number of servers" in printed
