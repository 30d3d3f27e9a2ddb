"""Episodes of a network that are played together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Bools, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.network.measures import classes_of
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation import kernels
from qdp_gym.families.network.simulation.foresight import Draws, fill_draws
from qdp_gym.families.network.simulation.model import NetworkArrays, Records
from qdp_gym.families.network.simulation.observations import ObservationPlan, observation_plan, observe_each
from qdp_gym.families.network.simulation.state import FLOWS, new_ledger, new_states, state_bytes
from qdp_gym.results.ratios import moment_sums
from qdp_gym.simulation.sampler import MONEY, Observations, Totals

_MOST_PRESENT = 2**21  # customers in one episode
_LARGEST_HISTOGRAM = 2**24  # entries, over all periods

_advance_each = fixed_signature(kernels.advance_each)
_observe_each = fixed_signature(observe_each)
_reset_each = fixed_signature(kernels.reset_each)


def room_for(problem: NetworkProblem, periods: int) -> int:
    """The most customers that an episode of so many `periods` has at once, but for a probability under 1e-20."""

    def bound(mean: float) -> int:
        return math.ceil(mean + 10 * math.sqrt(mean) + 30)

    arrivals = problem._most_arrivals.sum(axis=1)
    at_once = bound(arrivals.max() if problem.time == "discrete" else 0)
    places = min(sum(station.capacity for station in problem.stations), _MOST_PRESENT)
    return min(places + at_once, bound(arrivals.sum() * math.ceil(periods / problem.horizon)))


class NetworkBatch:
    """The `Batch` of a network. It can also play many periods at once, under a table of actions."""

    flow_names: Sequence[str] = FLOWS
    shown_flows: Sequence[str] = FLOWS

    def __init__(self, problem: NetworkProblem, model: NetworkArrays, size: int, information: str) -> None:
        self._problem = problem
        self._model = model
        self._plan = observation_plan(problem, information)
        self._width = self._plan.layout.width
        self._room = room_for(problem, problem.horizon * problem.cycles)
        require_memory(size * (state_bytes(problem, self._room, False) + 8 * self._width), f"{size:,} episodes")
        self.keys = np.zeros(size, dtype=np.uint64)
        self.actions = np.zeros((size, len(problem.menus)), dtype=np.int64)
        self.money = np.zeros((len(MONEY), size))
        self.flows = np.zeros((len(FLOWS), size), dtype=np.int64)
        self._allocate(self._room, is_measured=False)

    def _allocate(self, room: int, is_measured: bool) -> None:
        size = len(self.keys)
        require_memory(size * state_bytes(self._problem, room, is_measured), f"{size:,} episodes")
        self.states = new_states(self._problem, size, room, is_measured)._replace(actions=self.actions)
        self.ledger = new_ledger(self._problem, is_measured)
        self._shape = room, is_measured

    def follow(self, visits: Records, first_period: int) -> None:
        """Begin an episode at this period, with recorded `visits`. The caller sets the first arrival of each class."""
        self._allocate(len(visits), is_measured=False)
        self.ledger = self.ledger._replace(visits=visits)
        _reset_each(self.states, self.keys, self._model.members, first_period)

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        """Begin episodes with an empty network. Given a `warm_up`, keep totals of the cycle that follows it."""
        if start is not None:
            raise ProblemError("a network always starts empty", "start")
        is_measured = warm_up is not None
        room = self._room if warm_up is None else room_for(self._problem, warm_up + self._problem.horizon)
        if (room, is_measured) != self._shape:
            self._allocate(room, is_measured)
        elif is_measured:
            self.ledger = new_ledger(self._problem, is_measured)
            for totals in (self.states.earned, self.states.counts, self.states.ratios):
                totals.fill(0)
        _reset_each(self.states, self.keys, self._model.members, -int(warm_up or 0))

    def observe(self, period: int, episodes: int) -> Observations:
        """Return a new array of observations of the first so many `episodes`, with `period` as their time."""
        return self._observe(self._plan, period, episodes)

    def remaining_times(self, period: int) -> Observations:
        """Observe every episode with its remaining times, whatever the policy is shown."""
        return self._observe(observation_plan(self._problem, "remaining"), period, len(self.keys))

    def _observe(self, plan: ObservationPlan, period: int, episodes: int) -> Observations:
        observations = np.zeros((episodes, plan.layout.width), dtype=np.float32)
        _observe_each(self.states, plan, observations)
        observations[:, 0] = period
        return observations

    def draws(self) -> Draws:
        """Read the random draws for a control variate, once the `actions` are chosen. Time must be discrete."""
        layout, size = self._problem._layout("remaining"), len(self.keys)
        classes, placements = len(self._problem.classes), len(self._problem._topology.placements)
        arrivals, transfers = np.zeros((size, classes), np.int64), np.zeros((size, placements, classes), np.int64)
        draws = Draws(np.zeros((size, classes)), arrivals, transfers, np.zeros((size, layout.width)))
        fill_draws(self._model, self.states, self.ledger, layout.times, draws)
        return draws

    def step(self, next_period: int) -> Observations:
        """Play a period under `actions`, and observe every episode."""
        observations = self._advance(kernels.NO_POLICY, 1, len(self.keys))
        observations[:, 0] = next_period
        return observations

    def play(self, policy: kernels.PolicyTable, periods: int) -> None:
        """Play so many `periods` under a policy."""
        self._advance(policy, periods, 0)

    def drain(self) -> None:
        """Play what follows the last period, until everyone has left. `advance_each` says how."""
        self._advance(kernels.NO_POLICY, 1, 0, drain=True)

    def _advance(self, policy: kernels.PolicyTable, periods: int, observed: int, drain: bool = False) -> Observations:
        observations = np.zeros((observed, self._width), dtype=np.float32)
        outputs = kernels.Outputs(self.money, self.flows, self._plan, observations)
        if not _advance_each(self._model, self.states, self.ledger, outputs, policy, int(periods), drain):
            raise _overloaded(self._shape[0])
        return observations

    def violations(self) -> Bools:
        """Return a new array [episode, service level] of the violations in the latest period."""
        problem, states = self._problem, self.states
        violated = np.zeros((len(self.keys), len(problem.service_levels)), dtype=np.bool_)
        for index, level in enumerate(problem.service_levels):
            if level.customer_class is None:
                names = [station.name for station in problem.stations]
                present = states.stations["count"][:, [level.station in (None, name) for name in names]]
            else:
                (k,) = classes_of(problem, level._part)
                served = states.placements[:, [each == k for each, _ in problem._topology.placements]]
                present = np.column_stack([states.classes["waiting"][:, k], served["serving"], served["held"]])
            violated[:, index] = present.sum(axis=1) > problem.thresholds[index, states.episode["phase"][0]]
        return violated

    def totals(self) -> Totals:
        """Return the totals of the measured cycle. After a horizon that does not repeat, everyone is followed out."""
        problem, states = self._problem, self.states
        if problem.cycles == 1:
            self.drain()
        sums = {
            "classes": self.ledger.classes[:-1, :, None].view(np.float64),
            "placements": self.ledger.placements[:-1, :, None].view(np.float64),
            "accounts": states.earned.sum(axis=0),
            "histograms": _histograms(states.counts, 0, len(problem.stations)),
        }
        for index in range(states.counts.shape[2]):
            sums[f"histograms {index}"] = _histograms(states.counts, index, index + 1)
        for index, target in enumerate(problem.targets):
            pair = states.ratios[:, :-1, index].T  # [(numerator, denominator), period, episode]
            sums[f"target {index}"] = moment_sums(*(pair if target.over == "period" else pair.sum(1, keepdims=True)))
            sums[f"target {index} by period"] = pair.sum(axis=2)
        revenue = states.earned[:, 0]
        return Totals(np.array([revenue - states.earned[:, 1:].sum(axis=1), revenue]), sums)

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        """Return (name, places in use, places) of each station."""
        counts = self.states.stations["count"][episode].tolist()
        return [(each.name, count, each.capacity) for each, count in zip(self._problem.stations, counts, strict=True)]


def _histograms(counts: Any, first: int, end: int) -> Ints:
    """[t, count]: how many episodes had each sum of `counts[episode, t, first:end]`."""
    present = np.empty(counts.shape[:2], dtype=np.int32)
    highest = _add_columns(counts, first, end, present)
    if counts.shape[1] * highest > _LARGEST_HISTOGRAM:
        raise _overloaded(highest)
    histograms = np.zeros((counts.shape[1], highest + 1), dtype=np.int64)
    _count_values(present, histograms)
    return histograms


@inplace_kernel
def _add_columns(counts: Any, first: int, end: int, sums: Any) -> int:
    highest = 0
    for i in range(counts.shape[0]):
        for t in range(counts.shape[1]):
            total = 0
            for column in range(first, end):
                total += counts[i, t, column]
            sums[i, t] = total
            highest = max(highest, total)
    return highest


@inplace_kernel
def _count_values(values: Any, histograms: Ints) -> None:
    for i in range(values.shape[0]):
        for t in range(values.shape[1]):
            histograms[t, values[i, t]] += 1


def _overloaded(present: int) -> TooLargeError:
    return TooLargeError(
        f"{present:,} customers were present at once, which is too many for this horizon. The network is probably "
        "overloaded: check the units of its arrivals and services, add servers, or give it smaller buffers"
    )
