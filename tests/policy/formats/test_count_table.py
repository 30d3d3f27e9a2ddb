import csv
import io

import numpy as np
import pytest
from hypothesis import given

import qdp_gym as qdp
from tests.support import random_policy, small_problems

PROBLEM = qdp.PricingProblem(
    servers=1,
    buffer=1,
    horizon=3,
    service={"pmf": [1.0]},
    demand={"prices": [0.1 + 0.2, 1.5, 2000.0, 7.0], "base": 1.0, "response": [1, 1, 1, 0]},
    clock={"period": "1h", "start": "08:00"},
)
ACTIONS = [[0, 1, 2], [1, 1, 0], [2, 0, 1]]


@pytest.fixture
def path(tmp_path):
    qdp.CountPolicy.from_actions(PROBLEM, ACTIONS).save(tmp_path / "policy.csv", PROBLEM)
    return tmp_path / "policy.csv"


def saved_again(text, change=lambda rows: rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(change(list(csv.reader(io.StringIO(text)))))
    return out.getvalue()


@given(problem=small_problems())
def test_a_table_round_trips_alone(problem, tmp_path_factory):
    path, policy = tmp_path_factory.mktemp("tables") / "policy.tsv", random_policy(problem).pure()
    policy.save(path)
    loaded = qdp.load_policy(path)
    assert np.array_equal(loaded.probabilities, policy.probabilities)
    assert (loaded.model, loaded.action_values) == (problem.model, problem.action_values)


def test_the_table_is_rectangular_with_prices_and_times(path):
    rows = list(csv.reader(path.read_text().splitlines()))
    assert rows[0][1:] == ["time", "count 0", "count 1", "count 2"]
    assert rows[3] == ["2", "10:00", "2000.0", "0.30000000000000004", "1.5"]


def test_a_policy_without_values_saves_action_numbers(path):
    qdp.CountPolicy(np.eye(4)[ACTIONS]).save(path)
    assert path.read_text().splitlines()[1] == "0,0,1,2"
    loaded = qdp.load_policy(path, PROBLEM)
    assert (loaded.actions.tolist(), loaded.action_values) == (ACTIONS, None)


SAVINGS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: saved_again(text, lambda t: [[c.replace(".", ",") for c in r] for r in t]),
    "tabs": lambda text: saved_again(text, delimiter="\t", quoting=csv.QUOTE_ALL),
    "title and empty rows": lambda text: "sep=,\nPrices, 2024\n\n" + text.replace("\n", "\n,,,,\n") + "Draft 2\n",
    "totals": lambda text: text + "Total,,1,2,3\n",
    "sorted rows": lambda text: saved_again(text, lambda rows: rows[:1] + rows[:0:-1]),
    "moved columns": lambda text: saved_again(text, lambda rows: [["", *row[::-1]] for row in rows]),
    "upper case": str.upper,
    "currency": lambda text: text.replace(",1.5", ", £1.50").replace(",2000.0", ',"2,000 EUR"'),
    "rounded": lambda text: text.replace(",0.30000000000000004", ",0.3"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("saving", SAVINGS)
def test_a_table_saved_another_way_is_the_same_policy(path, saving, encoding):
    path.write_bytes(SAVINGS[saving](path.read_text()).encode(encoding))
    assert qdp.load_policy(path, PROBLEM).actions.tolist() == ACTIONS


@pytest.mark.parametrize("corner", ["period", "t", ""])
def test_a_table_that_a_person_began_needs_the_problem(path, corner):
    path.write_text(f"{corner},0,1,2\n0,0.3,1.5,2000\n1,1.5,1.5,.3\n2,2e3,0.3,1.5\n")
    assert qdp.load_policy(path, PROBLEM).actions.tolist() == ACTIONS
    with pytest.raises(qdp.ProblemError, match="give the problem"):
        qdp.load_policy(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("09:00,1.5", "09:00,1.6", r"line 3, column 3 \(count 0\): '1.6' is not on the menu; .* prices 0.3, 1.5, 2000"),
        ("09:00,1.5", "09:00,", "line 3, column 3 .* empty"),
        ("09:00,1.5", "09:00,1,5", "line 3: has more cells"),
        ("09:00,1.5", '09:00,"1.5', "line 3: a quote"),
        ("1,09:00", "0,09:00", "line 3, column 1: period 0 is also on line 2"),
        ("1,09:00", "1.5,09:00", "line 3, column 1: expected the number of a period"),
        ("2,10:00,2000.0,0.30000000000000004,1.5\n", "", "no row for period 2"),
        ("\n2,10:00", "\n3,11:00,7,7,7\n2,10:00", "a row for period 3"),
        ("count 2", "count 1", "line 1, column 5: count 1 heads two columns"),
        ("count 2", "notes", "no column for count 2"),
        ("format 1", "format 2", "upgrade"),
        ("7.0)", "seven)", "corner cell is damaged"),
    ],
)
def test_a_mistake_is_named(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.load_policy(path)


def test_a_number_with_two_readings_on_the_menu_is_refused(path):
    path.write_text("period (format 1 / pricing / 1 by 2 / prices 1.5 1500);0;1\n0;1,5;1,500\n")
    with pytest.raises(qdp.ProblemError, match="'1,500' is ambiguous"):
        qdp.load_policy(path)


@pytest.mark.parametrize(
    ("start", "label", "agrees"),
    [
        ("13:00", "1:00:00 PM", True),
        ("13:00", "lunch", True),
        ("13:00", "0.5416667", True),
        ("00:00", "24:00", True),
        ("2024-03-01 13:00", "3/1/24 13:00", True),
        ("13:00", "1:00 AM", False),
        ("12:00", "00:00", False),
        ("Mon 13:00", "Tuesday 13:00", False),
        ("2024-03-01 13:00", "02.03.2024 13:00", False),
    ],
)
def test_times_are_checked_against_the_clock_however_they_are_spelt(path, start, label, agrees):
    problem = PROBLEM.replace(clock={"period": "1h", "start": start})
    qdp.CountPolicy.from_actions(problem, ACTIONS).save(path, problem)
    path.write_bytes(path.read_bytes().replace(problem.time_labels()[0].encode(), label.encode(), 1))
    if agrees:
        assert qdp.load_policy(path, problem).actions.tolist() == ACTIONS
    else:
        with pytest.raises(qdp.ProblemError, match=r"line 2, column 2: period 0 .* delete the time column"):
            qdp.load_policy(path, problem)
