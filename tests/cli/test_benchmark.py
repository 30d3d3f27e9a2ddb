from pathlib import Path

import pytest

from tests.cli.commands import command_fixture  # noqa: F401


@pytest.mark.slow
def test_the_quick_suite_is_scored_against_the_record(command):
    content = command("benchmark --methods fluid,best-fixed --suite quick --seeds 1 --episodes 2000 --json").json()
    assert (content["suite"], len(content["trials"])) == ("quick-v1", 6)
    assert {row["method"]: row["score"] for row in content["rows"]}["best-fixed"] == 0
    assert all(scale["best_known"] > scale["best_fixed"] for scale in content["scales"].values())


def test_a_suite_of_your_own_is_written_out_and_resumed(command):
    line = "benchmark --methods qdp,random --problem tiny.toml --seeds 2 --folder kept"
    first = command(line, "--csv", "trials.csv", "--report", "report.html")
    assert first.status == 0
    assert "tiny.toml" in first.out
    assert len(Path("trials.csv").read_text().splitlines()) == 5
    assert "training time" in Path("report.html").read_text()
    reused = "Reused from the folder, and not run again: every trial of qdp; every trial of random.\n"
    assert command(line).out == first.out + reused  # the times too, so nothing ran again


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--methods qpd", "did you mean 'qdp'"),
        ("--methods ,", "at least one"),
        ("--methods qdp --suite quik", "did you mean 'quick-v1'"),
        ("--methods qdp --suite quick --problem tiny.toml", "not both"),
        ("--methods qdp --problem tiny.toml --csv tiny.toml", "also an input"),
        ("--methods qdp --option qdp.speed=1", "speed"),
    ],
)
def test_bad_input_is_named(command, flags, cause):
    outcome = command(f"benchmark {flags}")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
