"""Whatever we write of a plan loads back the same, and an edit is either honoured or refused."""

import csv

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.families.staffing.support import problem
from tests.support import clocks

AWKWARD = [
    *[
        "Total",
        "grand totals:",
        "sum",
        "#2 late",
        "#",
        "time",
        "Time",
        "start",
        "start time",
        "end",
        "shift",
        "servers",
    ],
    *["period", "people", "007", "1,5", "08:00", "=1+1", "-early", "+", "@x", "'a", "''a", "'=a", '="a"', '"', 'a "b"'],
    *["(format 9", "ﬁrst", "a\u200bb", "\ufeffa", " a\tb\n", "start a;start b;start c;start d;start e;start f"],
    *["shift (format 1 / staffing);start;end;people;a", "a|period (format 1 / staffing)|time|servers|t|t"],
    "(format 1 / pricing / 1 by 1 / prices 1)",
]
pieces = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=1, max_size=4)
names = st.sampled_from(AWKWARD) | st.lists(pieces, min_size=1, max_size=3).map("".join)
suffixes = st.sampled_from([".csv", ".tsv"])


def desk(shifts, **changes):
    return problem(**{"shift": shifts, "demand": {"arrivals": 1}, "service": {"exponential": {"mean": 0.5}}} | changes)


@st.composite
def plans(draw):
    horizon, cycles = draw(st.integers(1, 20)), draw(st.sampled_from([1, 3]))
    kinds = [
        {"name": name, "length": draw(st.integers(1, horizon))}
        for name in draw(st.lists(names, min_size=1, max_size=4))
    ]
    try:
        rostered = desk(kinds, horizon=horizon, cycles=cycles, clock=draw(clocks))
    except qdp.ProblemError as error:
        assume("a name of its own" not in str(error))
        raise
    shifts = [
        (kind["name"], draw(st.integers(0, horizon - (1 if cycles > 1 else kind["length"]))), draw(st.integers(1, 300)))
        for kind in kinds * 2
    ]
    return rostered, qdp.StaffingPlan.from_shifts(rostered, shifts)


def assert_same(loaded, plan):
    assert (loaded.servers.tolist(), loaded.shifts) == (plan.servers.tolist(), plan.shifts)


def assert_round_trips(rostered, plan, path):
    plan.save_shifts(path, rostered)
    assert_same(qdp.load_policy(path, rostered), plan)
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file, delimiter="\t" if path.suffix == ".tsv" else ",")
        assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row)
    plan.save(path, rostered)
    assert_same(qdp.load_policy(path, rostered), plan)
    assert_same(qdp.load_policy(path), plan)
    plan.save(path)
    assert_same(qdp.load_policy(path, rostered), plan)
    alone = qdp.load_policy(path)  # only the problem knows the order of shifts that start together
    assert (alone.servers.tolist(), sorted(alone.shifts)) == (plan.servers.tolist(), sorted(plan.shifts))


@pytest.mark.slow
@settings(max_examples=80)
@given(case=plans(), suffix=suffixes)
def test_any_plan_loads_back_the_same(case, suffix, tmp_path_factory):
    assert_round_trips(*case, tmp_path_factory.getbasetemp() / f"plan{suffix}")


@pytest.mark.parametrize("name", AWKWARD)
def test_each_awkward_name_loads_back(tmp_path, name):
    rostered = desk([{"name": name, "length": 2}, {"name": "other", "length": 1}])
    plan = qdp.StaffingPlan.from_shifts(rostered, [(name, 0, 3), ("other", 1, 2)])
    assert_round_trips(rostered, plan, tmp_path / "plan.csv")


@given(case=plans(), suffix=suffixes, data=st.data())
def test_any_other_end_is_refused(case, suffix, data, tmp_path_factory):
    (rostered, plan), path = case, tmp_path_factory.getbasetemp() / f"shifts{suffix}"
    plan.save_shifts(path, rostered)
    delimiter = "\t" if suffix == ".tsv" else ","
    rows = list(csv.reader(path.read_text(encoding="utf-8").split("\n")[:-1], delimiter=delimiter))
    row, end = data.draw(st.integers(1, len(rows) - 1)), data.draw(st.sampled_from(rostered.time_labels()))
    assume(end != rows[row][2] and rostered.cycles == 1)
    rows[row][2] = end
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    with pytest.raises(qdp.ProblemError, match=f"line {row + 1}, column 3: .* not at '{end}'"):
        qdp.load_policy(path, rostered)


