"""Fitted value iteration for a value function that is a quadratic form in features of the state.

This is the lookahead of a problem that has no table of states. The value at time t + 1 is x'W[t]x, where the first of
the features x is the constant 1. From the last period to the first, the best one-step Q-value of each simulated state
is regressed on its features.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import Information, observation_width
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import required
from qdp_gym.simulation.sampler import Batch
from qdp_gym.solver.control_variates import watch_episodes
from qdp_gym.solver.refinement.simulations import FEWEST_EPISODES, Simulations
from qdp_gym.solver.refinement.value_fitting import backward_sweeps

_WORK = 1.5e8  # for one pass over the simulated states, in the units of `decision_cost`
_MOST_EPISODES = 1100
_MOST_ENTRIES = 2e7  # numbers kept of the simulated states
_EXPLORATION = 0.2  # the probability that a control is set at random, so that every action's consequences are seen
_SETS = 4  # of scenarios, among which a period's states are divided so that the errors of the sets average out


class OneStepModel(Protocol):
    """A family's `one_step` engine, built from (problem, information).

    Attributes:
        information: What its observations show.
        lags: The edges of each station's bands of committed occupancy.
        prices: [constraint]: the shadow prices, which it takes from the rewards. They are 0 at first.
        money_unit: The largest reward or cost of one customer.
        ridge: The weight of the next period's value function in each regression, in simulated states.
    """

    information: Information
    lags: list[Ints]
    prices: Floats
    money_unit: float
    ridge: float

    @property
    def interactions(self) -> Bools:
        """[feature, feature]: the entries of W that may differ from 0."""

    @property
    def terminal_form(self) -> Floats:
        """The W of the reward at the horizon."""

    @property
    def decision_cost(self) -> float:
        """The rough work of finding one state's best action, in steps of some nanoseconds."""

    def features(self, observations: Floats) -> Floats:
        """Return x[N, feature]."""

    def priced(self, prices: Floats) -> Self:
        """The same model with other `prices`."""

    def best(self, period: int, observations: Floats, form: Floats, seed: int = 0) -> tuple[Ints, Floats]:
        """Return the best actions [N, control] one step ahead of the W in `form`, and their Q-values [N].

        If the Q-values are means over sampled scenarios, `seed` determines these.
        """


class QuadraticLookahead:
    """Improves a `policy` round by round. Each fits the value function to its states, and takes the greedy policy."""

    def __init__(self, simulations: Simulations[Any], model: OneStepModel, policy: Policy) -> None:
        self.model = model
        self.policy: Policy = policy
        self._simulations = simulations
        self._forms = initial_forms(simulations.problem, model)
        self._visits: list[list[ArrayLike]] = []

    def improve(self) -> Policy:
        """Make one round, and return the new `policy`."""
        self._visits = self._sample_states()
        return self.refit()

    def refit(self) -> Policy:
        """Fit to the last round's states again, as after a change of `model`, and return the new `policy`."""
        problem, model = self._simulations.problem, self.model

        def optimise(period: int, form: Floats) -> tuple[Floats, Floats]:
            states = np.concatenate(self._visits[period], dtype=np.float64)
            parts = enumerate(np.array_split(states, -(-len(states) * _SETS // _MOST_EPISODES)))
            return states, np.concatenate([model.best(period, part, form, seed)[1] for seed, part in parts])

        self._forms = fit_forms(problem, model, self._forms, optimise)
        policy_type = required(problem.engines.lookahead, problem, "lookahead policy")
        self.policy = cast(Policy, policy_type(problem, model.information, model.lags, self._forms, model.prices))
        return self.policy

    def _sample_states(self) -> list[list[ArrayLike]]:
        """The observations [episode, width] of each period, in batches."""
        problem = self._simulations.problem
        batches: list[list[ArrayLike]] = [[] for _ in range(problem.horizon)]

        def record(batch: Batch, now: int, period: int) -> None:
            batches[period].append(batch.observe(period, len(batch.keys)))

        sizes = np.array([len(menu) for menu in problem.menus.values()], dtype=np.int64)
        exploring = _Exploring(self.policy, self.model.information, sizes)
        episodes = affordable_episodes(problem, self.model)
        seed = self._simulations.seed(episodes)
        watch_episodes(problem, exploring, record, seed, episodes, problem.reported_periods.start)
        return batches


def affordable_episodes(problem: BaseProblem, model: OneStepModel, share: float = 1.0) -> int:
    """The number of episodes for this `share` of the work of one fit."""
    by_time = _WORK / (problem.horizon * min(problem.cycles, 3) * model.decision_cost)
    by_memory = _MOST_ENTRIES / (problem.horizon * observation_width(problem, model.information))
    return max(int(share * min(by_time, by_memory, _MOST_EPISODES)), FEWEST_EPISODES)


def initial_forms(problem: BaseProblem, model: OneStepModel) -> Floats:
    """W[period, feature, feature] before any fit."""
    return np.repeat(model.terminal_form[None], problem.horizon, axis=0)


def fit_forms(
    problem: BaseProblem, model: OneStepModel, forms: Floats, targets: Callable[[int, Floats], tuple[Floats, Floats]]
) -> Floats:
    """Fit W backwards from the last of `forms`. `targets(period, W[period])` gives observations and their values."""
    forms = forms.copy()
    for period in backward_sweeps(problem):
        if period or problem.cycles > 1:  # in a cycle, t = 0 is also t = T
            observations, values = targets(period, forms[period])
            forms[period - 1] = _regress(forms[period], model, model.features(observations), values)
    return forms


def values_of(form: Floats, features: Floats) -> Floats:
    """Return x'Wx for each row x of `features`."""
    return np.asarray(np.einsum("nf,nf->n", features @ form, features))


@dataclass(frozen=True, eq=False)
class _Exploring:
    """An epsilon-greedy form of a policy, which is shown at least the information that it needs."""

    policy: Policy
    information: Information
    sizes: Ints

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        rng = np.random.default_rng(rng)
        actions = self.policy.act(observations, rng)
        return np.where(rng.random(actions.shape) < _EXPLORATION, rng.integers(self.sizes, size=actions.shape), actions)


def _regress(prior: Floats, model: OneStepModel, features: Floats, values: Floats) -> Floats:
    """Return `prior` plus a ridge regression of its errors on the products of the standardised features."""
    errors = values - values_of(prior, features)
    scales = np.hypot(features.std(axis=0), 0.1)
    standardising = np.diag(1 / scales)
    standardising[0] = -features.mean(axis=0) / scales
    standardising[0, 0] = 1
    standard = features @ standardising
    first, second = np.nonzero(np.triu(model.interactions))
    products = standard[:, first] * standard[:, second]
    penalties = np.where(second > 0, model.ridge, 0.0)
    change = np.zeros_like(prior)
    change[first, second] = np.linalg.solve(products.T @ products + np.diag(penalties), errors @ products) / 2
    return np.asarray(prior + standardising @ (change + change.T) @ standardising.T)
