"""Workers that are not set up as the caller is."""

import importlib
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import qdp_gym as qdp
from qdp_gym._support.memory import require_memory
from qdp_gym._support.parallel import guarded, ordered_map
from tests.support import ROOT


@pytest.fixture(scope="module", params=["processes", pytest.param("dask", marks=pytest.mark.slow)])
def executor(request):
    """One worker, which has started before any test changes the caller."""
    if request.param == "processes":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(int).result()
            yield pool
        return
    distributed = pytest.importorskip("dask.distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client.get_executor()


def test_a_policy_that_the_worker_cannot_import_is_an_error(executor, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("class Mine:\n    def act(self, seen):\n        return 0 * seen[:, 0]\n")
    monkeypatch.syspath_prepend(tmp_path)
    worker = guarded(executor).submit(os.getpid).result(60)
    with pytest.raises(qdp.ProblemError, match=r"No module named 'only_here'.*importable on every worker"):
        qdp.evaluate("paper/small", importlib.import_module("only_here").Mine(), episodes=10, executor=executor)
    assert guarded(executor).submit(lambda: os.getpid()).result(60) == worker


def test_what_cannot_be_pickled_is_an_error(executor):
    with pytest.raises(qdp.ProblemError, match="cannot be pickled"):
        guarded(executor).submit(bool, threading.Lock()).result(60)


def test_the_memory_limit_reaches_the_worker_for_one_task(executor, monkeypatch):
    need = partial(require_memory, what="this")
    monkeypatch.setenv("QDP_GYM_MAX_MEMORY", "0.5")
    with pytest.raises(qdp.TooLargeError, match=r"limit of 0\.5 GB"):
        list(guarded(executor).map(need, [1e9]))
    monkeypatch.setenv("QDP_GYM_MAX_MEMORY", "100")
    assert guarded(executor).submit(lambda: list(ordered_map(need, [5e10] * 2, 2))).result(60) == [None] * 2
    monkeypatch.delenv("QDP_GYM_MAX_MEMORY")
    with pytest.raises(qdp.TooLargeError, match="limit of 4 GB"):
        guarded(executor).submit(need, 6e10).result(60)


class Packing(Executor):
    def submit(self, task):
        future = Future()
        future.set_result(pickle.dumps(task))
        return future


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("notes.txt", "", None),
        ("qdp_gym/newer.py", "", "another version"),
        ("qdp_gym-9.dist-info/METADATA", "Name: qdp-gym\nVersion: 9\n", "another version, qdp-gym 9 "),
        ("qdp_gym/_support/remote.py", "raise ImportError", "another version"),
        ("qdp_gym/__init__.py", "raise ImportError", "cannot import qdp-gym"),
    ],
)
def test_a_worker_with_another_version_refuses(tmp_path, name, text, complaint):
    shutil.copytree(ROOT / "qdp_gym", tmp_path / "qdp_gym", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    code = "import pickle, sys; task = pickle.load(sys.stdin.buffer); print('loaded'); print(task())"
    task = guarded(Packing()).submit(abs, -3).result()
    done = subprocess.run([sys.executable, "-c", code], input=task, cwd=tmp_path, capture_output=True, check=False)
    assert done.stdout.split() == ([b"loaded"] if complaint else [b"loaded", b"3"])
    assert (complaint or "") in done.stderr.decode()


def test_what_is_not_safe_in_threads_never_runs_twice_at_once():
    class Opaque(Executor):  # as a Dask worker with several threads is
        def submit(self, task):
            return pool.submit(task)

    def unsafe(item):
        inside.append(item)
        time.sleep(0.005)
        return len(inside), inside.pop(), threading.get_ident()

    inside = []
    with ThreadPoolExecutor(4) as pool:
        here = list(ordered_map(unsafe, range(8), 4, guarded(pool), thread_safe=False))
        there = list(ordered_map(unsafe, range(8), 4, Opaque(), thread_safe=False))
    assert here == [(1, item, threading.get_ident()) for item in range(8)]
    assert [result[:2] for result in there] == [(1, item) for item in range(8)]
