"""What the commands print and report for a network, and for a problem whose numbers a fit had to assume."""

import csv
import re
from pathlib import Path

import pytest

import qdp_gym as qdp
from qdp_gym.report.pages.rendering import _is_stacked_on_phones
from qdp_gym.report.text.network import Link, mean_flows
from tests.cli.commands import command_fixture  # noqa: F401
from tests.harness.studies.test_network_studies import RUN, hours, network, pathway
from tests.report.parsing import Page
from tests.support import ROOT

MONEY = re.compile(r"\b(?:earns?|costs?|revenue|value|money|profit\w*|gain)\b", re.IGNORECASE)
FIRST, SECOND, CUSTOMERS = "=1+<b>$x_{$</b>", "_a.servers, {0}", "@<script>a=b: c</script>"
QUICKLY = "--episodes 100 --workers 1"


def save_pathway(first="first", second="second", customers="new"):
    classes = [
        {"name": customers, "station": first, "arrivals": 3, "service": hours(1), "next": {"moved": 1}},
        {"name": "moved", "station": second, "service": hours(1), "when_full": "hold"},
    ]
    network({first: 6, second: 3}, classes, cycles=1).save("p.toml")


def text_of(page):
    """Without the style sheet."""
    return re.sub(r"(?s)/\* The page.*\n}\n", "", page.text)


def test_an_evaluation_reports_the_parts_and_the_bottleneck_without_a_policy_or_money(command):
    save_pathway()
    outcome = command(f"evaluate p.toml {QUICKLY} --report r.html")
    page = Page(Path("r.html"))
    assert outcome.status == 0
    for text in (outcome.out, text_of(page)):
        assert all(each in text for each in ("By station", "By class", "The bottleneck is second"))
        assert not MONEY.findall(text)
    diagram, occupancy = page.figures[:2]
    assert {"first", "second", "3 servers, the bottleneck"} <= set(diagram)
    assert {"first", "second"} <= set(occupancy)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["evaluate"],
        ["compare", "--csv", "t.csv"],
        ["size", "--target", f"blocked=20%,over=horizon,class={CUSTOMERS}"],
        ["size", SECOND, "--target", f"blocked=20%,over=horizon,station={FIRST}"],
        ["what-if", f"<i>more</i>: station.{SECOND}.servers=+1, class.{CUSTOMERS}.arrivals=+5%"],
    ],
    ids=lambda words: words[0],
)
def test_names_stay_text_and_no_money_is_shown(command, words):
    save_pathway(FIRST, SECOND, CUSTOMERS)
    outcome = command(f"{words[0]} p.toml {QUICKLY} --report r.html", *words[1:])
    assert outcome.status == 0, outcome.err
    page = Page(Path("r.html"))
    assert page.tags.isdisjoint({"script", "b", "i"})
    for text in (outcome.out, text_of(page)):
        assert all(name in text for name in (FIRST, SECOND, CUSTOMERS))
        assert not MONEY.findall(text)
    if words[0] in ("evaluate", "size"):
        assert any({FIRST, SECOND} <= set(figure) for figure in page.figures)
    if words[0] == "compare":
        (row,) = csv.DictReader(Path("t.csv").read_text().splitlines())
        assert 0 < float(row[f"class.{CUSTOMERS}.blocked_share"]) < 1
        assert float(row["blocked_share"]) > 0
        assert {row[name] for name in ("value", "standard_error", "interval_low", "difference", "gap_bound")} == {""}
        assert not any(cell.startswith(("=", "@")) for cell in (*row, *row.values()))


def test_the_flows_of_an_ample_network_solve_the_traffic_equations():
    classes = [
        {"name": "new", "station": "a", "arrivals": 2, "service": hours(0.2), "next": {"moved": 0.5}},
        {"name": "moved", "station": "b", "arrivals": 1, "service": hours(0.2), "next": {"new": 0.4}},
    ]
    problem = network({"a": 20, "b": 20}, classes)
    at_a, at_b = 3.0, 2.5  # an hour: a = 2 + 0.4 b, and b = 1 + 0.5 a
    hourly = {
        Link("arrive", None, "a"): 2,
        Link("arrive", None, "b"): 1,
        Link("transfer", "a", "b"): 0.5 * at_a,
        Link("transfer", "b", "a"): 0.4 * at_b,
        Link("leave", "a", None): 0.5 * at_a,
        Link("leave", "b", None): 0.6 * at_b,
    }
    flows = mean_flows(problem, qdp.evaluate(problem, episodes=1000, **RUN))
    assert flows == pytest.approx({link: 24 * rate for link, rate in hourly.items()}, rel=0.04)  # 4 standard errors


@pytest.mark.slow
def test_if_no_size_is_enough_the_bottleneck_is_named(command):
    pathway(second=1, cycles=1).save("p.toml")
    outcome = command(f"size p.toml second --sizes 1,2 --target blocked=1%,over=horizon {QUICKLY}")
    assert outcome.status == 3
    assert "With 2 servers at second: The bottleneck is second" in outcome.out


def test_a_report_from_python_needs_no_policy(tmp_path):
    problem = pathway(cycles=1)
    qdp.write_report(tmp_path / "r.html", None, problem, evaluation=qdp.evaluate(problem, episodes=100, **RUN))
    assert "The bottleneck is second" in Page(tmp_path / "r.html").text


def test_there_is_no_policy_to_save_without_controls(command):
    save_pathway()
    outcome = command("size p.toml --target blocked=1% --out policy.json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "--out: this problem has no controls" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(("model", "policy"), [("pricing", "--policy 1"), ("capacity", "")])
def test_a_sizing_shows_neither_a_fits_money_nor_its_servers_as_todays(command, model, policy):
    def sized(flags):
        command(f"fit --model {model} --out p.toml {flags}", ROOT / "docs" / "examples" / "simulated_log.csv")
        outcome = command(f"size p.toml --target blocked=5%,over=horizon {policy} {QUICKLY} --report r.html")
        assert outcome.status == 0, outcome.err
        page = Page(Path("r.html"))
        above_assumptions = text_of(page).partition("\nAssumptions\n")[0]
        return "\n".join([outcome.out, above_assumptions, *(text for figure in page.figures for text in figure)])

    text = sized("")
    assert not MONEY.findall(text)
    assert not re.findall("today|in place of|as now", text)
    assert "40 today" in sized("--servers 40")


def test_only_a_wide_table_of_few_rows_is_stacked_on_phones():
    wide = [["class", *["mean wait"] * 6], ["urgent", *["0.124 days"] * 6]]
    assert _is_stacked_on_phones(wide)
    assert not _is_stacked_on_phones([row[:3] for row in wide])
    assert not _is_stacked_on_phones([wide[0], *wide[1:] * 100])
