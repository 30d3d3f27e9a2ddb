"""Every command that writes a report, on every family, with and without a clock."""

import re
from pathlib import Path

import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture  # noqa: F401
from tests.families.staffing.support import problem as desk
from tests.report.parsing import Page
from tests.support import ROOT

WORDS = {"customers": "guests", "servers": "clerks", "buffer": "chairs", "currency": "£"}
STATION = {
    "servers": 2,
    "buffer": 2,
    "horizon": 6,
    "service": {"pmf": [0.25, 0.75]},
    "costs": {"waiting": 0.1},
    "words": WORDS,
}
PRICING = qdp.PricingProblem(**STATION, demand={"prices": [1.0, 2.0], "base": 2.0, "response": [1.0, 0.4]})
ADMISSION = qdp.AdmissionProblem(
    **STATION,
    demand={"quotas": [0, 1, 2], "urgent": 0.3, "elective": 1.0},
    service_levels=[{"above": 3, "probability": 0.3}],
)
CLOCK = {"period": "1h", "start": "08:00"}
# Staffing always has a clock, and an own model never has.
PROBLEMS = {
    "pricing": PRICING,
    "pricing-clock": PRICING.replace(clock=CLOCK),
    "admission": ADMISSION,
    "admission-clock": ADMISSION.replace(clock=CLOCK),
    "staffing": desk(words=WORDS),
    "own-model": qdp.load_problem("balking"),
}
COMMANDS = {
    "solve": "solve {source}",
    "evaluate": "evaluate {source} {action}",
    "compare": "compare {source} --methods qdp,best-fixed",
    "size": "size {source} --cost 0.1 --sizes {sizes}",
    "what-if": "what-if {source} {change}",
    "benchmark": "benchmark --problem {source} --methods qdp --seeds 1",
}
CASES = [
    pytest.param(name, line, id=f"{command}-{name}", marks=() if name == "pricing" else pytest.mark.slow)
    for name in PROBLEMS
    for command, line in COMMANDS.items()
]
# Negative zero, round-off error, NaN and the reprs of NumPy scalars.
NOISE = re.compile(r"-0(?:\.0*)?(?![\d.:])|\d\.\d{11}|\de-1\d|\bnan\b|np\.")


def shown(outcome):
    """The text of the terminal, of the page and of its figures."""
    page = Page(Path("r.html"))
    figures = (text for figure in page.figures for text in figure if "{" not in text)
    return "\n".join([outcome.out, page.text[page.text.rindex("}") :], *figures])


@pytest.mark.parametrize(("name", "line"), CASES)
def test_a_report_is_written_in_the_users_words_and_without_noise(command, name, line):
    problem, source = PROBLEMS[name], "balking" if name == "own-model" else "p.toml"
    if name != "own-model":
        problem.save(source)
    sizes, change = ("9-14", "demand.arrivals=x1.1") if name == "staffing" else ("2-3", "servers=+1")
    action = problem.action_values[problem.caution_order[0]]
    line = line.format(source=source, action=action, sizes=sizes, change=f"more:{change}")
    outcome = command(f"{line} --episodes 300 --workers 1 --report r.html")
    if name == "own-model" and line.startswith(("size", "what-if")):  # it has no keys to vary
        assert (outcome.status, Path("r.html").exists()) == (2, False)
        return
    assert outcome.status == 0, outcome.err
    assert not NOISE.findall(shown(outcome))
    if name != "own-model":
        assert not re.findall(".*(?:server|customer|waiting place).*", shown(outcome), re.IGNORECASE)


@pytest.mark.slow
def test_a_staffing_report_names_the_action_and_its_cost(command):
    PROBLEMS["staffing"].save("p.toml")
    text = shown(command("evaluate p.toml 12 --episodes 300 --report r.html"))
    assert all(each in text for each in ("Have 12 clerks at work", "clerks cost", "clerk periods"))


@pytest.mark.slow
def test_the_papers_large_problem_has_a_report(command):
    outcome = command("solve paper/large --episodes 300 --report r.html")
    assert outcome.status == 0
    assert re.search(r"Mean wait\n[\d.]+ periods", shown(outcome))


@pytest.mark.parametrize(
    ("log", "flags"),
    [
        ("simulated_log.csv", ""),
        pytest.param("simulated_log.csv", "--elective 0.5 --quotas 0,2", marks=pytest.mark.slow),
        pytest.param("simulated_report.csv", "--model staffing", marks=pytest.mark.slow),
    ],
)
def test_a_fit_of_each_family_has_a_report(command, log, flags):
    outcome = command(f"fit {flags} --report r.html", ROOT / "docs" / "examples" / log)
    assert outcome.status == 0, outcome.err
    assert Page(Path("r.html")).figures
