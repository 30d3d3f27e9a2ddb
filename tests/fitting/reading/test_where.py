import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import PROFILE, in_whole_seconds, simulated, warned

LOG = in_whole_seconds(simulated(np.tile(PROFILE / 5, 28)))
LOG = LOG.assign(site=np.resize(["North", "South", "East"], len(LOG)), kWh=LOG.index % 12 + 0.5)
LOG = LOG.assign(age=np.resize([">65", "<=65"], len(LOG)), wait=pd.to_timedelta(LOG.index % 10, "min"))
WEEKDAY = LOG.start.dt.day_of_week


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("site!=north", LOG.site != "North"),
        (["site <> North", "site!=East"], LOG.site == "South"),
        (["site==North", "site=East"], LOG.site != "South"),
        ("kWh>=9.5", LOG.kWh >= 9.5),
        (["kWh > 2.5", "kWh<10"], (LOG.kWh > 2.5) & (LOG.kWh < 10)),
        ({"kWh <=": 3.5, "site !=": ["East"]}, (LOG.kWh <= 3.5) & (LOG.site != "East")),
        ("age=>65", LOG.age == ">65"),
        ({"age": "<=65"}, LOG.age == "<=65"),
        ("end<=2024-01-20", LOG.end < "2024-01-21"),
        ("start>2024-01-10 12:00", LOG.start > "2024-01-10 12:00"),
        ("start>=08:00", LOG.start.dt.hour >= 8),
        ("wait<5min", LOG.wait < "5min"),
        ("weekday=Mon-Fri", WEEKDAY < 5),
        ("Weekday=sat,Sunday", WEEKDAY >= 5),
        ("weekday!=weekend", WEEKDAY < 5),
        ({"weekday": ["Fri-Mon", "Wed"]}, ~WEEKDAY.isin([1, 3])),
        ("weekday<Thu", WEEKDAY < 3),
    ],
)
def test_conditions(where, rows):
    fit = qdp.fit(LOG, where=where)
    assert (fit.used, fit.excluded) == (rows.sum(), (~rows).sum())


def test_decimal_commas_compare_as_numbers(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False)
    assert qdp.fit(tmp_path / "log.csv", where="kWh>9,5").used == (LOG.kWh > 9.5).sum()


@pytest.mark.parametrize("cycle", ["day", "none"])
@pytest.mark.parametrize(("days", "count"), [("Sat", 4), ("Mon-Fri", 20)])
def test_other_weekdays_do_not_dilute_the_rates(cycle, days, count):
    fit = qdp.fit(LOG, where={"weekday": days}, cycle=cycle)
    assert fit.days == pytest.approx(count, abs=0.3)
    assert not warned(fit, "Nobody arrives")
    assert not warned(fit, "Gaps")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("site>5", "cannot compare 'North'"),
        ("kWh>many", "no number, date"),
        ("kWh>", "no number, date"),
        ("kWh>99", "no row matches"),
        ("weekday=T", "such as Sat"),
        ("site!=North,East", "one value at a time"),
        ("site", "COLUMN=VALUE"),
        (5, "expected a mapping"),
    ],
)
def test_bad_conditions(where, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(LOG, where=where)
