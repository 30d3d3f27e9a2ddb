"""A control variate for a network in discrete time: the martingale of what chance adds to a quadratic value function.

The one-step model is only approximate, so its Bellman residuals would be biased. Instead, each period has two terms
whose means are exactly 0, whatever the model and the value function are.

- The model is played with the episode's own arrivals and transfers, and with independent draws from their true
  distributions. The term is the first outcome less the mean of the others.
- Once the new services have begun, the term is the state's value less its mean over their lengths.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.seeds import derive_seed
from qdp_gym.families.network.lookahead.one_step import NetworkOneStep, in_parts
from qdp_gym.families.network.lookahead.policy import NetworkLookahead
from qdp_gym.families.network.lookahead.scenarios import Scenarios, Singles, transfer_chances
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.batch import NetworkBatch
from qdp_gym.families.network.simulation.foresight import Draws
from qdp_gym.policy.base import Policy
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.simulation.stepped import ControlVariate
from qdp_gym.solver.control_variates import watch_episodes
from qdp_gym.solver.quadratic_values import affordable_episodes, fit_forms, initial_forms, values_of

_SCENARIOS = 32
_OWN = slice(None, None, _SCENARIOS // 2)  # the scenarios that are the episode's own: one for each order of the classes
_PILOT_SHARE = 0.25  # of the episodes of a lookahead policy's fit


def control_variate(problem: NetworkProblem, policy: Policy, seed: int) -> ControlVariate:
    """The network's `control_variate` engine. Unless the policy has a value function, one is fitted in a pilot run."""
    if problem.time != "discrete":
        raise UnsupportedError('a network in continuous time has no control variate; use by="simulation"')
    if isinstance(policy, NetworkLookahead) and policy.problem == problem and not policy.prices.any():
        return NetworkControlVariate(problem, policy.lags, policy.forms)
    model = NetworkOneStep(problem, "remaining")
    visits: list[list[tuple[Any, Ints]]] = [[] for _ in range(problem.horizon)]

    def record(batch: Any, now: int, period: int) -> None:
        visits[period].append((batch.remaining_times(period), batch.actions.copy()))

    episodes = affordable_episodes(problem, model, _PILOT_SHARE)
    watch_episodes(problem, policy, record, derive_seed(seed, "pilot"), episodes, problem.reported_periods.start)

    def evaluate(period: int, form: Floats) -> tuple[Floats, Floats]:
        states, actions = map(np.concatenate, zip(*visits[period], strict=True))
        states = states.astype(np.float64)
        return states, model.q_values(period, states, form, actions[:, None])[:, 0]

    return NetworkControlVariate(
        problem, model.lags, fit_forms(problem, model, initial_forms(problem, model), evaluate)
    )


class NetworkControlVariate(ControlVariate):
    """The martingale of the value function that has these `lags` and `forms`. It sees remaining times."""

    def __init__(self, problem: NetworkProblem, lags: list[Ints], forms: Floats) -> None:
        self._problem, self._lags, self._forms = problem, lags, forms

    @cached_property
    def _model(self) -> NetworkOneStep:
        return NetworkOneStep(self._problem, "remaining", self._lags)

    @override
    def add(self, batch: NetworkBatch, now: int, period: int, totals: Floats) -> None:
        observations, draws = batch.remaining_times(period).astype(np.float64), batch.draws()
        features = self._model.features(observations)
        if period:
            totals += self._before_lengths(period - 1, features, draws) - values_of(self._forms[period - 1], features)
        elif self._problem.cycles > 1:  # in the steady state, V at the end of a cycle has the mean of V at its start
            totals -= values_of(self._forms[-1], features)
        rng = np.random.default_rng([int(batch.keys[0]), now])
        for part in in_parts(len(totals), _SCENARIOS):
            scenarios = self._scenarios(observations[part], Draws._make(each[part] for each in draws), rng)
            step = self._model.step(period, observations[part], self._forms[period], scenarios)
            values = step.by_scenario(batch.actions[part]).astype(np.float64)
            totals[part] += np.delete(values, _OWN, axis=0).mean(axis=0) - values[_OWN].mean(axis=0)

    @override
    def corrected(self, batch: NetworkBatch, totals: Floats, returns: Floats) -> Floats:
        if self._problem.cycles == 1:  # the terminal reward does not depend on the lengths of services
            return returns + totals
        features = self._model.features(batch.remaining_times(0).astype(np.float64))
        return returns + totals + self._before_lengths(self._problem.horizon - 1, features, batch.draws())

    def _before_lengths(self, period: int, features: Floats, draws: Draws) -> Floats:
        """The mean value of states that follow `period`, over the lengths of the services that began in it."""
        changes, form, bands = self._model.changes(period), self._forms[period], self._model.bands
        started = np.add.reduceat(draws.started, self._problem._layout("remaining").times[:-1], axis=1)
        means = features.copy()
        means[:, bands] += (started @ changes.started - self._model.features(draws.started))[:, bands]
        return np.asarray(values_of(form, means) + started @ np.tensordot(changes.covariances, form, 2))

    def _scenarios(self, observations: Floats, draws: Draws, rng: np.random.Generator) -> Scenarios:
        def with_own(drawn: Ints, own: Ints) -> Singles:
            drawn[_OWN] = own
            return drawn.astype(np.float32)

        shape = _SCENARIOS, len(observations)
        by_class = zip(draws.means.T, draws.arrivals.T, strict=True)
        arrivals = [with_own(rng.poisson(means, shape), own) for means, own in by_class]
        ending = observations[:, self._problem._layout("remaining").times[:-1]].T[:, None].repeat(_SCENARIOS, axis=1)
        unrouted = ending.astype(np.int64)
        moving = []
        for placement, k, chance in transfer_chances(self._problem):
            drawn = rng.binomial(unrouted[placement], chance)
            moving.append(with_own(drawn, draws.transfers[:, placement, k]))
            unrouted[placement] -= drawn
        return _DrawnScenarios(ending.astype(np.float32), arrivals, moving)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}


class _DrawnScenarios(NamedTuple):
    """`Scenarios` that have been drawn for each state and its action. The arrays end in [scenario, state]."""

    services: Singles
    arrivals: list[Singles]
    transfers: list[Singles]
    size: int = _SCENARIOS

    def ending(self, observations: Floats, hazards: Floats, times: Ints) -> Singles:
        return self.services

    def arriving(self, k: int, prices: Ints | None) -> Singles:
        return self.arrivals[k]

    def moving(self, transfer: int, customers: Singles) -> Singles:
        return self.transfers[transfer]
