import pytest

import qdp_gym as qdp
from tests.families.staffing.support import problem

SHIFTS = [{"name": "=long", "length": "2h"}, {"name": "short", "length": "1h"}]
ROSTERED = problem(shift=SHIFTS)
PLAN = qdp.StaffingPlan.from_shifts(ROSTERED, [("=long", 0, 5), ("short", 1, 2), ("short", 4, 3)])


def read(tmp_path, text, problem=ROSTERED):
    (tmp_path / "plan.csv").write_text(text, encoding="utf-8")
    return qdp.load_policy(tmp_path / "plan.csv", problem)


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.tsv"])
def test_a_plan_comes_back_whole(tmp_path, name):
    PLAN.save(tmp_path / name, ROSTERED)
    again = qdp.load_policy(tmp_path / name)
    assert (again.servers.tolist(), again.shifts) == ([5, 7, 7, 5, 3, 3], PLAN.shifts)


def test_a_list_of_shifts_comes_back_and_no_name_is_a_formula(tmp_path):
    PLAN.save_shifts(tmp_path / "shifts.csv", ROSTERED)
    assert not any(line.startswith("=") for line in (tmp_path / "shifts.csv").read_text().splitlines())
    assert qdp.load_policy(tmp_path / "shifts.csv", ROSTERED).shifts == PLAN.shifts


def test_a_table_as_a_person_types_it(tmp_path):
    rows = "".join(f"{8 + t // 2}:{30 * (t % 2):02};{n};note\n" for t, n in enumerate([4, 6, 9, 6, 3, 3]))
    plan = read(tmp_path, f"Monday's plan\n\nTime;Agents;Remark\n{rows}Total;31;\n", problem())
    assert plan.servers.tolist() == [4, 6, 9, 6, 3, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,servers\n0,3\n1,3\n", "period"),
        ("servers\n3\n3\n3.5\n3\n3\n3\n", "line 4.*whole number"),
        ("shift,start,people\nshort,10:30,2\n", "may not start at 10:30"),
        ("shift,start,people\nshrot,10:00,2\n", "short"),
        ("servers,start short\n2,2\n2,\n2,2\n2,\n9,2\n2,\n", "not those that the shifts give, at 10:00"),
    ],
)
def test_a_wrong_table_is_named(tmp_path, text, message):
    with pytest.raises(qdp.ProblemError, match=message):
        read(tmp_path, text)
