import re

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.report.figures.occupancy import occupancy_chart
from tests.report.parsing import Page, figure_text

TINY = qdp.PricingProblem(
    servers=2,
    buffer=1,
    horizon=5,
    service={"pmf": [0.5, 0.5]},
    demand={"prices": [1.0, 2.0], "base": 1.0, "response": [1.0, 0.4]},
)
MARKUP = '<script>alert("x")</script> $\\x{$ 料金'


class ByCount:
    information = "remaining"

    def act(self, observations, rng=None):
        return (observations[:, 1] + observations[:, 0]).astype(int) % 2


@pytest.fixture
def report(tmp_path):
    def write(*arguments, **options):
        qdp.write_report(tmp_path / "page.html", *arguments, **options)
        return Page(tmp_path / "page.html")

    return write


@pytest.mark.slow
def test_a_page_is_self_contained_and_in_real_units(report):
    solution = qdp.solve("ev-hub")
    evaluation = qdp.evaluate("ev-hub", solution.policy, episodes=200)
    page = report(solution, "ev-hub", evaluation=evaluation, title=MARKUP)
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert not re.search(r"https?:|url\(|@import", page.source)
    assert {MARKUP, f"{solution.value:.3f}", f"{evaluation.value:.3f}"} <= set(page.text.splitlines())
    assert len(page.figures) == 4
    assert all({"12:00", "time"} <= set(figure) for figure in page.figures)


@pytest.mark.slow
def test_an_admission_page_speaks_of_quotas_and_constraints(report):
    levels = [{"above": 22, "probability": 0.3}, {"above": 99, "probability": [1.0, 0.1] * 14}]
    problem = qdp.load_problem("ward").replace(service_levels=levels, cycles=3)
    solution = qdp.Run("mine").finish(qdp.CountPolicy.uniform(problem), 0.0, shadow_prices=np.ones((2, 28)))
    page = report(solution, problem, evaluation=qdp.evaluate(problem, solution.policy, episodes=200))
    assert "randomised policy is shown by its mean quota" in page.text
    assert {"quota", "limit", "bounds", "shadow price"} <= {text for figure in page.figures for text in figure}


def test_the_smallest_problem_has_a_page(report):
    problem = TINY.replace(horizon=1, buffer=0, servers=1, demand={"prices": [0.0], "base": 0.0, "response": [1.0]})
    assert "Simulated value\n0\n" in report(qdp.CountPolicy.uniform(problem), problem).text


def test_a_comparison_keeps_labels_as_text_and_explains_failures(report):
    def broken(problem, run):
        raise RuntimeError("<b>oops</b>")

    label = "_<i>$\\x{$ 料金"
    page = report(qdp.compare(TINY, {label: "qdp", "mine": ByCount(), "broken": broken}, episodes=200))
    assert not page.tags & {"i", "b"}
    assert "<b>oops</b>" in page.text
    assert [label in figure for figure in page.figures] == [True] * 3
    assert report(qdp.compare(TINY, [broken])).figures == []


def test_mismatched_arguments_are_refused(report):
    policy = qdp.CountPolicy.uniform(TINY)
    with pytest.raises(qdp.ProblemError, match="needs its problem"):
        report(policy)
    with pytest.raises(qdp.ProblemError, match="shape"):
        report(policy, "paper/small")
    with pytest.raises(qdp.ProblemError, match="another problem"):
        report(qdp.solve("paper/small"), "paper/small", evaluation=qdp.evaluate(TINY, policy, "qplex"))


WORDY = TINY.replace(
    horizon=14,
    clock={"period": "1d", "start": "Mon"},
    words={"customers": "<b>guests", "servers": "<i>rooms $x_{$", "currency": "<u>£"},
    notes={"assumptions": ["<s>A guess."], "warnings": ["<q>A doubt."]},
    targets=[{"blocked": 0.001}, {"mean_wait": "2d", "over": "horizon"}],
)


def test_a_page_opens_with_the_decision_and_ends_with_the_method(report):
    policy = qdp.CountPolicy.from_tariff(WORDY, "Mon=1,Sat=2")
    ours, todays = (qdp.evaluate(WORDY, each, "corrected", episodes=500) for each in (policy, 2))
    page = report(policy, WORDY, evaluation=ours, today=2)
    manager, method = page.text.split("How this was computed")
    assert not page.tags & {"b", "i", "u", "s", "q"}
    opening = manager[manager.index("The decision") : manager.index("Warning")]
    for text in ("Monday to Friday\n<u>£1", f"Earns a week\n<u>£{ours.value / 2:.2f}", "of <b>guests wait"):
        assert text in opening
    assert f"<u>£{abs(ours.value - todays.value) / 2:.2f}\n" in opening.split("Gain a week")[1]
    assert all(text in manager for text in ("<s>A guess.", "<q>A doubt.", "in every period) is violated", "<i>rooms"))
    assert not re.search("QPLEX|episode|t=", manager)
    assert "QPLEX" in method


def test_sizes_and_scenarios_keep_the_users_words_as_text(report):
    sizing = qdp.size(WORDY.replace(targets=[]), cost=0.5, sizes=[1, 2, 3], episodes=200)
    study = qdp.what_if(WORDY.replace(targets=[]), {MARKUP: {"servers": 3}}, episodes=200)
    for result, text in ((sizing, "<i>rooms $x_{$"), (study, MARKUP)):
        page = report(result)
        assert not page.tags & {"b", "i", "u", "s", "q", "script"}
        assert text in page.text
        assert any(text[-12:] in each for each in page.figures[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "policy", "shown"),
    [("call-centre", "08:00=9,10:00=20", "answered in time"), ("autoscaling", 3, "Keep the pool size at 3")],
)
def test_every_family_has_a_page(report, name, policy, shown):
    assert shown in report(policy, name, evaluation=qdp.evaluate(name, policy, episodes=50), today=policy).text


def test_a_title_need_not_be_valid_unicode(report):
    assert "caf?.toml" in report(qdp.compare(TINY, [lambda problem, run: 1 / 0]), title="caf\udce9.toml").text


def test_a_staffing_page_draws_the_servers_beside_the_occupancy():
    problem = qdp.load_problem("call-centre")
    chart = occupancy_chart(problem, qdp.evaluate(problem, 12, episodes=10))
    assert problem.words.servers in figure_text(chart.source)
