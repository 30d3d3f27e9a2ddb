"""The page about a staffing plan opens with what a manager asks first."""

import pytest

import qdp_gym as qdp
from tests.report.parsing import Page

DESK = qdp.StaffingProblem(
    horizon=8,
    clock={"period": "30min", "start": "08:00"},
    demand={"arrivals": 20},
    service={"exponential": {"mean": "4min"}},
    targets=[{"answered": 0.8, "within": "20s"}],
)


@pytest.fixture
def page(tmp_path):
    def write(problem, plan, **options):
        evaluation = qdp.evaluate(problem, plan, episodes=200)
        qdp.write_report(tmp_path / "page.html", plan, problem, evaluation=evaluation, **options)
        return Page(tmp_path / "page.html").text, evaluation

    return write


@pytest.mark.slow
def test_a_roster_opens_with_its_people_hours_service_level_and_shrinkage(page):
    shifts = [{"name": "long", "length": "4h", "breaks": [{"after": "2h", "length": "30min"}], "cost": 70}]
    problem = DESK.replace(shrinkage=0.25, shifts=[*shifts, {"name": "short", "length": "2h"}])
    plan = qdp.StaffingPlan.from_shifts(problem, [("long", 0, 6), ("short", 2, 5)])
    text, evaluation = page(problem, plan, today=9)
    opening = text[: text.index("over time")]
    assert f"Roster 11 people, for 34 paid hours over 4 h. Then {evaluation.metrics['answered_share']:.1%}" in opening
    assert all(words in opening for words in ("25% shrinkage", "Costs over 4 h", "today's plan"))
    assert "people at work" in text


@pytest.mark.slow
def test_a_plan_without_wages_shows_hours_and_no_money(page):
    text, _ = page(DESK, qdp.StaffingPlan([4, 5, 5, 6, 6, 5, 5, 4]), today=6)
    assert "Have from 4 to 6 people at work, for 20 paid hours" in text
    assert ("No shrinkage" in text, "Costs" in text, "Money" in text) == (True, False, False)
    assert "Hours saved 4 against" in " ".join(text.split())
