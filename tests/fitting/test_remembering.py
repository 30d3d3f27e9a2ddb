"""A fitted problem remembers where its log is, and how it was read."""

import pickle
import shutil
from datetime import date

import numpy as np
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import in_whole_seconds, simulated

LOG = in_whole_seconds(simulated(np.full(24 * 8, 2.0))).assign(site="North")


@pytest.fixture
def path(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_the_file_keeps_the_log_and_its_options(path, tmp_path):
    fit = qdp.fit(path, start=("start",), where="site=North", to_date=date(2024, 1, 7), servers=3)
    fit.save(tmp_path / "problem.toml")
    source = qdp.load_problem(tmp_path / "problem.toml").notes.log
    assert (source, source.path) == (fit.problem.notes.log, str(path.resolve()))
    assert source.options == {"start": "start", "where": {"site =": ["North"]}, "to_date": "2024-01-07"}
    assert qdp.fit(path, servers=3, **source.options).problem == fit.problem


def test_a_log_that_moves_with_its_problem_is_found(path, tmp_path):
    qdp.fit(path).save(tmp_path / "problem.toml")
    (moved := tmp_path / "moved").mkdir()
    for name in ("problem.toml", "log.csv"):
        shutil.move(tmp_path / name, moved)
    assert qdp.load_problem(moved / "problem.toml").notes.log.path == str(moved.resolve() / "log.csv")


def test_where_the_log_was_does_not_change_the_problem(path):
    from_file, from_frame = qdp.fit(path).problem, qdp.fit(LOG).problem
    assert (from_file, hash(from_file)) == (from_frame, hash(from_frame))
    assert pickle.loads(pickle.dumps(from_frame)).notes.log._table is None


@pytest.mark.parametrize("hold_out", [0.25, "25%", "2d"])
def test_held_out_days_are_not_fitted(hold_out):
    fit = qdp.fit(LOG, hold_out=hold_out)
    assert (fit.problem, fit.problem.notes.log.held_out_from) == (
        qdp.fit(LOG, to_date="2024-01-06").problem,
        "2024-01-07",
    )


@pytest.mark.parametrize(
    ("hold_out", "message"),
    [("2w", "covers 8 days"), ("1h", "at least one day"), (25, "a share such as"), ("x", "length")],
)
def test_a_hold_out_that_cannot_be_made(hold_out, message):
    with pytest.raises(qdp.ProblemError, match=f"--hold-out: .*{message}"):
        qdp.fit(LOG, hold_out=hold_out)
