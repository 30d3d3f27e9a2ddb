"""One-step Q-values of a network: the mean of a period's reward plus the next state's value.

That value is x'Wx, for the features x and a symmetric matrix W. Each scenario gives the numbers who start, wait and are
held, and x is a sum over these and those who stay in service. So the mean over the new services' lengths has a closed
form: m'Wm plus the trace of W times the covariance of x, where m is the mean of x.
"""

import copy
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.memory import require_memory
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.network.lookahead.features import Changes, NetworkFeatures
from qdp_gym.families.network.lookahead.penalties import Penalties
from qdp_gym.families.network.lookahead.period import Opening, PeriodModel
from qdp_gym.families.network.lookahead.scenarios import Scenarios, ScenarioSource, Singles, combined
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.coordinate_ascent import coordinate_ascent
from qdp_gym.policy.observations import Information
from qdp_gym.solver.quadratic_values import OneStepModel

_OUTCOMES_PER_STEP = 16384  # states times scenarios, so that the arrays stay in the processor's cache
_TIE = 1e-5  # as a share of the largest amount of money for one customer

# A larger network visits a smaller part of its states, and a fit that is barely shrunk extrapolates badly to the rest.
_SERVERS_AT_RIDGE_1 = 4
_MOST_RIDGE = 300.0


class NetworkOneStep(OneStepModel):
    """The network's `OneStepModel`. Continuous time is approximated by discrete time with the same periods."""

    def __init__(self, problem: NetworkProblem, information: Information, lags: list[Ints] | None = None) -> None:
        self._problem = problem
        self.information = information
        self._layout = problem._layout(information)
        self._features = NetworkFeatures(problem, information, lags)
        self.lags, self.bands = self._features.lags, self._features.bands
        self.prices = np.zeros(problem.constraint_count)
        self._penalties = Penalties.by_period(problem, self.prices)
        size, placements = self._features.size, len(problem._topology.placements)
        numbers = size * (size * (3 * problem.horizon + placements) + self._layout.width)
        require_memory(8 * numbers, "a lookahead policy")
        can_wait = [problem.stations[j].buffer > 0 for j in problem._topology.home]
        self._outcomes = np.flatnonzero([True] * placements + can_wait)  # those of a `PeriodModel` that are not all 0
        self._scenarios = ScenarioSource(problem)
        self._varies = any(services.rows.any() for services in problem._services)
        self._changes = lru_cache(4)(self._features.changes)
        amounts = [(each.reward, *(each.prices or ()), *each.costs.model_dump().values()) for each in problem.classes]
        overflows = (route.cost for route in problem._topology.routes)
        self.money_unit = max(problem.costs.terminal, *overflows, *map(max, amounts)) or 1.0
        self.ridge = min((sum(each.most_servers for each in problem.stations) / _SERVERS_AT_RIDGE_1) ** 2, _MOST_RIDGE)

    @override
    def features(self, observations: Floats) -> Floats:
        return self._features(observations)

    def changes(self, period: int) -> Changes:
        """What each customer adds to the features, one period on."""
        return self._changes(period * self._varies)

    @override
    def priced(self, prices: Floats) -> Self:
        model = copy.copy(self)
        model.prices, model._penalties = prices, Penalties.by_period(self._problem, prices)
        return model

    @property
    @override
    def interactions(self) -> Bools:
        return self._features.interactions

    @property
    @override
    def terminal_form(self) -> Floats:
        form = np.zeros((self._features.size,) * 2)
        form[0, 1 : self._layout.waiting] = -self._problem.costs.terminal / 2
        return form + form.T

    @property
    @override
    def decision_cost(self) -> float:
        trials = 1 + 2 * sum(len(menu) - 1 for menu in self._problem.menus.values())
        return float(self._scenarios.size * (trials + 3) * (len(self._outcomes) + len(self._problem.classes)))

    @override
    def best(self, period: int, observations: Floats, form: Floats, seed: int = 0) -> tuple[Ints, Floats]:
        sizes = [len(menu) for menu in self._problem.menus.values()]
        found = [
            coordinate_ascent(step.q_function, len(step.constants), sizes, _TIE * self.money_unit)
            for _, step in self._steps(period, observations, form, seed)
        ]
        actions, values = map(np.concatenate, zip(*found, strict=True))
        return actions, values

    def q_values(self, period: int, observations: Floats, form: Floats, actions: Ints, seed: int = 0) -> Floats:
        """Return the Q-values [N, action] of `actions` [N, action, control]."""
        q = np.empty(actions.shape[:2])
        for part, step in self._steps(period, observations, form, seed):
            q[part] = np.column_stack([step.q_values(each) for each in actions[part].swapaxes(0, 1)])
        return q

    def _steps(self, period: int, observations: Floats, form: Floats, seed: int) -> Iterator[tuple[slice, "Step"]]:
        for part in in_parts(len(observations), self._scenarios.size):
            yield part, self.step(period, observations[part], form, self._scenarios.draw(period, seed))

    def step(self, period: int, observations: Floats, form: Floats, scenarios: Scenarios) -> "Step":
        """Do all the work for these observations that is the same for every action."""
        changes, penalties = self.changes(period), self._penalties[period]
        model = PeriodModel(self._problem, period, scenarios, penalties)
        ending = scenarios.ending(observations, changes.hazards, self._layout.times)
        opening = model.open(observations, ending)

        # The mean of the next features is base + others' profiles + outcomes' profiles. The numbers of the others
        # differ between scenarios, but not between actions.
        base = observations @ changes.staying
        base[:, 0] = 1
        others, other_profiles = opening.held, self._features.held
        if self.information == "elapsed":
            expected = np.add.reduceat(observations * changes.hazards, self._layout.times[:-1], axis=1)
            others = np.concatenate([others, expected.T[:, None].astype(np.float32) - ending])
            other_profiles = np.vstack([other_profiles, changes.surviving])
        profiles = np.vstack([changes.started, self._features.waiting])[self._outcomes]

        def products(rows: Floats, weight: float = 1.0) -> Singles:
            """[row, scenario, state]: each row times the sum of `weight` times the base and the others' features."""
            with_others = combined((rows @ other_profiles.T).astype(np.float32), others)
            return np.asarray(with_others + (weight * rows @ base.T).astype(np.float32)[:, None])

        per_outcome = np.concatenate([np.tensordot(changes.covariances, form, 2), -penalties.waiting])[self._outcomes]
        reward = opening.reward + (others * products(other_profiles @ form, 2)).sum(axis=0)
        counted = self._features.counted if penalties.levels.any() else self._features.counted[:0]
        return Step(
            model,
            self._outcomes,
            (profiles @ form @ profiles.T).astype(np.float32),
            (counted @ profiles.T).astype(np.float32),
            opening._replace(reward=reward),
            np.einsum("nf,nf->n", base @ form, base),
            products(2 * profiles @ form) + per_outcome.astype(np.float32)[:, None, None],
            products(counted),
        )


