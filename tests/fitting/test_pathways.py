"""A pathway from a log of transfers, as people save them."""

import runpy

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import MEAN_DAYS, MONDAY, ROUTING, transfers, warned
from tests.support import ROOT

DAYS = 100
NOW = MONDAY + pd.Timedelta(days=DAYS)
HOUR = pd.Timedelta(hours=1)
WHOLE = transfers(DAYS)
LOG = WHOLE[WHOLE.start < NOW].assign(end=lambda rows: rows.end.where(rows.end < NOW))
IS_LAST = ~LOG.case.duplicated(keep="last")


@pytest.fixture(autouse=True)
def _without_the_check_by_simulation(monkeypatch, request):
    """It takes most of a fit's time, and has tests of its own."""
    if "check" not in request.node.name:
        monkeypatch.setattr("qdp_gym.fitting.checks.network._EVENTS_SIMULATED", 0)


def fit(log, **keywords):
    return qdp.fit(log, model="capacity", station="unit", case="case", **keywords)


def loads(fitted):
    """The mean number present at each station with ample servers, from the traffic equations."""
    problem = fitted.problem
    routing = np.array([[each.next.get(to.name, 0) for to in problem.classes] for each in problem.classes])
    flows = np.linalg.solve(np.eye(len(routing)) - routing.T, [np.mean(each.arrivals) for each in problem.classes])
    by_class = pd.Series(flows * [services.means.mean() for services in problem._services])
    return by_class.groupby([each.station for each in problem.classes]).sum().to_dict()


def logged_loads(log):
    return ((log.end - log.start).groupby(log.unit).sum() / pd.Timedelta(days=DAYS)).to_dict()


def test_routing_and_stays_are_those_that_made_the_log():
    fitted = fit(LOG)
    assert [each.name for each in fitted.problem.stations] == list(ROUTING)
    for each, services in zip(fitted.problem.classes, fitted.problem._services, strict=True):
        error = 4 / np.sqrt((LOG.unit == each.name).sum())
        assert each.next == pytest.approx(ROUTING[each.name], abs=0.5 * error)
        assert services.means == pytest.approx(24 * MEAN_DAYS[each.name], rel=error / np.sqrt(2))
    assert [24 * DAYS * np.mean(each.arrivals) for each in fitted.problem.classes] == pytest.approx(
        [LOG.case.nunique(), 0, 0], rel=0.01
    )
    assert (fitted.censored, fitted.dropped, fitted.warnings) == (LOG.end.isna().sum(), {}, ())
    assert "include any time for which a customer was held" in str(fitted)


def with_departures(log, **cells):
    return pd.concat([log, log[IS_LAST].dropna().assign(start=lambda rows: rows.end, **cells)])


def halved(log):
    middle = (log.start + (log.end.fillna(NOW) - log.start) / 2).dt.round("s")
    return pd.concat([log.assign(end=middle), log.assign(start=middle)])


SAME_LOG = {
    "shuffled": lambda log: log.sample(frac=1, random_state=0),
    "by unit, newest first": lambda log: log.sort_values(["unit", "start"], ascending=False),
    "rows twice": lambda log: pd.concat([log, log[::7]]),
    "moves between the beds of a unit": halved,
    "patients who come again": lambda log: log.assign(case=1000 + log.case % 300),
    "ends left out before transfers": lambda log: log.assign(end=log.end.where(IS_LAST)),
    "a placeholder for open ends": lambda log: log.fillna(pd.Timestamp("2099-12-31")),
    "rows for departures": lambda log: with_departures(log, unit="Home", end=pd.NaT),
    "events": lambda log: with_departures(log, unit="Discharged").drop(columns="end"),
    "events on the way": lambda log: pd.concat([log, log.assign(unit="Request", end=log.start)]),
    "untidy names": lambda log: log.assign(unit=log.unit.where(log.index % 5 > 0, " " + log.unit.str.lower())),
}


