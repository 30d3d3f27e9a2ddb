"""The commands `forecast` and `backtest`."""

from pathlib import Path

import numpy as np
import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture  # noqa: F401
from tests.fitting.forecasting.generated import day, exported, ward


@pytest.fixture(autouse=True)
def _log(command):
    exported(ward(np.full(50, 3)), day(49)).assign(site="North").to_csv("ward.csv", index=False)


def test_a_forecast_as_text_and_as_json(command):
    line = "forecast ward.csv --at 2024-02-10 --horizon 14d --servers 200 --where site=North"
    forecast = qdp.forecast("ward.csv", at="2024-02-10", horizon="14d", servers=200)
    assert command(line, "--json").json() == forecast.to_dict()
    status, text, _ = command(line)
    assert status == 0
    assert f"Present at the end of 2024-02-10: {forecast.present}, in 200 places." in text
    assert f"2024-02-24  {forecast.mean[-1]:.1f}" in text


def test_a_backtest_as_json(command):
    printed = command("backtest ward.csv --horizon 3d --every 7d --json").json()
    assert (len(printed["origins"]), len(printed["error_today"])) == (6, 4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast ward.csv --at 2025-01-01", "is outside the log"),
        ("forecast ward.csv --out now.toml", "no problem to solve"),
        ("backtest ward.csv --horizon 4w", "too short to backtest"),
    ],
)
def test_mistakes(command, line, message):
    status, _, error = command(line)
    assert status == 2
    assert message in error


@pytest.mark.slow
def test_the_action_to_take_now(command):
    line = "forecast ward.csv --horizon 5d --servers 90 --elective 2 --quotas 0,3 --out now.toml --report now.html"
    assert "The quota to use now is 3." in command(line).out
    assert qdp.load_problem("now.toml").start.present == qdp.forecast("ward.csv").present
    assert "Quota now" in Path("now.html").read_text()


@pytest.mark.slow
def test_the_forecast_is_shown_even_if_no_policy_meets_the_constraints(command):
    status, text, _ = command("forecast ward.csv --horizon 5d --servers 90 --elective 2 --service-level 1:0.01")
    assert status == 3
    assert "There is no action to take now" in text


@pytest.mark.slow
def test_a_backtest_has_a_page(command):
    status, text, _ = command("backtest ward.csv --horizon 3d --every 7d --report page.html")
    assert status == 0
    assert text.startswith("6 forecasts of up to 3d ahead")
    assert Path("page.html").read_text().count("<figure>") == 2
