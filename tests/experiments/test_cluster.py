"""A real Dask scheduler with two worker processes gives a local run's numbers, even if a worker is killed."""

import json
import os
import signal
from concurrent.futures import Executor
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import qdp_gym as qdp
from experiments import reproduce
from tests.support import random_policy

distributed = pytest.importorskip("dask.distributed")

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


class Killing(Executor):
    """The first worker to take the second task is killed, when it has done the work and not yet delivered it."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.tasks = executor, marker, 0

    def submit(self, function, *arguments):
        def die_once(marker):  # nested, so that it is sent whole: workers cannot import this module
            result = function(*arguments)
            if not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        self.tasks += 1
        if self.tasks == 2:
            return self.executor.submit(die_once, self.marker)
        return self.executor.submit(function, *arguments)


def study(executor):
    with TemporaryDirectory() as units:
        return reproduce.measure("training", True, Path(units), executor) | {"cpu_seconds": None}


def comparison(executor):
    options = {"exhaustive": {"episodes": 500, "leaders": 2, "leader_episodes": 2000}}
    result = qdp.compare("paper/small", ["exhaustive", "qdp", "random"], options=options, executor=executor)
    assert [row.error for row in result.rows if row.error] == []
    return [(row.method, row.evaluation.to_dict(), row.difference, row.difference_error) for row in result.rows]


def large_evaluation(executor):
    problem = qdp.load_problem("paper/service-level")
    return qdp.evaluate(problem, random_policy(problem), episodes=2_500_000, seed=3, executor=executor).to_dict()


@cache
def locally(work):
    return work(None)


@pytest.mark.parametrize("work", [study, comparison, large_evaluation])
def test_the_same_numbers_when_a_worker_is_killed(client, tmp_path, work):
    client.wait_for_workers(2, timeout=60)
    assert work(Killing(client.get_executor(), tmp_path / "killed")) == locally(work)
    assert (tmp_path / "killed").exists()


@pytest.mark.parametrize("work", [comparison, large_evaluation])
def test_the_same_numbers(client, work):
    assert work(client.get_executor()) == locally(work)


def test_the_same_numbers_from_the_scheduler_option(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with distributed.get_task_stream(client) as stream:
        assert reproduce.main(["--quick", "--scheduler", client.scheduler.address, "training"]) == 0
    data = json.loads(Path("out/quick/figures/training.json").read_text())
    assert data | {"cpu_seconds": None} == locally(study)
    assert sum(task["key"].startswith("perform") for task in stream.data) == data["units"]