@pytest.mark.parametrize("rewritten", SAME_LOG.values(), ids=SAME_LOG)
def test_the_same_stays_give_the_same_classes(rewritten):
    fitted = fit(rewritten(LOG))
    assert fitted.problem.classes == fit(LOG).problem.classes
    assert [warning for warning in fitted.warnings if "were taken as open" not in warning] == []


def test_each_type_keeps_its_own_pathway_and_is_read_from_its_first_row():
    log = WHOLE[(WHOLE.kind == "urgent") | (WHOLE.unit != "Rehab")]
    fitted = fit(log.assign(kind=log.kind.where(~log.case.duplicated())), customer_class="kind")
    assert {each.name: set(each.next) for each in fitted.problem.classes} == {
        "urgent at ICU": {"urgent at Ward"},
        "planned at ICU": {"planned at Ward"},
        "urgent at Ward": {"urgent at ICU", "urgent at Rehab"},
        "planned at Ward": {"planned at ICU"},
        "urgent at Rehab": set(),
    }
    assert loads(fitted) == pytest.approx(logged_loads(log), rel=0.01)


def with_operations(log):
    long = log[(log.unit == "Ward") & (log.end - log.start > 24 * HOUR)]
    return pd.concat([log, long.assign(unit="Theatre", start=long.start + HOUR, end=long.start + 4 * HOUR)])


def with_later_starts(log, hours):
    delay = hours * HOUR * log.groupby("case").cumcount()
    return log.assign(start=log.start + delay, end=log.end + delay)


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (with_operations(WHOLE), "Rows overlap an earlier row of their case"),
        (WHOLE.assign(end=WHOLE.end + 6 * HOUR), "Rows overlap an earlier row of their case"),
        (with_later_starts(WHOLE, 10), "Cases spend 10 hours on average between one row and the next"),
    ],
    ids=["nested", "overlaps", "gaps"],
)
def test_overlaps_and_gaps_keep_each_stations_load_with_a_warning(log, warning):
    fitted = fit(log)
    assert fitted.arrivals == log.case.nunique()
    assert loads(fitted) == pytest.approx(logged_loads(log), rel=0.01)
    assert warned(fitted, warning)


def test_a_lost_end_does_not_last_until_the_patient_comes_again():
    lost = ~WHOLE.case.duplicated(keep="last") & (WHOLE.case % 5 == 0) & (WHOLE.case < 1100)
    fitted = fit(WHOLE.assign(case=1000 + (WHOLE.case - 1000) % 380, end=WHOLE.end.where(~lost)))
    assert fitted.dropped == {"no end": lost.sum()}
    assert loads(fitted) == pytest.approx(logged_loads(WHOLE[~lost]), rel=0.01)


def test_open_stays_do_not_bias_the_routing_towards_where_short_stays_go():
    rng = np.random.default_rng(0)
    start = MONDAY + pd.to_timedelta(rng.uniform(0, 30, 4000), "D")
    is_long = np.arange(4000) % 2 == 0
    end = start + pd.to_timedelta(np.where(is_long, 15, 1) * rng.uniform(0.9, 1.1, 4000), "D")
    first = pd.DataFrame({"case": np.arange(1, 4001), "unit": "ICU", "start": start, "end": end})
    log = pd.concat([first, first[is_long].assign(unit="Ward", start=end[is_long], end=end[is_long] + HOUR)])
    now = start.max()
    log = log[log.start < now].assign(end=lambda rows: rows.end.where(rows.end < now))
    assert fit(log).problem.classes[0].next["Ward"] == pytest.approx(0.5, abs=0.02)  # a third of the finished ones


def test_a_loop_that_nobody_has_left_yet_can_be_left():
    times = [NOW - hours * HOUR for hours in (9, 6, 1)]
    loop = pd.DataFrame({"case": 1, "unit": ["A", "B", "A"], "start": times, "end": [*times[1:], pd.NaT]})
    routing = {each.name: each.next for each in fit(pd.concat([LOG, loop])).problem.classes}
    assert (routing["A"], routing["B"]) == ({"B": 0.5}, {"A": 1})


