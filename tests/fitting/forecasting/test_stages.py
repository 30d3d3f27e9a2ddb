"""Each stage of a forecast against a closed form or a slow, obvious computation."""

import numpy as np
import pytest
from scipy import stats

from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.forecasting.capacity import simulated_count_pmf
from qdp_gym.fitting.forecasting.history import ArrivalHistory, StepGrid
from qdp_gym.fitting.forecasting.life_table import life_table
from qdp_gym.fitting.forecasting.occupancy import OccupancyModel
from qdp_gym.fitting.forecasting.seasons import seasonal_factors
from qdp_gym.fitting.stays import Stays
from qdp_gym.fitting.units import DAY, MONDAY, WEEK
from tests.fitting.forecasting.generated import WEEKDAYS

SUNDAY = StepGrid(MONDAY + 40 * WEEK - DAY, DAY, whole_days=True)


def small_model(cv):
    rng = np.random.default_rng(0)
    staying = np.cumprod(np.c_[np.ones(3), rng.uniform(0.6, 1, (3, 6))], axis=1)
    survival = np.cumprod(rng.uniform(0.5, 1, (2, 4)), axis=1)
    return OccupancyModel(
        np.array([4, 1, 7]), staying, rng.uniform(1, 4, 6), np.full(6, cv), np.arange(6) % 2, survival
    )


@pytest.mark.parametrize("cv", [0, 0.4])
def test_the_count_is_a_sum_of_binomials_and_a_negative_binomial(cv):
    model = small_model(cv)
    pmf = model.count_pmf(np.arange(7))
    counts = np.arange(pmf.shape[1])
    for k in range(7):
        mean = sum(model.rates[j] * model.survival[j % 2, k - 1 - j] for j in range(max(k - 4, 0), k))
        expected = (stats.nbinom(cv**-2, 1 / (1 + mean * cv**2)) if cv else stats.poisson(mean)).pmf(counts)
        for size, chance in zip(model.cohorts, model.staying[:, k], strict=True):
            expected = np.convolve(expected, stats.binom.pmf(counts, size, chance))[: len(counts)]
        np.testing.assert_allclose(pmf[k], expected, atol=1e-6)
        assert pmf[k, int(model.upper_bound(1e-3)[k]) + 1 :].sum() <= 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("whole_days", [False, True])
def test_with_ample_servers_the_simulation_gives_the_same_distribution(whole_days):
    model = small_model(0.4)
    exact = model.count_pmf(np.arange(0, 7, 2))
    simulated = simulated_count_pmf(model, 2, 500, 0, whole_days, 1e7)[:, : exact.shape[1]]
    assert np.abs((simulated - exact).cumsum(axis=1)).max() < 1.95 / 10_000**0.5  # Kolmogorov's test, at 0.1%


@pytest.mark.slow
@pytest.mark.parametrize("buffer", [0, 3])
def test_the_simulation_reaches_the_steady_state_of_a_finite_queue(buffer):
    """M/M/5 with a load of 6, in steps of a tenth of a stay."""
    steps, hazard = 150, 0.1
    survival = np.exp(-hazard * np.arange(steps))[None] * (1 - np.exp(-hazard)) / hazard
    nobody = np.zeros(0, dtype=np.int64)
    rates, slots = np.full(steps, 6 * hazard), np.zeros(steps, dtype=np.int64)
    model = OccupancyModel(nobody, np.zeros((0, steps + 1)), rates, np.zeros(steps), slots, survival)
    weights = np.cumprod([1, *(6 / min(count, 5) for count in range(1, 6 + buffer))])
    pmf = simulated_count_pmf(model, steps, 5, buffer, False, 1e7)[-1]
    np.testing.assert_allclose(pmf, weights / weights.sum(), atol=4 * 0.005)


def stays_of(length_of_weekday, seed=0):
    rng = np.random.default_rng(seed)
    days = rng.integers(0, 280, 4000)
    length, age = length_of_weekday(rng, days % 7), 279 - days
    return Stays(MONDAY + DAY * days.astype(float), DAY * np.minimum(length, age).astype(float), length > age)


def test_without_a_pattern_the_life_table_is_the_kaplan_meier_estimate():
    stays = stays_of(lambda rng, weekday: rng.poisson(6, len(weekday)))
    survival = life_table(stays, SUNDAY, WEEK).survival(11)
    np.testing.assert_allclose(survival, np.tile(kaplan_meier(stays).survival(DAY * np.arange(11)), (7, 1)))


def test_stays_depend_on_the_day_of_arrival_where_the_log_shows_it():
    stays = stays_of(lambda rng, weekday: rng.poisson(np.where(weekday == 4, 9, 4)))
    means = life_table(stays, SUNDAY, WEEK).survival(40).sum(axis=1)
    np.testing.assert_allclose(means, [4, 4, 4, 4, 9, 4, 4], atol=4 * 3 / 570**0.5)
    assert np.ptp(life_table(stays, SUNDAY, 0).hazard, axis=0).max() == 0


def test_a_stay_older_than_any_before_it_leaves_at_the_rate_of_the_tail():
    table = life_table(stays_of(lambda rng, weekday: rng.geometric(0.2, len(weekday))), SUNDAY, 0)
    (staying,) = table.staying(np.array([0]), np.array([5000]), np.arange(4))
    np.testing.assert_allclose(staying, (1 - table.hazard[0, -1]) ** np.arange(4))
    assert 0.1 < table.hazard[0, -1] < 0.4


@pytest.mark.parametrize("pattern", [np.ones(7), WEEKDAYS])
def test_the_weekly_pattern_is_found_beside_a_trend_and_noisy_days(pattern):
    rng = np.random.default_rng(1)
    rates = 50 * np.exp(np.arange(280) / 100) * np.resize(pattern, 280) * rng.gamma(25, 1 / 25, 280)
    history = ArrivalHistory(SUNDAY, rng.poisson(rates).astype(float), np.ones(280))
    np.testing.assert_allclose(seasonal_factors(history, WEEK), pattern, rtol=3 * 0.22 / 40**0.5)
    np.testing.assert_array_equal(seasonal_factors(history, DAY), 1)
