"""Print the sizes of docs/explanation/trust.md: python -m experiments.capacity [--short-stay LOG] [--logs N]"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qdp_gym as qdp
from tests.fitting.made_up import LOGS
from tests.fitting.varying import HOURS, Site, servers_needed

_TARGETS = [{"blocked": 0.01, "over": "horizon"}]
_LONG_REPLAY = 2_000_000  # customers
_SITES = {
    "Steady": Site(100, 3),
    "Morning stays twice as long": Site(200, np.where(HOURS < 12, 4, 2)),
    "Days vary by 25%": Site(150, 2, level_cv=0.25),
    "Stays shorten hourly; days vary by 15%; quiet weekends": Site(300, 6 - HOURS / 5, level_cv=0.15, weekend=0.3),
    "Calls of 5 or 9 minutes; days vary by 20%": Site(1000, np.where(HOURS < 11, 5, 9) / 60, level_cv=0.2),
    "Stays of 3 days, or 4.5 from a Friday; days vary by 30%": Site(25, 72, level_cv=0.3, friday_stays=1.5),
    "Stays of 4 days; spells of demand vary by 20%": Site(20, 96, level_cv=0.2, correlation=0.8),
}


def _size(log: Any, *, changes: Any = None, episodes: int | None = None, **keywords: Any) -> int:
    problem = qdp.fit(log, targets=_TARGETS, **keywords).problem
    policy = None if keywords.get("model") == "capacity" else 1.0  # today's price
    servers = qdp.size(
        problem, policy=policy, changes=changes, episodes=episodes, check_log=False, progress=False
    ).servers
    assert servers is not None
    return servers


def _needed(rows: pd.DataFrame) -> int:
    return int(servers_needed(*(pd.to_datetime(rows[name]).to_numpy() for name in rows.columns[:2])))


def _print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _print_samples(short_stay: Path | None) -> None:
    _print_row("Log", "Needed", "Capacity", "Discrete periods")
    flat, morning = LOGS / "flat_17_erlangs.csv", LOGS / "morning_stays.csv.gz"
    _print_row(flat.name, "27 (Erlang B)", _size(flat, model="capacity"), _size(flat))
    needed = _needed(pd.read_csv(morning))
    _print_row(morning.name, needed, _size(morning, model="capacity"), _size(morning, period="30min"))
    if short_stay is None:
        return
    rows = pd.read_csv(short_stay).query("InRoomTS < '2024-07-01'")
    half_year: dict[str, Any] = {"to_date": "2024-06-30", "cycle": "week"}
    discrete = _size(short_stay, period="30min", **half_year)
    _print_row("Short stays", _needed(rows), _size(short_stay, model="capacity", **half_year), discrete)
    by_type = half_year | {"model": "capacity", "customer_class": "PatType"}
    _print_row("By type", _needed(rows), _size(short_stay, **by_type), "")
    # A fifth of the IVT patients come again a week later, or at the beginning in place of the week after the last.
    extra = rows[rows.PatType == "IVT"].sample(frac=0.2, random_state=0).iloc[:, :2].apply(pd.to_datetime)
    weeks = np.where(extra.InRoomTS < "2024-06-24", 1, -25)
    grown = pd.concat([rows.iloc[:, :2].apply(pd.to_datetime), extra.add(pd.to_timedelta(7 * weeks, "D"), axis=0)])
    growth = {"class.IVT.arrivals": "+20%"}
    _print_row("20% more IVT", _needed(grown), _size(short_stay, changes=growth, **by_type), "")


def _print_generated(logs: int, days: int, episodes: int | None) -> None:
    _print_row("Site", "Long replay", "Capacity", "Replay of each log", "Within 3% or two")
    for name, site in _SITES.items():
        start, length = site.stays(int(_LONG_REPLAY / site.daily), seed=2**32)
        needed = servers_needed(start, start + length)
        samples = [site.log(days, seed) for seed in range(logs)]
        sizes = [_size(log, episodes=episodes, model="capacity") for log in samples]
        close = sum(abs(size - needed) <= max(2, 0.03 * needed) for size in sizes)
        listings = (", ".join(map(str, numbers)) for numbers in (sizes, map(_needed, samples)))
        _print_row(name, needed, *listings, f"{close} of {logs}")


def main() -> None:
    """Size the sample logs, the short-stay log if it is given, and then the generated ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short-stay", metavar="LOG", type=Path, help="hillmaker's short-stay unit")
    parser.add_argument("--logs", type=int, default=3, help="how many logs of each site to generate")
    parser.add_argument("--days", type=int, default=364, help="the length of each")
    parser.add_argument("--episodes", type=int, help="on which each of their sizes is scored")
    arguments = parser.parse_args()
    _print_samples(arguments.short_stay)
    if arguments.logs:
        _print_generated(arguments.logs, arguments.days, arguments.episodes)


if __name__ == "__main__":
    main()
