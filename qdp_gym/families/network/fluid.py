"""The fluid relaxation of a network: a linear program that gives a plan, and an upper bound on every policy's value.

Its variables are means, by period. For each class, x[option] is the probability of a level of demand together with an
entry of the class's menu, u[option] the outside arrivals admitted on that event, v the transfers admitted, and q the
customers left waiting. For each placement, s is the services begun. For each way of being held, h is the customers
left held. docs/explanation/upper-bounds.md shows that the means of every policy satisfy the constraints.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.families.network.committed import periods_left_pmfs
from qdp_gym.families.network.measures import classes_of
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.topology import holds_of
from qdp_gym.numerics.linear_program import (
    Expression,
    LinearProgram,
    by_period,
    delayed,
    previous,
    require_small,
    summed,
)
from qdp_gym.numerics.poisson import mean_capped
from qdp_gym.problem.constraints import Part
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.results.fluid import FluidPlan

_CUTS = 64  # the most lines that bound the losses of a station that is seldom full


def upper_bound(problem: NetworkProblem) -> float:
    """Return a value that no policy exceeds, whatever it observes, and whether or not it meets the constraints."""
    flows = _Flows.of_discrete(problem)
    return flows.program.maximise(flows.gains)[1]


def constrained_upper_bound(problem: NetworkProblem) -> float:
    """Return a value that no policy exceeds while it meets the constraints, whatever it observes."""
    flows = _Flows.of_discrete(problem)
    flows.keep_targets()
    for level, above, limits in zip(problem.service_levels, problem.thresholds, problem.limits, strict=True):
        most = sum(station.capacity for station in problem.stations if _covers(level._part, station.name))
        flows.program.at_most(flows.count_of(level._part), above + limits * np.maximum(most - above, 0))
        if level.customer_class is None:
            flows.limit_losses(level._part, above, limits)
    return flows.program.maximise(flows.gains)[1]


def plan(problem: NetworkProblem) -> FluidPlan:
    """The network's `fluid_plan` engine."""
    flows = _Flows(problem, np.array([np.dot(*problem.demand_levels)]), np.ones(1))
    flows.keep_targets()
    for level, above in zip(problem.service_levels, problem.thresholds, strict=True):
        flows.program.at_most(flows.count_of(level._part), above)
    # The planner may not refuse those whom no control can, so a loss is made to outweigh whatever it would save.
    unit = float(np.abs(flows.gains).max() or 1)
    forced = flows.total(
        each.blocked if k not in flows.refusable else each.lost for k, each in enumerate(flows.classes)
    )
    vector, _ = flows.program.maximise(flows.gains - 2 * unit * _row(summed(forced)), unit)
    controls = problem._topology.controls
    admitted = np.zeros((problem.horizon, len(controls)))
    demand = np.full((*admitted.shape, max((len(control.menu) for control in controls), default=1)), np.inf)
    routes = {route.control: len(problem.classes) + index for index, route in enumerate(problem._topology.routes)}
    for at, control in enumerate(controls):
        menu, seeking = np.array(control.menu), flows.seeking[control.customer_class]
        flow = flows.starts[routes[at]] if at in routes else flows.classes[control.customer_class].admitted
        admitted[:, at] = flow @ vector
        if control.kind == "reserves":  # a fluid needs none, so the more of a class it refuses, the more are reserved
            seeking = seeking * np.linspace(1, 0, len(menu))[menu.argsort().argsort()]
        demand[:, at, : len(menu)] = menu if at in routes else seeking
    counts = np.column_stack([flows.count_of(Part("station", each.name)) @ vector for each in problem.stations])
    return FluidPlan(float(flows.gains @ vector), admitted, counts, demand)


class _ClassFlows(NamedTuple):
    """Expressions [period] for one class. `admitted` and `blocked_outside` are of outside arrivals."""

    admitted: Expression
    blocked_outside: Expression
    transferred: Expression
    lost: Expression
    waiting: Expression

    @property
    def blocked(self) -> Expression:
        return self.blocked_outside + self.lost