def test_odd_names_reach_the_file_as_they_are(tmp_path):
    names = {"ICU": 'St. Mary\'s "3.B" <b>', "Ward": "=1+1, é", "Rehab": "NA"}
    LOG.assign(unit=LOG.unit.map(names)).to_csv(tmp_path / "log.csv", index=False)
    fit(tmp_path / "log.csv", servers={"na": 7}).save(tmp_path / "problem.toml")
    problem = qdp.load_problem(tmp_path / "problem.toml")
    assert ([each.name for each in problem.stations], problem.stations[2].servers) == (list(names.values()), 7)


def test_a_misspelt_station_gets_a_warning():
    assert warned(fit(LOG.assign(unit=LOG.unit.where(LOG.index != 9, "Wrad"))), "under 5 stays: 'Wrad'")


def test_long_names_that_begin_alike_stay_apart():
    assert len(fit(LOG.assign(unit="x" * 100 + LOG.unit)).problem.stations) == 3


def test_a_column_of_formulas_is_refused():
    with pytest.raises(qdp.ProblemError, match="formula with no stored value"):
        fit(LOG.assign(unit=[f"=TRIM(F{row})" for row in LOG.index]))


def test_without_cases_every_row_is_an_arrival():
    fitted = qdp.fit(WHOLE[WHOLE.start < NOW].drop(columns="case"), model="capacity", station="unit")
    assert not any(each.next for each in fitted.problem.classes)
    assert loads(fitted) == pytest.approx(logged_loads(WHOLE[WHOLE.start < NOW]), rel=0.01)
    assert "add --case" in str(fitted)


def test_a_column_that_does_not_repeat_gets_a_warning():
    assert warned(fit(LOG.assign(case=LOG.index + 1)), "no transfers")


def test_moves_with_neither_ends_nor_departures_are_refused():
    with pytest.raises(qdp.ProblemError, match="no last row for their departure"):
        fit(LOG.drop(columns="end"))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"from_date": "2024-02-01"}])
def test_the_check_finds_the_occupancy_of_the_log(keywords):
    fitted = fit(transfers(400), **keywords)
    for figures in fitted.checks.values():
        assert figures["model"] == pytest.approx(figures["log"], rel=0.15)
    assert (len(fitted.checks), fitted.warnings) == (2, ())
    held_out = fitted._held_out()
    counts = np.arange(held_out.log_pmf.shape[1])
    assert (held_out.model_pmf @ counts).mean() == pytest.approx((held_out.log_pmf @ counts).mean(), rel=0.2)


@pytest.mark.slow
def test_each_station_turns_away_as_many_as_in_a_replay_of_a_long_log():
    log = transfers(4000)
    replayed = qdp.replay(fit(log, servers={"ICU": 15, "Ward": 22, "Rehab": 10}).problem, log, episodes=2000)
    for name, part in replayed.by_station.items():
        low, high = part.intervals["blocked_share"]
        assert high < 2 * low
        assert low < replayed.prediction.by_station[name].metrics["blocked_share"] < high


def test_the_tutorial_log_gives_the_figures_of_its_script():
    examples = ROOT / "docs" / "examples"
    script = runpy.run_path(examples / "simulate_transfers.py")
    log = examples / "simulated_transfers.csv"
    fitted = qdp.fit(log, model="capacity", customer_class="Type", station="Unit", case="Admission")
    classes = {each.name: each for each in fitted.problem.classes}
    share = script["UNPLANNED"]["ICU"][1]["Ward"]
    assert classes["Emergency at ICU"].next == {"Emergency at Ward": pytest.approx(share, abs=4 * 0.36 / np.sqrt(360))}
    assert (fitted.days, fitted.warnings) == (script["DAYS"], ())
