"""Values and files that could be taken for something else are read correctly, or refused."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import LOGS, MONDAY, mean_seconds, warned

MOVES = pd.read_csv(LOGS / "moves_with_exit_row.csv", dtype=str)
STARTS = MONDAY + pd.to_timedelta(np.arange(12) * 7, "h")


@pytest.mark.parametrize("columns", [list(MOVES), ["Admission ID", "In time", "Out time"]])
def test_a_last_row_with_no_end_is_the_discharge(columns):
    fit = qdp.fit(MOVES[columns].sample(frac=1, random_state=0), case="Admission ID")
    assert (fit.used, fit.censored, mean_seconds(fit) / 86_400) == (14, 0, pytest.approx(4.932, abs=5e-4))


def test_a_patient_who_has_moved_but_not_left_is_still_there():
    log = MOVES[:-1].copy()
    log.loc[log.index[-1], "Out time"] = None
    fit = qdp.fit(log, case="Admission ID")
    assert (fit.used, "In 13 cases" in str(fit), fit.censored > 0) == (14, True, True)


@pytest.mark.parametrize("name", ["NA", "None", "null", "0"])
def test_a_case_may_look_like_a_missing_value(name):
    fit = qdp.fit(MOVES.replace({"Admission ID": {"704": name}}), case="Admission ID")
    assert (fit.used, mean_seconds(fit) / 86_400) == (14, pytest.approx(4.932, abs=5e-4))
    assert name == "0" or warned(fit, "looks like a missing value")


def test_a_server_may_look_like_a_missing_value():
    start = MONDAY + pd.to_timedelta(np.arange(90) * 10, "min")
    log = pd.DataFrame({"start": start, "end": start + pd.Timedelta("15min"), "Agent": ["JB", "NA", "KL"] * 30})
    fit = qdp.fit(log)
    assert (fit.problem.servers, warned(fit, "counts as a server")) == (3, True)


@pytest.mark.parametrize("text", ["P1M", "P1Y", "P1MT2H", "P0Y2M3D"])
def test_months_are_not_minutes(text):
    log = pd.DataFrame({"start": STARTS, "duration": ["PT5M"] * 11 + [text]})
    with pytest.raises(qdp.ProblemError, match=f"'{text}' .line 13.* months or years"):
        qdp.fit(log)
    for options in ({"duration": text}, {"period": text}, {"max_duration": text}, {"where": f"duration<{text}"}):
        with pytest.raises(qdp.ProblemError, match=text):
            qdp.fit(log[:-1], **options)


@pytest.mark.parametrize(("text", "seconds"), [("PT1M", 60), ("P0Y0M1DT2H", 93_600), ("P0MT3M", 180), ("P1W", 604_800)])
def test_iso_durations(text, seconds):
    assert mean_seconds(qdp.fit(pd.DataFrame({"start": STARTS, "duration": text}))) == pytest.approx(seconds)


def test_offsets_that_look_like_dates():
    options = {"start": "timestamp", "duration": "5s"}
    with pytest.raises(qdp.ProblemError, match="--time-unit s, ms"):
        qdp.fit(LOGS / "offsets_ms.jsonl", **options)
    with pytest.raises(qdp.ProblemError, match="--time-unit"):
        qdp.fit(pd.DataFrame({"timestamp": np.arange(100_100, 990_000, 1013)}), **options)
    fit = qdp.fit(LOGS / "offsets_ms.jsonl", time_unit="ms", **options)
    assert (fit.used, fit.days * 86_400) == (50, pytest.approx(149.1, abs=1))


@pytest.mark.parametrize("model", ["pricing", "staffing"])
@pytest.mark.parametrize("hour", ["00", "14", "23"])
def test_defaults_suit_a_log_of_six_seconds(model, hour):
    log = pd.read_csv(LOGS / "short_trace.csv").replace(" 14:", f" {hour}:", regex=True)
    fit = qdp.fit(log, duration="5s", model=model)
    assert (fit.used, fit.days * 86_400, fit.problem.horizon) == (55, pytest.approx(6), 28)


@pytest.mark.parametrize(
    "text",
    [
        (LOGS / "jobs.swf").read_text(),
        "# start of the trace\n1 0 220\n2 701 764\n",
        "2024-01-01 10:00,2024-01-01 11:00\n2024-01-01 12:00,2024-01-01 13:00\n",
    ],
    ids=["swf", "comment", "data"],
)
def test_a_file_without_a_header(tmp_path, text):
    (path := tmp_path / "log.txt").write_text(text)
    with pytest.raises(qdp.ProblemError, match="no header that can be used"):
        qdp.fit(path)