class _Flows:
    """The program, for these `levels` of demand. The objective is `gains @ vector`."""

    def __init__(self, problem: NetworkProblem, levels: Floats, probabilities: Floats) -> None:
        self._problem = problem
        topology, periods = problem._topology, problem.horizon
        self._holds = holds_of(topology)
        options = sum(len(each.quotas or each.prices or [0]) for each in problem.classes) * len(levels)
        lags = sum(
            min(problem._services[k].bins, periods) * (4 + len(problem.classes[k].next)) for k, _ in topology.placements
        )
        require_small(periods * (6 * options + lags))
        self.seeking, payments = zip(*(_options(problem, k, levels) for k in range(len(problem.classes))), strict=True)
        self.refusable = {k for k, each in enumerate(problem.classes) if each.reserves}
        self.program = LinearProgram(*self._upper_bounds())
        blocks = iter(self.program.variables)
        x, u, v, q = ([next(blocks) for _ in problem.classes] for _ in range(4))
        self.starts = [next(blocks) for _ in topology.placements]
        self._held = list(blocks)
        self._previous = previous(periods, problem.cycles > 1)
        self._serving, ended = zip(*map(self._services, range(len(self.starts))), strict=True)

        self.classes = []
        gains = []
        for k, each in enumerate(problem.classes):
            turned_away = sparse.diags_array(self.seeking[k].ravel()) @ x[k] - u[k]
            self.program.at_most(-turned_away, 0)
            by_level = by_period(np.ones((periods * len(levels), len(payments[k]) // len(levels))))
            self.program.equal(by_level @ x[k], np.tile(probabilities, periods))
            over_options = by_period(np.ones(self.seeking[k].shape))
            flows = _ClassFlows(over_options @ u[k], over_options @ turned_away, v[k], self._lost(k, ended, v[k]), q[k])
            started = self.total(s for s, (of, _) in zip(self.starts, topology.placements, strict=True) if of == k)
            self.program.equal(q[k] - self._previous @ q[k] + started - flows.admitted - v[k], 0)
            held = self.total(h for h, (becoming, _) in zip(self._held, self._holds, strict=True) if becoming == k)
            revenue = by_period(np.tile(payments[k], (periods, 1))) @ u[k]
            gains.append(
                revenue - each.costs.blocking * flows.blocked - each.costs.waiting * self._previous @ (q[k] + held)
            )
            self.classes.append(flows)
        gains += [-route.cost * s for route, s in zip(topology.routes, self.starts[len(x) :], strict=True)]
        self.gains = _row(summed(self.total(gains)) - problem.costs.terminal * self.count_of(None)[[-1]])
        for j in range(len(problem.stations)):
            self._keep_capacity(j)

    @classmethod
    def of_discrete(cls, problem: NetworkProblem) -> "_Flows":
        """The program that bounds the value, in which the controller is told the level of demand."""
        if problem.time != "discrete":
            raise UnsupportedError("the fluid program is a bound only in discrete time")
        return cls(problem, *problem.demand_levels)

    def total(self, expressions: Iterable[Expression]) -> Expression:
        """The sum of any number of expressions [period]."""
        return sum(expressions, sparse.csr_array(self.starts[0].shape))

    def count_of(self, part: Part | None) -> Expression:
        """The number present after each period at a station, in a class, or in all."""
        problem, placements = self._problem, self._problem._topology.placements
        places = [*placements, *(placements[p] for _, p in self._holds), *enumerate(problem._topology.home)]
        counts = [*self._serving, *self._held, *(each.waiting for each in self.classes)]
        return self.total(
            count
            for count, (k, j) in zip(counts, places, strict=True)
            if part in (None, Part("class", problem.classes[k].name), Part("station", problem.stations[j].name))
        )

    def keep_targets(self) -> None:
        """Add what each target implies for the mean flows."""
        for target in self._problem.targets:
            allowed = target._allowed(self._problem.clock)
            classes = [self.classes[k] for k in classes_of(self._problem, target._part)]
            whole = _ClassFlows(*map(self.total, zip(*classes, strict=True))) if classes else None
            if whole is None or target.measure == "abandoned":
                continue
            entering = whole.admitted + whole.blocked_outside
            if target._part or target.measure != "blocked":
                entering += whole.transferred + whole.lost
            if target.measure == "mean_wait":
                self.program.at_most(summed(whole.waiting - allowed * (whole.admitted + whole.transferred)), 0)
            else:  # whoever is blocked is not answered either
                excess = whole.blocked - allowed * entering
                self.program.at_most(excess if target.over == "period" else summed(excess), 0)

    def limit_losses(self, part: Part | None, above: Floats, limits: Floats) -> None:
        """Without a reserve, a class has losses only when its station ends the period full, which may have to be rare.

        If that has probability p and N arrive, the mean loss is at most c p + E[max(N - c, 0)], for any c.
        """
        problem, topology = self._problem, self._problem._topology
        for k, j in enumerate(topology.home):
            station = problem.stations[j]
            others_leave = station.buffer and any(topology.home[of] == j and of != k for of, *_ in topology.routes)
            if _covers(part, station.name) and k not in self.refusable and not others_leave:
                means = problem._most_arrivals[:, [k]]
                cuts = np.unique(np.linspace(0, 2 * means.max() + 8, _CUTS).round())
                most = (cuts * limits[:, None] + means - mean_capped(means, cuts)).min(axis=1)
                is_rare = problem._servers[:, j] + station.buffer > above
                self.program.at_most(self.classes[k].blocked_outside[is_rare], most[is_rare])

    def _upper_bounds(self) -> list[Floats]:
        problem, topology = self._problem, self._problem._topology
        places = np.array([station.capacity for station in problem.stations]) + np.zeros((problem.horizon, 1))
        # In continuous time, a place can be used many times in a period.
        turnover = 1 if problem.time == "discrete" else problem._most_visits + 1
        quotas = [
            max(topology.controls[each.control].menu) if each.control >= 0 else np.inf for each in topology.routes
        ]
        starts = zip(topology.placements, [np.inf] * len(problem.classes) + quotas, strict=True)
        return [
            *(np.ones(each.shape) for each in self.seeking),
            *self.seeking,
            *(places.sum(axis=1) * turnover for _ in problem.classes),
            *(places[:, j] - problem._servers[:, j] for j in topology.home),
            *(np.minimum(problem._servers[:, j] * turnover, quota) for (_, j), quota in starts),
            *(places[:, topology.placements[p][1]] for _, p in self._holds),
        ]

    def _services(self, placement: int) -> tuple[Expression, Expression]:
        """The services that are under way after each period, and those that end in it."""
        services = self._problem._services[self._problem._topology.placements[placement][0]]
        pmfs, repeats = periods_left_pmfs(services), self._problem.cycles > 1
        tables = tail_sums(pmfs)[:, 1:], pmfs
        serving, ended = (delayed(table, services.rows, repeats) @ self.starts[placement] for table in tables)
        return serving, ended

    def _lost(self, k: int, ended: Iterable[Expression], admitted: Expression) -> Expression:
        """The transfers into a class who are lost. If it holds them, they are instead tied to the numbers held."""
        topology = self._problem._topology
        sent = [topology.routing[of, k] * flow for flow, (of, _) in zip(ended, topology.placements, strict=True)]
        lost = self.total(sent) - admitted
        if not topology.holds[k]:
            self.program.at_most(-lost, 0)
            return lost
        growths = {p: h - self._previous @ h for h, (of, p) in zip(self._held, self._holds, strict=True) if of == k}
        for placement, growth in growths.items():
            self.program.at_most(growth - sent[placement], 0)
        self.program.equal(lost - self.total(growths.values()), 0)
        return self.total([])

    def _keep_capacity(self, j: int) -> None:
        problem, placements = self._problem, self._problem._topology.placements
        station, servers = problem.stations[j], problem._servers[:, j]
        here = [p for p, (_, at) in enumerate(placements) if at == j]
        waiting = self.total(self.classes[k].waiting for k in np.flatnonzero(problem._topology.home == j))
        self.program.at_most(waiting, station.capacity - servers)  # nobody waits while a server is free
        self.program.at_most(self.count_of(Part("station", station.name)) - waiting, station.most_servers)
        # The last service to start found a free server, and none lasts beyond the longest duration.
        longest = min(max((problem._services[placements[p][0]].bins for p in here), default=1), problem.horizon)
        earlier = np.arange(problem.horizon)[:, None] - np.arange(longest)
        recent = servers.take(earlier, mode="wrap" if problem.cycles > 1 else "clip").max(axis=1)
        self.program.at_most(self.total(self._serving[p] for p in here), recent)
        if problem.time == "discrete":
            self.program.at_most(self.total(self.starts[p] for p in here), servers)


def _options(problem: NetworkProblem, k: int, levels: Floats) -> tuple[Floats, Floats]:
    """The mean outside arrivals who seek a place [period, option], and what each pays [option]."""
    each = problem.classes[k]
    means = problem._arrivals[:, k, None, None] * levels[:, None] * (each.response or [1.0])
    seeking = mean_capped(means, np.array(each.quotas)) if each.quotas else means
    payments = np.broadcast_to(each.reward + np.array(each.prices or [0.0]), seeking.shape[1:])
    return seeking.reshape(problem.horizon, -1), payments.ravel()


def _covers(part: Part | None, station: str) -> bool:
    """Whether the station may hold customers of the part."""
    return part is None or part.kind == "class" or part.name == station


def _row(expression: Expression) -> Floats:
    return np.asarray(expression.toarray()[0])
