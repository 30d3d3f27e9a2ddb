import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OPTIONAL = ("minari", "sb3_contrib", "stable_baselines3", "torchrl")  # a page stops at the first that is absent


def examples(page):
    """The (language, code) of each block that a reader is meant to run."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_commands(commands, allowed_status):
    define = f'qdp-gym() {{ {shlex.quote(sys.executable)} -m qdp_gym "$@" || [ $? = {allowed_status} ]; }}'
    result = subprocess.run(["bash", "-ec", f"{define}\n{commands}"], capture_output=True, text=True, check=False)
    assert result.returncode == 0, f"{commands}\n{result.stdout}\n{result.stderr}"


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    shows_a_violation = re.search(r"ends\s+with\s+the\s+exit\s+status\s+3", page.read_text(encoding="utf-8"))
    namespace = {"__name__": "example"}
    for number, (language, code) in enumerate(examples(page), 1):
        if language == "sh":
            run_commands(code, allowed_status=3 if shows_a_violation else 0)
            continue
        for package in OPTIONAL:
            if re.search(rf"^(from|import) {package}\b", code, re.MULTILINE):
                pytest.importorskip(package)
        exec(compile(code, f"{name(page)}, example {number}", "exec"), namespace)
        assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
