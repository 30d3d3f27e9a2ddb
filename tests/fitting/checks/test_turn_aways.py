"""The warning that a station in discrete time turns away fewer than the site would."""

import numpy as np
import pytest
from scipy.stats import poisson

import qdp_gym as qdp
from qdp_gym.fitting.checks.turn_aways import continuous_loss, discrete_loss
from tests.fitting.made_up import LOGS, simulated, warned

LOG = simulated(np.full(24 * 14, 12))


def test_the_continuous_loss_is_erlang_b_and_that_of_one_server_with_a_buffer():
    assert continuous_loss(7, 10, 0) == pytest.approx(0.07874088)
    assert continuous_loss(0.5, 1, 2) == pytest.approx(0.5**3 / (1 + 0.5 + 0.5**2 + 0.5**3))


def test_the_discrete_loss_is_that_of_a_network_with_geometric_stays():
    customers = {"name": "all", "station": "site", "arrivals": 1, "service": {"geometric": {"mean": 4}}}
    stations = [{"name": "site", "servers": 5, "buffer": 1}]
    problem = qdp.NetworkProblem(horizon=1, cycles=3, stations=stations, classes=[customers])
    exact = qdp.evaluate(problem, {}, by="exact").metrics["blocked_share"]
    assert discrete_loss(4, 1 / 4, 5, 1) == pytest.approx(exact, rel=1e-3)


def test_where_everyone_leaves_each_period_the_discrete_loss_is_the_excess_of_one_batch():
    batches = np.arange(1000)
    excess = np.maximum(batches - 410, 0) @ poisson.pmf(batches, 400)
    assert discrete_loss(400, 1, 410, 0) == pytest.approx(excess / 400)


@pytest.mark.parametrize("model", ["pricing", "admission"])
def test_seventeen_erlangs_get_the_warning_and_the_remedy(model):
    fitted = qdp.fit(LOGS / "flat_17_erlangs.csv", model=model)
    assert warned(fitted, "says 0.6% at the busiest time, expect about 1.0%")
    assert warned(fitted, "--model capacity")


@pytest.mark.parametrize(
    ("keywords", "is_warned"),
    [
        ({"period": "20min"}, True),
        ({"period": "5min"}, False),
        ({"period": "5min", "targets": [{"blocked": 0.01}]}, True),
        ({"period": "1min", "targets": [{"blocked": 0.01}]}, False),
        ({"period": "20min", "buffer": 100}, False),
        ({"period": "20min", "model": "capacity"}, False),
    ],
)
def test_the_warning_needs_coarse_periods_and_comes_sooner_with_a_target_on_losses(keywords, is_warned):
    assert warned(qdp.fit(LOG, **keywords), "understate how many are turned away") == is_warned


def test_stays_that_depend_on_the_hour_get_a_warning():
    assert warned(qdp.fit(LOGS / "morning_stays.csv.gz", period="30min"), "by the time of arrival")
