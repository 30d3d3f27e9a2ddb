"""Forecasts of occupancy from a log, and their backtests. `pipeline.py` runs the stages in order.

1. `source` reads the log as it would have been exported at the time of the forecast.
2. `history` counts its arrivals and departures in steps of time.
3. `life_table` estimates how long stays last. `seasons` and `demand` forecast the arrivals.
4. `calibration` measures the errors that this model would have made in the past.
5. `occupancy` gives the distribution of the number present, or `capacity` does where the servers may run out.
"""
