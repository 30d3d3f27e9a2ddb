"""Which days are replayed, what the intervals cover, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from qdp_gym.fitting.replaying.resampling import resampled_ratios
from tests.fitting.made_up import LOGS, MONDAY, PROFILE, call_log, in_whole_seconds, simulated
from tests.support import shared_file

LOG = in_whole_seconds(simulated(np.tile(PROFILE, 8)))
CALLS = call_log([50] * 6, 4, 3, patience=300)
TARGET = {"blocked": 0.01, "over": "horizon"}


def replay(problem, *arguments, **keywords):
    return qdp.replay(problem, *arguments, episodes=10, **keywords)


@pytest.fixture(scope="module")
def station():
    return qdp.fit(LOG, servers=10, period="30min", targets=[TARGET]).problem


@pytest.fixture(scope="module")
def desk():
    return qdp.fit(CALLS, model="staffing").problem


def test_the_flags_of_the_fit_are_not_needed_again(station, tmp_path):
    odd = pd.DataFrame({"A": LOG.start, "B": (LOG.end - LOG.start).dt.total_seconds(), "site": "North"})
    pd.concat([odd, odd.assign(site="South")]).to_csv(tmp_path / "log.csv", index=False)
    reading = {"start": "A", "duration": "B", "duration_unit": "s", "where": "site=North"}
    qdp.fit(tmp_path / "log.csv", servers=10, period="30min", **reading).save(tmp_path / "p.toml")
    expected = replay(station).metrics
    assert replay(tmp_path / "p.toml", tmp_path / "log.csv").metrics == replay(tmp_path / "p.toml").metrics == expected
    assert replay(station.replace(notes={}), tmp_path / "log.csv", **reading).metrics == expected


def test_the_days_that_are_replayed(station):
    fitted = qdp.fit(LOG, servers=10, period="30min", to_date="2024-01-05").problem
    held = qdp.fit(LOG, servers=10, period="30min", hold_out="3d").problem
    assert (replay(fitted, LOG).dates, replay(fitted, LOG).days) == (("2024-01-01", "2024-01-05"), 5)
    assert replay(fitted, LOG[LOG.start > "2024-01-07"]).dates == ("2024-01-07", "2024-01-08")
    later, unseen = replay(fitted, LOG, from_date="2024-01-06"), replay(held)
    assert (later.dates, later.is_held_out, unseen.is_held_out) == (("2024-01-06", "2024-01-08"), False, True)
    assert (later.metrics, "3 held-out days" in unseen.findings[0]) == (unseen.metrics, True)


def test_earlier_stays_take_room_and_open_ones_keep_it():
    starts = MONDAY + pd.to_timedelta(np.arange(0, 96, 2), "h")
    log = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta("1h")})
    log.loc[11, "end"] += pd.Timedelta("4h")  # from 22:00 on the first day until 03:00
    log.loc[45, "end"] = pd.NaT
    result = replay(qdp.fit(log, servers=1, period="1h").problem, from_date="2024-01-02")
    assert np.flatnonzero(result.visits.outcome == "blocked").tolist() == [0, 1, 34, 35]


def test_another_number_of_servers(station, desk):
    assert replay(station, servers=12).metrics == replay(station.replace(servers=12)).metrics
    assert replay(desk, servers=5).metrics == replay(desk, None, 5).metrics


def test_the_result_stands_beside_the_prediction_and_says_what_it_assumed(station, desk):
    result = qdp.replay(station, episodes=50)
    assert result.prediction.metrics == qdp.evaluate(station, 1, episodes=50).metrics
    low, high = result.intervals["blocked_share"]
    assert 0.01 < low < result.metrics["blocked_share"] < high
    assert (result.verdict, result.is_broken, "turned away" in result.assumptions[0]) == ("violated", True, True)
    assert (replay(station, servers=30).is_broken, result.period_intervals["blocked_share"].shape) == (False, (48, 2))
    assert json.loads(json.dumps(result.to_dict()))["metrics"] == result.metrics
    assert any("who hung up" in each and "drawn" in each for each in replay(desk).assumptions)


def test_one_day_gives_no_interval(station):
    assert replay(station, to_date="2024-01-01").intervals["blocked_share"] == (0, 1)


@pytest.mark.parametrize(("days", "least"), [(10, 0.84), (60, 0.87)])
def test_intervals_cover_a_share_that_varies_from_day_to_day(days, least):
    rng = np.random.default_rng(0)
    arrivals = rng.poisson(200, (days, 1000))
    lost = rng.binomial(arrivals, rng.beta(1, 49, arrivals.shape))
    _, lower, upper, *_ = resampled_ratios(lost.astype(float), arrivals.astype(float), 0.05, is_share=True)
    assert least < ((lower <= 0.02) & (upper >= 0.02)).mean() < 0.95


@pytest.mark.parametrize("policy", [1.5, "00:00=1,12:00=0.8"])
def test_a_price_that_was_not_charged_is_declined(station, policy):
    assert replay(station, LOG, 1).metrics == replay(station).metrics
    with pytest.raises(qdp.ProblemError, match=r"was not charged.*only 1,"):
        replay(station, LOG, policy)


@pytest.mark.parametrize(
    ("log", "keywords", "message"),
    [
        (CALLS, {}, "does not match the problem: it has a mean duration of 3.* minutes"),
        (LOG.iloc[::20], {}, "does not match the problem: it has .* arrivals a day"),
        (LOG.drop(columns="end"), {}, "when each stay ends"),
        (LOG, {"from_date": "2025-01-01"}, "the log runs from 2024-01-01 to 2024-01-08"),
        (LOG, {"period": "1h"}, "unknown keyword 'period'"),
        (LOG, {"servers": 2.5}, "whole number"),
        (LOG, {"servers": {"icu": 2}}, "takes one number"),
        (LOG, {"confidence": 95}, "confidence"),
    ],
)
def test_bad_input(station, log, keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        replay(station, log, **keywords)


def test_logs_of_other_hours_or_classes_do_not_match(desk):
    with pytest.raises(qdp.ProblemError, match=r"does not match .* outside the problem's hours"):
        replay(desk, CALLS.assign(start=CALLS.start + pd.Timedelta("9h")), 4)
    typed = LOG.assign(kind=np.resize(["a", "b"], len(LOG)))
    network = qdp.fit(typed, model="capacity", customer_class="kind").problem
    with pytest.raises(qdp.ProblemError, match=r"does not match .* customers of 'c'"):
        replay(network, typed.replace("b", "c"))
    with pytest.raises(qdp.ProblemError, match=r"does not match .* --class"):
        replay(network.replace(notes={}), typed)


def test_what_cannot_be_replayed(station, desk):
    for arguments, message in [
        ((station.replace(clock=None), LOG), "clock"),
        (("balking", LOG), "only through a problem of"),
        (("ev-hub",), "not fitted from a log"),
        ((station, LOG, lambda observations: np.full(len(observations), 5)), "the period and the count"),
        ((desk, CALLS.drop(columns="agent")), "give a plan"),
    ]:
        with pytest.raises(qdp.ProblemError, match=message):
            replay(*arguments)


def test_a_busier_log_gets_a_warning(station):
    busier = in_whole_seconds(simulated(np.tile(1.5 * PROFILE, 8), seed=1))
    assert (replay(station).warnings, "arrivals a day" in replay(station, busier).warnings[0]) == ((), True)


def test_a_model_that_understates_the_losses_is_said_to():
    log = LOGS / "morning_stays.csv.gz"
    result = qdp.replay(qdp.fit(log, period="30min").problem, log, servers=39, episodes=100)
    assert result.metrics["blocked_share"] == pytest.approx(0.052, abs=0.0005)
    assert result.findings[0].endswith("The model understates that by more than chance.")


@pytest.mark.slow
@pytest.mark.parametrize(("dates", "needed"), [({"to_date": "2024-06-30"}, 104), ({"from_date": "2024-07-01"}, 101)])
def test_the_beds_that_the_short_stay_log_needs(dates, needed):
    log = shared_file("data/hillmaker_short_stay_2024.csv.gz")
    problem = qdp.fit(log, model="capacity", cycle="week", **dates).problem
    shares = [replay(problem, log, servers=servers).metrics["blocked_share"] for servers in (needed, needed - 1)]
    assert shares[0] <= 0.01 < shares[1]
