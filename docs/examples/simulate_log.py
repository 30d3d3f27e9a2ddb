"""Writes simulated_log.csv: four weeks of made-up charges at a hub of six chargers. Nothing in it was measured."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

CHARGERS, DAYS, FIRST_DAY = 6, 28, datetime(2024, 4, 8)
ARRIVALS_PER_HOUR = [0.3] * 6 + [1, 2] + [3] * 8 + [5.5] * 4 + [2, 2, 1, 0.5]
MEDIAN_MINUTES, SPREAD = 40, 0.45
SHARE_OF_ENDS_LOST = 0.004


def simulated_log() -> str:
    rng = np.random.default_rng(0)
    rates = np.tile(ARRIVALS_PER_HOUR, DAYS)
    hours = np.repeat(np.arange(len(rates)), rng.poisson(rates))
    free_at = [FIRST_DAY] * CHARGERS
    lines = ["SIMULATED DATA: made by simulate_log.py", "Charger,Plugged in,Unplugged"]
    for hour in np.sort(hours + rng.random(len(hours))):
        start = FIRST_DAY + timedelta(hours=hour)
        charger = free_at.index(min(free_at))
        if free_at[charger] > start:
            continue  # a driver who finds the hub full leaves no record
        free_at[charger] = start + timedelta(minutes=rng.lognormal(np.log(MEDIAN_MINUTES), SPREAD))
        end = "" if rng.random() < SHARE_OF_ENDS_LOST else f"{free_at[charger]:%Y-%m-%d %H:%M}"
        lines.append(f"{charger + 1},{start:%Y-%m-%d %H:%M},{end}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("simulated_log.csv").write_text(simulated_log())
