"""Writes simulated_transfers.csv: 26 weeks of made-up stays in three hospital units. Nothing in it was measured."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

DAYS, FIRST_DAY = 182, datetime(2024, 1, 1)
ARRIVALS_PER_DAY = {"Emergency": 2.0, "Planned": 3.0, "Burns": 0.06, "Transplant": 0.04}
PLANNED_HOURS = range(11, 16)  # of Monday to Friday; the other types arrive at any time
SPREAD = 0.7  # the standard deviation of the logarithm of a stay

# For each unit, the mean stay in days and the share who go on to each other unit. Everyone begins in the ICU.
UNPLANNED = {"ICU": (4, {"Ward": 0.85}), "Ward": (6, {"ICU": 0.05, "Rehab": 0.3}), "Rehab": (12, {})}
PLANNED = {"ICU": (1.5, {"Ward": 1.0}), "Ward": (4, {"Rehab": 0.15}), "Rehab": (8, {})}


def simulated_transfers() -> str:
    rng = np.random.default_rng(0)
    hours = np.arange(24 * DAYS)
    is_planned_hour = (hours // 24 % 7 < 5) & np.isin(hours % 24, PLANNED_HOURS)
    arrivals = []
    for kind, daily in ARRIVALS_PER_DAY.items():
        rates = daily * (is_planned_hour / len(PLANNED_HOURS) if kind == "Planned" else np.full(len(hours), 1 / 24))
        arrivals += [((hour + rng.random()) / 24, kind) for hour in np.repeat(hours, rng.poisson(rates))]
    lines = ["SIMULATED DATA: made by simulate_transfers.py", "Admission,Type,Unit,In,Out"]
    for admission, (day, kind) in enumerate(sorted(arrivals), 1001):
        unit = "ICU"
        while unit and day < DAYS:
            mean, onward = (PLANNED if kind == "Planned" else UNPLANNED)[unit]
            end = day + mean * rng.lognormal(-(SPREAD**2) / 2, SPREAD)
            lines.append(f"{admission},{kind},{unit},{_written(day)},{_written(end) if end < DAYS else ''}")
            day, unit = end, rng.choice([*onward, ""], p=[*onward.values(), 1 - sum(onward.values())])
    return "\n".join(lines) + "\n"


def _written(day: float) -> str:
    return f"{FIRST_DAY + timedelta(days=day):%Y-%m-%d %H:%M}"


if __name__ == "__main__":
    Path(__file__).with_name("simulated_transfers.csv").write_text(simulated_transfers())
