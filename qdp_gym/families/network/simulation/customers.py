"""What is random about customers: when they arrive, how long they need and will wait, and where they go next.

The key of an arrival is a hash of (episode, class, period, place in the period), and each later visit's is a hash of
the one before. So a customer is the same under every policy, which gives common random numbers. When a trace is
replayed, a key is instead the position of a recorded visit.
"""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation.model import GAPS, NetworkArrays, Records
from qdp_gym.simulation.draws import BITS, GOLDEN_GAMMA, invert, mix, salt, stream, uniform
from qdp_gym.simulation.lengths import HALF, LOW_HALF, SECOND_DRAW, draw_length

_ARRIVALS = stream("network arrivals")
_LEVELS = stream("network levels")
_TIE_BREAKERS = 2**16


@inline
def demand_level(model: NetworkArrays, key: np.uint64, period: int) -> float:
    """The factor on an episode's arrivals in a period."""
    level = 0
    if len(model.levels) > 1:
        span = period // model.level_periods if model.level_periods else 0
        while uniform(key, salt(_LEVELS, span, 1)) < model.level_persistence * 2.0**BITS:
            span -= 1  # back to the span in which the level was drawn
        drawn = uniform(key, salt(_LEVELS, span, 0)) / 2.0**BITS
        while level + 1 < len(model.levels) and drawn >= model.level_cdf[level]:
            level += 1
    return float(model.levels[level])


@inline
def begin_arrivals(lengths: Any, visits: Records, episode: Any, source: Any, customer_class: int, mean: float) -> None:
    """Draw the first arrival of a class in this period. It may lie beyond the period's end, and then never comes."""
    if len(visits):
        return
    source.time = np.inf
    if mean > 0:
        source.key = mix(episode.key + salt(_ARRIVALS, episode.period, customer_class))
        source.scale = 1 / mean
        source.time = episode.period
        next_arrival(lengths, visits, source)


@inline
def next_arrival(lengths: Any, visits: Records, source: Any) -> None:
    """Move a class's `time` and `key` on to its next outside arrival."""
    if len(visits):
        following = visits[source.key].next_arrival
        source.key = max(following, 0)
        source.time = visits[following].arrival if following >= 0 else np.inf
    else:
        source.key = mix(source.key + GOLDEN_GAMMA)
        source.time += source.scale * draw_length(lengths[GAPS], source.key & LOW_HALF)


@inline
def service_time(model: NetworkArrays, visits: Records, customer: Any, phase: int) -> float:
    """The time from the start of a service to its event.

    In discrete time the event is a random fraction early, so that services that end together do so in random order.
    """
    if len(visits):
        return float(visits[customer.key].service)
    row = model.service_rows[phase, customer.customer_class]
    if model.is_discrete:
        whole = invert(model.durations, row, np.int64(customer.key >> np.uint64(64 - BITS)))
        return float(whole + 0.25 + np.int64(customer.key % np.uint64(_TIE_BREAKERS)) / (2 * _TIE_BREAKERS))
    return draw_length(model.lengths[row], customer.key >> HALF)


@inline
def patience_time(lengths: Any, visits: Records, customer: Any, constants: Any) -> float:
    """How long a customer will wait, which may be for ever. `constants` are those of their class."""
    if len(visits):
        return float(visits[customer.key].patience)
    if constants.patience < 0:
        return np.inf
    bits = mix(customer.key + SECOND_DRAW)
    if np.int64(bits >> HALF) < constants.at_once:
        return 0.0
    return draw_length(lengths[constants.patience], bits & LOW_HALF)


@inline
def next_visit(transfers: Records, visits: Records, customer: Any, constants: Any) -> tuple[int, np.uint64]:
    """The class that a customer becomes after this service, or -1 if they leave, and the key of that visit."""
    if len(visits):
        following = visits[customer.key].following
        return visits[following].customer_class if following >= 0 else -1, np.uint64(following)
    key = mix(customer.key)
    for i in range(constants.first_transfer, constants.end_transfer):
        if np.int64(key & LOW_HALF) < transfers[i].threshold:
            return transfers[i].customer_class, key
    return -1, key
