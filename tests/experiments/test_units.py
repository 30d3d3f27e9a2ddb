from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import qdp_gym as qdp
from experiments import units
from experiments.units import Lab

CALLS = []


def seats(problem, *, extra=0):
    CALLS.append(extra)
    if extra < 0:
        raise ValueError("negative")
    return (problem.capacity + extra,)


@pytest.fixture
def problem():
    CALLS.clear()
    return qdp.load_problem("paper/small")


@pytest.mark.parametrize("threads", [0, 2])
def test_only_missing_units_run_and_results_keep_their_order(tmp_path, problem, threads):
    executor = ThreadPoolExecutor(threads) if threads else None
    Lab(tmp_path, executor).run(seats, problem, extra=2)
    lab = Lab(tmp_path, executor)
    assert lab.run_all(partial(seats, problem, extra=extra) for extra in (3, 2, 1, 3)) == [[9], [8], [7], [9]]
    assert sorted(CALLS) == [1, 2, 3]
    assert lab.provenance()["units"] == 3


def test_a_unit_is_keyed_by_its_problem_and_the_version(tmp_path, problem, monkeypatch):
    assert Lab(tmp_path).run(seats, problem) == Lab(tmp_path).run(seats, qdp.load_problem("paper/small")) == [6]
    assert len(CALLS) == 1
    assert Lab(tmp_path).run(seats, problem.replace(buffer=4)) == [7]
    monkeypatch.setattr(units, "version", lambda name: "another")
    Lab(tmp_path).run(seats, problem)
    assert len(CALLS) == 3


def test_a_damaged_record_is_made_again(tmp_path, problem):
    Lab(tmp_path).run(seats, problem)
    (record,) = tmp_path.rglob("*.json")
    record.write_text(record.read_text()[:20])
    assert Lab(tmp_path).run(seats, problem) == [6]
    assert len(CALLS) == 2


def test_a_failure_keeps_the_units_before_it(tmp_path, problem):
    with pytest.raises(ValueError, match="negative"):
        Lab(tmp_path).run_all(partial(seats, problem, extra=extra) for extra in (1, -1))
    assert Lab(tmp_path).run(seats, problem, extra=1) == [7]
    assert CALLS == [1, -1]
