"""The staffing model as a plain event loop, which shares no code with the package. numba can compile `play`."""

import heapq

import numpy as np


def play(arrivals, services, patiences, servers, repeats):
    """Each customer's wait, and whether they were served. Times are in periods, and `servers` has one for each."""
    waits, served = patiences.copy(), np.zeros(len(arrivals), dtype=np.bool_)
    completions = [np.inf]
    now, head, arrived = 0.0, 0, 0
    while head < len(arrivals):
        period = int(now)
        on_duty = servers[period % len(servers)] if repeats else servers[min(period, len(servers) - 1)]
        while completions[0] <= now:
            heapq.heappop(completions)
        while arrived < len(arrivals) and arrivals[arrived] <= now:
            arrived += 1
        while head < arrived:
            if now - arrivals[head] <= patiences[head]:
                if len(completions) - 1 >= on_duty:
                    break
                waits[head], served[head] = now - arrivals[head], True
                heapq.heappush(completions, now + services[head])
            head += 1
        now = min(period + 1.0, completions[0], arrivals[arrived] if arrived < len(arrivals) else np.inf)
    return waits, served


def lengths(table, size, period_seconds, rng):
    """Draws, in periods, from a file's [service] or [patience] whose means are given as "...s"."""
    ((family, given),) = ((name, entry) for name, entry in table.items() if name != "at_once")
    mean = float(given["mean"].removesuffix("s")) / period_seconds
    if family == "exponential":
        drawn = rng.exponential(mean, size)
    else:
        variance = np.log1p(given["cv"] ** 2)
        drawn = rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), size)
    return drawn * (rng.random(size) >= table.get("at_once", 0))


def misses(content, period_seconds, servers, days, seed, turns=1, play=play):
    """The share of each period's arrivals that the first target counts as missed, and its standard error.

    With several `turns` the day repeats, and the last is measured.
    """
    rng, horizon = np.random.default_rng(seed), content["horizon"]
    demand, within = content["demand"], float(content["target"][0]["within"].removesuffix("s")) / period_seconds
    means, missed, came = np.tile(demand["arrivals"], turns), np.zeros((days, horizon)), np.zeros((days, horizon))
    for day in range(days):
        counts = rng.poisson(means * rng.choice(demand.get("levels", [1]), p=demand.get("level_probabilities")))
        periods = np.repeat(np.arange(len(means)), counts)
        arrivals = np.sort(periods + rng.random(len(periods)))
        services = lengths(content["service"], len(periods), period_seconds, rng)
        patiences = np.full(len(periods), np.inf)
        if "patience" in content:
            patiences = lengths(content["patience"], len(periods), period_seconds, rng)
        waits, served = play(arrivals, services, patiences, np.array(servers), turns > 1)
        came[day] = counts[-horizon:]
        missed[day] = np.bincount(periods, ~served | (waits > within), len(means))[-horizon:]
    shares = missed.sum(axis=0) / came.sum(axis=0)
    return shares, (missed - shares * came).std(axis=0) / came.mean(axis=0) / np.sqrt(days)
