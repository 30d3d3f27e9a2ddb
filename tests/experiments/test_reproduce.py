import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from experiments import reproduce
from experiments.page import page
from tests.support import ROOT

DOCS = ROOT / "docs"


def without_time(data):
    return {key: value for key, value in data.items() if key != "cpu_seconds"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return without_time(reproduce.measure("training", True, tmp_path_factory.mktemp("units")))


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_result(tmp_path, monkeypatch, unbroken, stop, status):
    monkeypatch.chdir(tmp_path)
    units = Path("out/quick/units")
    run = subprocess.Popen(
        [sys.executable, "-m", "experiments.reproduce", "--quick", "--workers", "2", "training"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    while run.poll() is None and not any(units.glob("*/*.json")):
        time.sleep(0.01)
    workers = psutil.Process(run.pid).children()
    run.send_signal(stop)
    assert run.wait() == status
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []

    kept = {path: path.read_bytes() for path in units.glob("*/*.json")}
    resumed = reproduce.measure("training", True, units)
    assert 0 < len(kept) < resumed["units"]
    assert all(path.read_bytes() == record for path, record in kept.items())
    assert without_time(resumed) == unbroken


@pytest.mark.slow
def test_a_quick_run_writes_only_under_out_and_fails_on_a_wrong_result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert reproduce.main(["--quick", "--workers", "1", "training"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert not Path("out/quick/units").exists()
    assert "below the paper's scale" in Path("out/quick/reproduction.md").read_text(encoding="utf-8")

    saved = Path("out/quick/figures/training.json")
    data = json.loads(saved.read_text())
    data["rates"][0]["iterations"] += 1
    saved.write_text(json.dumps(data))
    assert reproduce.main(["--quick", "--redraw"]) == 1
    assert "FAILED training: the learning-rate table" in capsys.readouterr().out


def test_the_page_in_the_docs_is_what_its_data_give():
    sections = reproduce.read_sections(DOCS)
    assert [section.name for section in sections] == list(reproduce.STUDIES)
    assert page(sections) == (DOCS / "reproduction.md").read_text(encoding="utf-8")
    for findings in (section.findings for section in sections):
        assert all(findings.checks.values())
        assert all(claim.agrees or claim.why for claim in findings.claims)
        assert all((DOCS / "figures" / f"{plot.name}.png").exists() for plot in findings.plots)


@pytest.mark.parametrize(("arguments", "message"), [(["nothing"], "no study"), (["--workers", "0"], "at least 1")])
def test_bad_arguments_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        reproduce.main(arguments)
    assert message in capsys.readouterr().err
