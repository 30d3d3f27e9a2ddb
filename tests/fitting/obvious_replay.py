"""A replay at one station, written to be read and not to be fast. Times are in seconds."""

import math


def obvious_replay(customers, servers_at, buffer, period, quota_at=None):
    """Give each customer's (outcome, wait), first come first served.

    `customers` are (arrival, service, patience, is_elective), in order of arrival. `servers_at(t)` gives the servers of
    period t, and `quota_at(t, count)` its quota of electives. Whoever leaves at a moment does so before anyone arrives.
    """
    results, ends, queue = {}, [], []
    now, arrived, quota = period * (customers[0][0] // period), 0, math.inf

    def start_services():
        while queue and len(ends) < servers_at(int(now // period)):
            first = queue.pop(0)
            results[first] = "served", now - customers[first][0]
            ends.append(now + customers[first][1])

    while len(results) < len(customers):
        if quota_at and now % period == 0:
            quota = quota_at(int(now // period), len(ends) + len(queue))
        ends = [end for end in ends if end > now]
        results |= {i: ("abandoned", customers[i][2]) for i in queue if customers[i][0] + customers[i][2] <= now}
        queue = [i for i in queue if i not in results]
        while arrived < len(customers) and customers[arrived][0] <= now:
            quota -= customers[arrived][3]
            if customers[arrived][3] and quota < 0:
                results[arrived] = "declined", 0
            elif len(ends) + len(queue) >= servers_at(int(now // period)) + buffer:
                results[arrived] = "blocked", 0
            else:
                queue.append(arrived)
            arrived += 1
        start_services()
        deadlines = [customers[i][0] + customers[i][2] for i in queue]
        next_arrival = [customer[0] for customer in customers[arrived : arrived + 1]]
        now = min([period * (now // period + 1), *ends, *deadlines, *next_arrival])
    return [results[i] for i in range(len(customers))]
