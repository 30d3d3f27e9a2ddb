"""Each case runs a tiny kernel in a fresh process, against a copy of the package that the test may change."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from qdp_gym._support.compilation.decorators import kernel
from qdp_gym.constant import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""
RUN = "from qdp_gym.tiny import scaled; print(scaled(1), sum(scaled.stats.cache_hits.values()))"


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "qdp_gym/_support", tmp_path / "qdp_gym/_support", ignore=shutil.ignore_patterns("__py*"))
    for name, text in {"__init__": "", "tiny": KERNEL, "constant": "FACTOR = 2"}.items():
        (tmp_path / "qdp_gym" / f"{name}.py").write_text(text)
    return tmp_path


def run(folder, code=RUN):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done.stdout.strip() or done.stderr


def test_only_a_sound_file_of_the_same_source_is_loaded(copy):
    assert [run(copy), run(copy)] == ["2 0", "2 1"]
    (copy / "qdp_gym/constant.py").write_text("FACTOR = 3")
    assert run(copy) == "3 0"
    (kept,) = (copy / "cache").rglob("*.nbc")
    content = bytearray(kept.read_bytes())
    content[len(content) // 2] ^= 1
    kept.write_bytes(content)
    assert run(copy) == "3 0"
    kept.unlink()
    kept.mkdir()  # can be neither read nor replaced
    assert run(copy) == "3 0"


def test_a_numba_without_the_internals_that_we_use_is_named(copy):
    assert "or downgrade numba" in run(copy, f"import numba.core.caching as c; del c.CompileResultCacheImpl; {RUN}")