ROSTERED = desk([{"name": "Total", "length": 4}, {"name": "#2 late", "length": 2}], max_servers=20)


def read(tmp_path, text, rostered=ROSTERED):
    (tmp_path / "plan.csv").write_text(text, encoding="utf-8")
    return qdp.load_policy(tmp_path / "plan.csv", rostered)


def test_notes_are_told_from_shifts_and_ends_may_be_respelt_or_left_out(tmp_path):
    rows = "Total,8:00,10:00:00 AM,3\n# checked by Ann\n#2 late,10:00,,2\nTotal,,,5\n"
    assert read(tmp_path, f"shift,start,end,people\n{rows}").shifts == (("Total", 0, 3), ("#2 late", 4, 2))


@pytest.mark.parametrize("end", ["09:30", "12:30"])
def test_a_shift_that_runs_into_the_next_cycle_ends_by_either_time(tmp_path, end):
    plan = read(tmp_path, f"shift,start,end,people\nTotal,10:30,{end},1\n", ROSTERED.replace(cycles=3))
    assert plan.servers.tolist() == [1, 1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Total,08:00,11:00,3", "line 2, column 3: 'Total' from 08:00 ends at 10:00, not at '11:00'"),
        ("Total,08:30,10:00,3", "line 2, column 3: 'Total' from 08:30 ends at 10:30"),
        ("Total,08:00,noon,3", "line 2, column 3: .* not at 'noon'"),
        ("Total,10:00,,3", "line 2, column 2: 'Total' may not start at 10:00"),
        ("#2 lat,10:00,,3", "line 2, column 1: unknown shift '#2 lat'"),
        ("#2 late,,,3", "line 2, column 2: expected the time"),
    ],
)
def test_an_edit_to_a_list_that_cannot_be_honoured(tmp_path, row, message):
    with pytest.raises(qdp.ProblemError, match=message):
        read(tmp_path, f"shift,start,end,people\n{row}\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5,1,0,0", "line 7: the servers are not those that the shifts give"),
        ("5,21,0,0", "line 7, column 2: 21 is more than max_servers"),
        ("5,0,1,0", "line 7, column 3: 'Total' may not start at 10:30"),
        ("5,0,0,1", "line 7, column 4: unknown shift 'night'"),
    ],
)
def test_an_edit_by_period_that_cannot_be_honoured(tmp_path, row, message):
    with pytest.raises(qdp.ProblemError, match=message):
        read(tmp_path, f"period,servers,start Total,start night\n0,1,1,0\n1,1\n2,1\n3,1\n4,0\n{row}\n")


@pytest.mark.parametrize(
    ("period", "message"), [("", "several periods begin"), ("7", "period 7 does not begin at 'Tue'")]
)
def test_a_weekday_that_comes_twice_needs_its_own_period(tmp_path, period, message):
    fortnight = desk([{"name": "day", "length": 1}], horizon=14, clock={"period": "1d", "start": "Mon"})
    with pytest.raises(qdp.ProblemError, match=f"line 2.*{message}"):
        read(tmp_path, f"shift,start,people,period\nday,Tue,1,{period}\n", fortnight)


def test_without_a_problem_names_that_differ_only_in_case_stay_apart(tmp_path):
    plan = qdp.StaffingPlan([3], [("a", 0, 1), ("A", 0, 2)])
    plan.save(tmp_path / "plan.csv")
    assert_same(qdp.load_policy(tmp_path / "plan.csv"), plan)


@pytest.mark.parametrize("name", ["", "a\0b", "\ud800"])
def test_a_name_that_no_text_file_holds_is_refused_on_saving(tmp_path, name):
    with pytest.raises(qdp.ProblemError, match="cannot hold the name"):
        qdp.StaffingPlan([1], [(name, 0, 1)]).save(tmp_path / "plan.csv")


def test_a_count_policy_for_staffing_loads_back(tmp_path):
    qdp.CountPolicy.from_tariff(ROSTERED, "08:00=4,10:00=7").save(tmp_path / "table.csv", ROSTERED)
    for given_problem in (None, ROSTERED):
        assert qdp.load_policy(tmp_path / "table.csv", given_problem).actions.ravel().tolist() == [4, 4, 4, 4, 7, 7]