class Step(NamedTuple):
    """One period from some states. The next value is a quadratic in the `outcomes`: the numbers who start and wait.

    The counts that service levels constrain are linear in them. There are no such counts unless one has a price.
    """

    model: PeriodModel
    outcomes: Ints
    curvature: Singles  # [outcome, outcome]
    count_slopes: Singles  # [service level, outcome]
    opening: Opening  # whose reward includes the part of the next value that depends on the scenario alone
    constants: Floats  # [state]
    slopes: Singles  # [outcome, scenario, state]
    counts: Singles  # [service level, scenario, state]

    def by_scenario(self, actions: Ints) -> Singles:
        """[scenario, state]: the reward plus the next value, less the `constants`, under `actions` [state, control]."""
        values, outcome = self.model.close(self.opening, actions)
        numbers = outcome[self.outcomes]
        slopes = combined(self.curvature, numbers)
        slopes += self.slopes
        values += np.einsum("imn,imn->mn", numbers, slopes)
        if len(self.counts):
            values -= self.model.penalties.of_counts(self.counts + combined(self.count_slopes, numbers))
        return values

    def q_values(self, actions: Ints) -> Floats:
        """[state]: the Q-values of `actions` [state, control]."""
        return np.asarray(self.constants + self.by_scenario(actions).mean(axis=0))

    def q_function(self, states: Ints) -> Callable[[Ints], Floats]:
        """`q_values` for some of the states."""
        if len(states) == len(self.constants):
            return self.q_values
        own = {name: getattr(self, name).take(states, axis=-1) for name in ("constants", "slopes", "counts")}
        return self._replace(opening=self.opening.of_states(states), **own).q_values


def in_parts(states: int, scenarios: int) -> Iterator[slice]:
    """Divide so many states into parts that are small enough for one `Step`."""
    size = _OUTCOMES_PER_STEP // scenarios
    for first in range(0, states, size):
        check_time()
        yield slice(first, first + size)
