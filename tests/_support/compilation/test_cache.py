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
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(folder / "home"))
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done.stdout.strip() or done.stderr


@pytest.mark.slow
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


@pytest.mark.slow
def test_an_edit_to_a_callee_is_noticed(copy):
    helper = "from qdp_gym._support.compilation.decorators import inline\n@inline\ndef factor(): return {}"
    (copy / "qdp_gym/tiny.py").write_text(KERNEL.replace("FACTOR *", "factor() *").replace("FACTOR", "factor"))
    for factor in (2, 3):
        (copy / "qdp_gym/constant.py").write_text(helper.format(factor))
        assert run(copy) == f"{factor} 0"


def test_kernels_run_where_nothing_is_writable(copy):
    for folder in ("cache", "home", "qdp_gym/__pycache__"):
        (copy / folder).touch()  # a file in place of each folder, as permissions do not bind every user
    assert run(copy) == "2 0"
    assert not list(copy.rglob("*.nbc"))


@pytest.mark.slow
def test_a_numba_without_the_caches_internals_compiles_every_time(copy):
    code = f"import numba.core.caching as caching; del caching.CompileResultCacheImpl; {RUN}"
    assert [run(copy, code), run(copy, code)] == ["2 0", "2 0"]
