"""A small family with two stations and two controls, written by following docs/architecture.md.

Customers pass through a first station and then a second. Neither has a queue, and services are geometric. In a period,
services end, those who leave the first station move to the second or are lost, and then up to a quota of arrivals is
admitted. The second control hires helpers, who make a service at the second station more likely to end.
"""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, model_validator
from scipy.stats import poisson

from qdp_gym._support.schema import Record, numbers
from qdp_gym.problem.clock import Clock
from qdp_gym.problem.constraints import Part, ServiceLevel, Target, check_service_levels, check_targets
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.profile import Description, Workload
from qdp_gym.problem.stated import StatedProblem
from qdp_gym.results.evaluation import Evaluation, PartEvaluation
from qdp_gym.results.ratios import moment_sums, ratio
from qdp_gym.results.service_levels import judge_service_levels
from qdp_gym.results.targets import sampled_targets
from qdp_gym.simulation.draws import mix, stream
from qdp_gym.simulation.sampler import Totals

STATIONS = ("first", "second")
PARTS = [Part("station", name) for name in STATIONS]
HELPER_COST = 0.3


class Station(Record):
    servers: Annotated[int, numbers(0, low=1, high=50, whole=True)]
    ending: Annotated[float, numbers(0, high=1)]  # the probability that a service ends in a period


class TandemProblem(StatedProblem):
    model: ClassVar[str] = "tandem"
    engines: ClassVar[Engines] = Engines(simulator=Engine("tests.families.tandem:TandemSampler"))
    _family: ClassVar[str] = "tandem"

    horizon: Annotated[int, numbers(0, low=1, whole=True)]
    cycles: Annotated[int, numbers(0, low=1, whole=True)] = 1
    arrivals: Annotated[float, numbers(0)]
    first: Station
    second: Station
    clock: Clock | None = None
    service_levels: Annotated[Sequence[ServiceLevel], AfterValidator(tuple)] = ()
    targets: Annotated[Sequence[Target], AfterValidator(tuple)] = ()

    @model_validator(mode="after")
    def _check(self):
        check_service_levels(self.service_levels, self.horizon, parts=PARTS)
        check_targets(self.targets, self.clock, ["blocked"], parts=PARTS)
        return self

    @property
    def menus(self):
        return {"quota": (0, 1, 3), "helper": (0, 1)}

    @property
    def workload(self):
        return Workload(
            horizon=self.horizon, cycles=self.cycles, services=2 * self.arrivals * self.horizon, default_episodes=2000
        )

    @property
    def description(self):
        return Description(summary=[f"{self.first.servers} and {self.second.servers} servers"])

    def _observation_high(self, information):
        return np.array([self.horizon, self.first.servers, self.second.servers])


class TandemSampler:
    def __init__(self, problem):
        self._problem = problem

    def batch(self, size, information):
        return TandemBatch(self._problem, size)

    def bytes_per_episode(self, information):
        return 100 * (self._problem.horizon + self._problem.first.servers + self._problem.second.servers)

    def player(self, policy):
        return None

    def evaluation(self, sample, confidence):
        problem, means = self._problem, {name: total / sample.episodes for name, total in sample.sums.items()}
        parts = {part: _part_evaluation(means, part.name) for part in PARTS}
        whole, pmfs = _part_evaluation(means, "all"), {part: each.count_pmf for part, each in parts.items()}
        moments = [sample.sums[f"target {index}"] for index in range(len(problem.targets))]
        return Evaluation(
            by="simulation",
            value=sample.value,
            standard_error=sample.standard_error,
            confidence=confidence,
            episodes=sample.episodes,
            revenue=sample.revenue,
            costs={"helper": sample.revenue - sample.value},
            metrics=whole.metrics,
            count_pmf=whole.count_pmf,
            by_period=whole.by_period,
            by_station={part.name: each for part, each in parts.items()},
            service_levels=judge_service_levels(problem, whole.count_pmf, sample.episodes, confidence, pmfs),
            targets=sampled_targets(problem, moments, sample.episodes, confidence),
        )


