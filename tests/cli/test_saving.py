import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import qdp_gym as qdp
from qdp_gym.harness import solve as solve_module
from tests.cli.commands import command_fixture  # noqa: F401


def losing(folder, monkeypatch):
    """The folder is there when the command checks it, and gone when the method ends."""
    method = solve_module.find_method("qdp")
    folder.mkdir()

    def solve_and_remove(problem, run):
        solution = method(problem, run)
        shutil.rmtree(folder)
        return solution

    monkeypatch.setattr(solve_module, "find_method", lambda name: solve_and_remove)


@pytest.mark.parametrize("suffix", [".json", ".csv"])
def test_a_failed_write_loses_nothing(command, monkeypatch, suffix):
    expected = qdp.solve("tiny.toml")
    losing(Path("disk"), monkeypatch)
    outcome = command(f"solve tiny.toml --json --episodes 100 --out disk/policy{suffix}")
    (kept,) = Path.cwd().glob(f"qdp-gym-*{suffix}")
    assert (outcome.status, outcome.json()["value"]) == (2, expected.value)
    assert "error: disk/policy" in outcome.err
    assert f"wrote {kept} instead" in outcome.err
    assert (qdp.load_policy(kept, "tiny.toml").actions == expected.policy.actions).all()


def test_the_temporary_folder_is_the_last_resort(command, monkeypatch, tmp_path):
    losing(Path("disk").resolve(), monkeypatch)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir("disk")
    outcome = command("solve --episodes 100 --out policy.json", tmp_path / "tiny.toml")
    (kept,) = tmp_path.glob("qdp-gym-*.json")
    assert (outcome.status, "qdp estimate" in outcome.out) == (2, True)
    assert qdp.load_policy(kept).shape == (6, 4, 3)


def test_text_is_never_saved_under_a_workbooks_name(tmp_path):
    policy = qdp.CountPolicy.from_actions(qdp.load_problem("paper/small"), 3)
    with pytest.raises(qdp.ProblemError, match=r"use \.csv"):
        policy.save(tmp_path / "policy.XLSX")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/stdout").exists(), reason="no /dev/stdout")
def test_a_policy_can_be_piped(command):
    line = [sys.executable, "-m", "qdp_gym", "solve", "tiny.toml", "--episodes", "100", "--out", "/dev/stdout"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["actions"] == qdp.solve("tiny.toml").policy.actions.tolist()
    assert "qdp estimate" in done.stderr


@pytest.mark.skipif(not Path("/dev/stdout").exists(), reason="no /dev/stdout")
def test_output_that_is_redirected_to_a_file_keeps_its_order(tmp_path):
    code = "from qdp_gym._support.files import write_text; print(1); write_text('/dev/stdout', '2\\n'); print(3)"
    with (tmp_path / "log").open("w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text().split() == ["1", "2", "3"]
