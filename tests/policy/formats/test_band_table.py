import pytest

import qdp_gym as qdp
from tests.policy.stations import DAY, WEEK, prices


@pytest.mark.parametrize(
    "text",
    [
        "from,price\n06:00,7.5\n18:00,3\n",
        "06:00,7.5\n18:00,3\n",
        "06:00;7,50\n18:00;3,00\nChecked in May, June\n",  # general sniffers take the comma for the delimiter
        "Our tariff\n\nFee (£);Start time;Note\n3,00;6:00:00 PM;night\n7,50;6:00:00 AM;\nChecked in May\n",
        "band,start,end,price\nday,06:00,18:00,7.5\nnight,18:00,06:00,3\n",
        "when,price\n06:00 until 18:00,7.5\n18:00 until 06:00,3\n",
        "time,price\nhh:mm,$\n06:00,7.5\n18:00,3\nTotal,10.5\n",
        "period,price\n0,3\n1,7.5\n3,3\n",
    ],
)
def test_tables_of_bands(tmp_path, text):
    (tmp_path / "bands.csv").write_text(text, encoding="utf-8")
    assert prices(DAY, qdp.load_policy(tmp_path / "bands.csv", DAY)) == [3, 7.5, 7.5, 3]
    with pytest.raises(qdp.ProblemError, match="needs its problem"):
        qdp.load_policy(tmp_path / "bands.csv")


def test_a_table_of_days_and_times(tmp_path):
    (tmp_path / "bands.csv").write_text("day,from,price\nMon-Fri,00:00,3\nMon-Fri,12:00,7.5\nSaturday,,5\n")
    assert prices(WEEK, qdp.load_policy(tmp_path / "bands.csv", WEEK)) == [3, 7.5] * 5 + [5] * 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,price\n06:00,5\n18:00,\n", "line 3: the cell is empty"),
        ("from,price\n06:00,5\nevening,3\n", "no period starts at 'evening'"),
        ("from,old price,new price\n06:00,5,3\n", "keep one"),
    ],
)
def test_bad_tables_of_bands_are_refused(tmp_path, text, cause):
    (tmp_path / "bands.csv").write_text(text)
    with pytest.raises(qdp.ProblemError, match=cause):
        qdp.load_policy(tmp_path / "bands.csv", DAY)