def _part_evaluation(means, name):
    blocked, arrivals = means[f"{name} flows"]
    return PartEvaluation(
        metrics={
            "arrivals": arrivals.sum(),
            "blocked": blocked.sum(),
            "blocked_share": float(ratio(blocked.sum(), arrivals.sum())),
        },
        count_pmf=means[f"{name} counts"],
        by_period={"arrivals": arrivals, "blocked_share": ratio(blocked, arrivals)},
    )


class TandemBatch:
    flow_names = shown_flows = ("first_blocked", "first_arrivals", "second_blocked", "second_arrivals")

    def __init__(self, problem, size):
        self._problem, self._servers = problem, np.array([problem.first.servers, problem.second.servers])
        self.keys, self.actions = np.zeros(size, dtype=np.uint64), np.zeros((size, 2), dtype=np.int64)
        self.money, self.flows = np.zeros((2, size)), np.zeros((4, size), dtype=np.int64)

    def reset(self, start=None, warm_up=None):
        self._counts, self._now = np.zeros((2, len(self.keys)), dtype=np.int64), -(warm_up or 0)
        self._history = [(self._counts, None, None)]

    def observe(self, period, episodes):
        return np.column_stack([np.full(episodes, period), self._counts.T[:episodes]]).astype(np.float32)

    def step(self, next_period):
        problem, (first, second) = self._problem, self._counts
        quota, helpers = np.take(problem.menus["quota"], self.actions[:, 0]), self.actions[:, 1]
        left = self._endings("second", second, 1 - (1 - problem.second.ending) ** (1 + helpers[:, None]))
        moving = self._endings("first", first, problem.first.ending)
        moved = np.minimum(moving, problem.second.servers - second + left)
        drawn = poisson.cdf(np.arange(3), problem.arrivals).searchsorted(self._uniforms("arrivals", 1)[:, 0])
        seeking = np.minimum(drawn, quota)
        admitted = np.minimum(seeking, problem.first.servers - first + moving)
        self._counts = np.array([first - moving + admitted, second - left + moved])
        self.flows[:] = seeking - admitted, seeking, moving - moved, moving
        self.money[:] = left - HELPER_COST * helpers, left
        self._history.append((self._counts, self.flows.copy(), self.money.copy()))
        self._now += 1
        return self.observe(next_period, len(self.keys))

    def violations(self):
        period, counts = (self._now - 1) % self._problem.horizon, _with_total(self._counts)
        pairs = zip(self._problem.service_levels, self._problem.thresholds, strict=True)
        columns = [counts[level.station or "all"] > above[period] for level, above in pairs]
        return np.array(columns, dtype=bool).reshape(-1, len(self.keys)).T

    def totals(self):
        counts, flows, money = zip(*self._history[-self._problem.horizon - 1 :], strict=True)
        first, second = np.split(np.array(flows[1:]).swapaxes(0, 1), 2)  # [(blocked, arrivals), period, episode]
        flows = {"first": first, "second": second, "all": np.array([first[0] + second[0], first[1]])}
        sums, capacities = {}, _with_total(self._servers)
        for name, seen in _with_total(np.array(counts).swapaxes(0, 1)).items():
            sums[f"{name} counts"] = np.array([np.bincount(row, minlength=capacities[name] + 1) for row in seen])
            sums[f"{name} flows"] = flows[name].sum(axis=2)
        for index, target in enumerate(self._problem.targets):
            pair = flows[target.station or "all"]
            sums[f"target {index}"] = moment_sums(*(pair if target.over == "period" else pair.sum(1, keepdims=True)))
        return Totals(np.sum(money[1:], axis=0), sums | {"histograms": sums["all counts"]})

    def bars(self, episode):
        return list(zip(STATIONS, self._counts[:, episode].tolist(), self._servers.tolist(), strict=True))

    def _endings(self, station, busy, probability):
        draws = self._uniforms(station, self._servers[STATIONS.index(station)])
        return ((draws < probability) & (np.arange(draws.shape[1]) < busy[:, None])).sum(axis=1)

    def _uniforms(self, name, count):
        salts = mix(stream(f"{name} {self._now}") + np.arange(count, dtype=np.uint64))
        return mix(self.keys[:, None] + salts) / 2.0**64


def _with_total(by_station):
    return dict(zip(STATIONS, by_station, strict=True)) | {"all": by_station.sum(axis=0)}
