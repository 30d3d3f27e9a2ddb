"""Print the figures of docs/how-to/forecast.md: python -m experiments.forecasting [--data FOLDER] [--logs N]"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import qdp_gym as qdp
from tests.fitting.forecasting.generated import WEEKDAYS, car_park, random_walk, ward, waves

_DAYS = 400
_PARKING_DAYS = 91
_BY_DAY = {"horizon": "14d", "every": "9d"}
_BY_HOUR = {"horizon": "24h", "period": "1h", "every": "47h"}


def _parking_levels(seed: int) -> Any:
    noise = np.random.default_rng([seed, 2]).lognormal(0, 0.15, _PARKING_DAYS)
    return noise * random_walk(_PARKING_DAYS, 0.03, seed) * np.resize([1, 1, 1, 1, 1, 0.6, 0.3], _PARKING_DAYS)


# Each public log's file, the keywords of its backtest, and the leads to show.
_PUBLIC: dict[str, tuple[str, dict[str, Any], Sequence[int]]] = {
    "Intensive care": (
        "episuite_icu_admissions.csv",
        {"horizon": "14d", "first": "2020-06-01", "last": "2020-12-24", "every": "1d"},
        (3, 7, 14),
    ),
    "Short-stay unit": ("hillmaker_short_stay_2024.csv.gz", _BY_HOUR, (3, 24)),
    "Four rapid chargers": (
        "dundee_lochee_hub_2018.csv",
        _BY_HOUR | {"every": "11h", "where": {"Model": "APT 50kW Raption"}, "servers": 4},
        (3, 24),
    ),
}
# Each kind of log from its seed, the keywords of its backtests, and the leads to show.
_GENERATED: dict[str, tuple[Callable[[int], Any], dict[str, Any], Sequence[int]]] = {
    "Ward, steady": (lambda seed: ward(np.full(_DAYS, 20), seed), _BY_DAY, (7, 14)),
    "Ward, waves": (lambda seed: ward(20 * waves(_DAYS, phase=seed), seed), _BY_DAY, (7, 14)),
    "Ward, growth and a weekly pattern": (
        lambda seed: ward(5 * np.exp(np.arange(_DAYS) / 150) * np.resize(WEEKDAYS, _DAYS), seed),
        _BY_DAY,
        (7, 14),
    ),
    "Ward, random walk": (lambda seed: ward(20 * random_walk(_DAYS, 0.04, seed), seed), _BY_DAY, (7, 14)),
    "Ward, waves, 170 beds": (
        lambda seed: ward(20 * waves(_DAYS, phase=seed), seed, capacity=170),
        _BY_DAY | {"servers": 170},
        (7, 14),
    ),
    "Car park": (lambda seed: car_park(_parking_levels(seed), seed), _BY_HOUR, (3, 24)),
    "Car park, 70 spaces": (
        lambda seed: car_park(_parking_levels(seed), seed, capacity=70),
        _BY_HOUR | {"servers": 70},
        (3, 24),
    ),
}


def _print_rows(name: str, results: Sequence[qdp.Backtest], leads: Sequence[int]) -> None:
    figures = np.mean([[each.error, each.error_today, each.error_last_week, each.coverage] for each in results], axis=0)
    for lead in leads:
        error, today, last_week, coverage = figures[:, lead]
        cells = f"{error:.1f} | {today:.1f} | {last_week:.1f} | {error / today:.2f} | {coverage:.0%}"
        forecasts = sum(len(each.origins) for each in results)
        wins = f"{sum(each.error[lead] < each.error_today[lead] for each in results)} of {len(results)}"
        print(f"| {name} | {forecasts} | {results[0]._lead(lead)} | {cells} | {wins} |", flush=True)


def main() -> None:
    """Backtest the public logs, if their folder is given, and then the generated ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the folder of the public logs")
    parser.add_argument("--logs", type=int, default=10, help="how many of each kind to generate")
    arguments = parser.parse_args()
    print("| Log | Forecasts | Ahead | Error | Today | Last week | Error / today | In the band | Beats today |")
    for name, (file, keywords, leads) in _PUBLIC.items() if arguments.data else ():
        _print_rows(name, [qdp.backtest(arguments.data / file, progress=False, **keywords)], leads)
    for name, (generate, keywords, leads) in _GENERATED.items():
        if results := [qdp.backtest(generate(seed), progress=False, **keywords) for seed in range(arguments.logs)]:
            _print_rows(name, results, leads)


if __name__ == "__main__":
    main()
